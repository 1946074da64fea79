//! Server-sent events. Each is made once and shared by all subscribers.

use crate::lab::{Lab, LabLine};
use crate::problem::Problem;
use crate::report::{AlarmReport, EventReport, PointReport};
use axum::body::Bytes;
use bitbus::Address;
use bitbus::alarms::{ListedAlarm, Stage};
use bitbus::monitor::{PointState, Update};
use serde::Serialize;
use serde_json::json;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::sync::broadcast::{Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MAX_SUBSCRIBERS: usize = 200;
/// Events that a subscriber may fall behind by.
const BACKLOG: usize = 1024;
const STATUS_PERIOD: Duration = Duration::from_millis(500);
const ALARM_PERIOD: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub enum News {
    ForAll(Bytes),
    Points(Arc<Scan>),
    /// Each subscriber needs a new snapshot.
    Outdated,
}

/// Points of one station. Their event is made only if somebody wants it.
pub struct Scan {
    pub line: String,
    pub station: Address,
    among: (Arc<[PointState]>, Range<usize>),
    event: OnceLock<Bytes>,
}

impl Scan {
    pub fn points(&self) -> &[PointState] {
        &self.among.0[self.among.1.clone()]
    }

    pub fn event(&self) -> Bytes {
        let reports = || {
            self.points()
                .iter()
                .map(|it| PointReport::new(&self.line, it))
                .collect::<Vec<_>>()
        };
        self.event
            .get_or_init(|| event("points", &reports()))
            .clone()
    }
}

fn send_points(events: &Sender<News>, line: &str, points: &Arc<[PointState]>) {
    let mut start = 0;
    for run in points
        .chunk_by(|one, next| one.station == next.station)
        .filter(|_| events.receiver_count() > 0)
    {
        let among = (points.clone(), start..start + run.len());
        start += run.len();
        let _ = events.send(News::Points(Arc::new(Scan {
            line: line.to_owned(),
            station: run[0].station,
            among,
            event: OnceLock::new(),
        })));
    }
}

pub struct Feed {
    events: Sender<News>,
    permits: Arc<Semaphore>,
}

pub fn event(name: &str, data: &impl Serialize) -> Bytes {
    format!(
        "event: {name}\ndata: {}\n\n",
        serde_json::to_string(data).unwrap_or_default()
    )
    .into()
}

fn send<T: Serialize>(events: &Sender<News>, name: &str, data: impl FnOnce() -> T) {
    if events.receiver_count() > 0 {
        let _ = events.send(News::ForAll(event(name, &data())));
    }
}

impl Feed {
    pub fn start(lab: &Arc<Lab>) -> Self {
        let events = Sender::new(BACKLOG);
        tokio::spawn(forward_lines(lab.clone(), events.clone()));
        tokio::spawn(forward_alarms(lab.clone(), events.clone()));
        let (lab, status) = (lab.clone(), events.clone());
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(STATUS_PERIOD).await;
                send(&status, "status", || lab.status());
            }
        });
        Self {
            events,
            permits: Arc::new(Semaphore::new(MAX_SUBSCRIBERS)),
        }
    }

    /// The subscriber counts until its permit is dropped.
    pub fn subscribe(&self) -> Result<(Receiver<News>, OwnedSemaphorePermit), Problem> {
        let permit = self.permits.clone().try_acquire_owned();
        let permit =
            permit.map_err(|_| Problem::busy("200 subscribers are connected: close some"))?;
        Ok((self.events.subscribe(), permit))
    }
}

async fn forward_lines(lab: Arc<Lab>, events: Sender<News>) {
    let (mut lines, mut known) = (lab.lines.subscribe(), Vec::new());
    loop {
        let present = lines.borrow_and_update().clone();
        for line in present
            .iter()
            .filter(|line| !known.iter().any(|it| Arc::ptr_eq(it, line)))
        {
            let forwarding = forward(line.clone(), events.clone());
            tokio::spawn(line.stop.clone().run_until_cancelled_owned(forwarding));
        }
        known = present;
        if lines.changed().await.is_err() {
            return;
        }
        let _ = events.send(News::Outdated);
    }
}

async fn forward_alarms(lab: Arc<Lab>, events: Sender<News>) {
    let list = || {
        lab.board
            .list()
            .into_iter()
            .map(|it| (it.id, it))
            .collect::<BTreeMap<_, _>>()
    };
    let (mut revision, mut shown) = (lab.board.revision(), list());
    loop {
        tokio::time::sleep(ALARM_PERIOD).await;
        if std::mem::replace(&mut revision, lab.board.revision()) == revision {
            continue;
        }
        let mut before = std::mem::replace(&mut shown, list());
        let changed: Vec<_> = shown
            .values()
            .map(|now| (before.remove(&now.id), now.clone()))
            .collect();
        let closed = before.into_values().map(|before| {
            let mut now = before.clone();
            (now.stage, now.shelved, now.changed) = (Stage::Closed, None, lab.board.now());
            (Some(before), now)
        });
        // The closed come first, since a new alarm may have the same subject.
        for (before, now) in closed
            .chain(changed)
            .filter(|(before, now)| before.as_ref() != Some(now))
        {
            announce(&events, before.as_ref(), &now, lab.alarm(&now));
        }
    }
}

fn announce(
    events: &Sender<News>,
    before: Option<&ListedAlarm>,
    now: &ListedAlarm,
    report: AlarmReport,
) {
    let was_raised = before.is_some_and(|it| it.stage.is_raised());
    let was_raised_anew = before.is_none_or(|it| it.count < now.count);
    if was_raised_anew {
        send(events, "alarm", || AlarmReport {
            raised: true,
            ..report.clone()
        });
    }
    if (was_raised || was_raised_anew) && !report.raised {
        send(events, "alarm", || &report);
    }
    send(events, "listed", || report);
}

async fn forward(line: Arc<LabLine>, events: Sender<News>) {
    let (mut updates, mut changes) = (line.monitor.subscribe(), line.master().events());
    loop {
        tokio::select! {
            Some(change) = changes.next() => send(&events, "event", || EventReport::new(&line.name, &change)),
            Some(update) = updates.next() => match update {
                Update::Points(points) => send_points(&events, &line.name, &points),
                Update::Alarm(_) => {}
                Update::Missed(count) => send(&events, "missed", || json!({ "count": count })),
                _ => drop(events.send(News::Outdated)),
            },
            else => return,
        }
    }
}
