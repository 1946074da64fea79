//! Turns what happens in the laboratory into events. Each is made once, for all subscribers.

use crate::lab::{Lab, LabLine};
use crate::problem::Problem;
use crate::report::{AlarmReport, EventReport, PointReport};
use crate::runtime::spawn_until;
use axum::body::Bytes;
use bitbus::Address;
use bitbus::alarms::{AlarmBoard, ListedAlarm, Stage};
use bitbus::monitor::{PointState, Update};
use bitbus_common::task;
use serde::Serialize;
use serde_json::json;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::sync::broadcast::{Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::sleep;

const MAX_SUBSCRIBERS: usize = 200;
/// Items that a subscriber may fall behind by, before it misses some.
const MAX_LAG: usize = 1024;
const STATUS_PERIOD: Duration = Duration::from_millis(500);
const ALARM_POLL_INTERVAL: Duration = Duration::from_millis(100);

/// What subscribers are sent.
#[derive(Clone)]
pub enum FeedItem {
    /// An event that all of them pass on as it is.
    Event(Bytes),
    /// Each passes on those of these points that it has chosen.
    Points(Arc<StationScan>),
    /// Lines or points have come or gone, so each needs a new snapshot.
    Outdated,
}

/// One station's points from one of the monitor's updates.
pub struct StationScan {
    pub line: String,
    pub station: Address,
    /// The whole update, which may hold other stations' points too.
    update: Arc<[PointState]>,
    /// This station's part of it.
    range: Range<usize>,
    /// It is made when the first subscriber wants the whole station.
    event: OnceLock<Bytes>,
}

impl StationScan {
    pub fn points(&self) -> &[PointState] {
        &self.update[self.range.clone()]
    }

    /// The event with all of its points.
    pub fn event(&self) -> Bytes {
        let event = self.event.get_or_init(|| {
            let reports: Vec<PointReport> = self
                .points()
                .iter()
                .map(|point| PointReport::new(&self.line, point))
                .collect();
            encode_event("points", &reports)
        });
        event.clone()
    }
}

/// A server-sent event. JSON has no line break in it, so the data is one line.
pub fn encode_event(name: &str, data: &impl Serialize) -> Bytes {
    let json = serde_json::to_string(data).unwrap_or_default();
    Bytes::from(format!("event: {name}\ndata: {json}\n\n"))
}

pub struct Feed {
    publisher: Publisher,
    /// One for each subscriber.
    permits: Arc<Semaphore>,
}

impl Feed {
    /// Its tasks run for as long as the caller's runtime does.
    pub fn start(lab: &Arc<Lab>) -> Self {
        let publisher = Publisher(Sender::new(MAX_LAG));
        task::spawn(follow_lines(lab.clone(), publisher.clone()));
        task::spawn(follow_alarms(lab.clone(), publisher.clone()));
        task::spawn(repeat_status(lab.clone(), publisher.clone()));
        Self {
            publisher,
            permits: Arc::new(Semaphore::new(MAX_SUBSCRIBERS)),
        }
    }

    /// The subscriber counts until its permit is dropped.
    pub fn subscribe(&self) -> Result<(Receiver<FeedItem>, OwnedSemaphorePermit), Problem> {
        let Ok(permit) = self.permits.clone().try_acquire_owned() else {
            return Err(Problem::busy(format!(
                "{MAX_SUBSCRIBERS} subscribers are connected: close some"
            )));
        };
        Ok((self.publisher.0.subscribe(), permit))
    }
}

/// The sending end. It makes no event while there is no subscriber.
#[derive(Clone)]
struct Publisher(Sender<FeedItem>);

impl Publisher {
    fn has_subscribers(&self) -> bool {
        self.0.receiver_count() > 0
    }

    fn send(&self, item: FeedItem) {
        // It fails only if there is no subscriber.
        let _ = self.0.send(item);
    }

    fn send_event<T: Serialize>(&self, name: &str, data: impl FnOnce() -> T) {
        if self.has_subscribers() {
            self.send(FeedItem::Event(encode_event(name, &data())));
        }
    }

    fn send_points(&self, line: &str, update: &Arc<[PointState]>) {
        if !self.has_subscribers() {
            return;
        }
        let mut start = 0;
        for points in update.chunk_by(|one, next| one.station == next.station) {
            let end = start + points.len();
            self.send(FeedItem::Points(Arc::new(StationScan {
                line: line.to_owned(),
                station: points[0].station,
                update: update.clone(),
                range: start..end,
                event: OnceLock::new(),
            })));
            start = end;
        }
    }
}

async fn repeat_status(lab: Arc<Lab>, publisher: Publisher) {
    loop {
        sleep(STATUS_PERIOD).await;
        publisher.send_event("status", || lab.status());
    }
}

/// Gives each line a task, including the lines that a reload adds.
async fn follow_lines(lab: Arc<Lab>, publisher: Publisher) {
    let mut lines = lab.lines.subscribe();
    let mut followed: Vec<Arc<LabLine>> = Vec::new();
    loop {
        let present = lines.borrow_and_update().clone();
        for line in &present {
            if !followed.iter().any(|known| Arc::ptr_eq(known, line)) {
                let following = follow_line(line.clone(), publisher.clone());
                spawn_until(&line.stop, task::boxed(following));
            }
        }
        followed = present;

        if lines.changed().await.is_err() {
            return;
        }
        publisher.send(FeedItem::Outdated);
    }
}

async fn follow_line(line: Arc<LabLine>, publisher: Publisher) {
    let mut updates = line.monitor.subscribe();
    let mut events = line.master().events();
    loop {
        tokio::select! {
            Some(event) = events.next() => {
                publisher.send_event("event", || EventReport::new(&line.name, &event));
            }
            Some(update) = updates.next() => match update {
                Update::Points(points) => publisher.send_points(&line.name, &points),
                // Alarms come from the board, which knows more of them.
                Update::Alarm(_) => {}
                Update::Missed(count) => publisher.send_event("missed", || json!({ "count": count })),
                _ => publisher.send(FeedItem::Outdated),
            },
            else => return,
        }
    }
}

/// Compares the board's list with the one before, whenever the board has changed.
async fn follow_alarms(lab: Arc<Lab>, publisher: Publisher) {
    let mut revision = lab.board.revision();
    let mut before = list_by_id(&lab.board);
    loop {
        sleep(ALARM_POLL_INTERVAL).await;
        let new_revision = lab.board.revision();
        if new_revision == revision {
            continue;
        }
        revision = new_revision;
        let after = list_by_id(&lab.board);

        // Those that have left the list come first, since a new alarm may have the same subject.
        for old in &before {
            if find_by_id(&after, old.id).is_none() {
                let mut closed = old.clone();
                closed.stage = Stage::Closed;
                closed.shelved = None;
                closed.changed = lab.board.now();
                announce(&publisher, &lab, Some(old), &closed);
            }
        }
        for new in &after {
            let old = find_by_id(&before, new.id);
            if old != Some(new) {
                announce(&publisher, &lab, old, new);
            }
        }
        before = after;
    }
}

fn list_by_id(board: &AlarmBoard) -> Vec<ListedAlarm> {
    let mut alarms = board.list();
    alarms.sort_unstable_by_key(|alarm| alarm.id);
    alarms
}

fn find_by_id(sorted: &[ListedAlarm], id: u64) -> Option<&ListedAlarm> {
    let index = sorted.binary_search_by_key(&id, |alarm| alarm.id).ok()?;
    Some(&sorted[index])
}

/// An alarm that was raised and cleared between two polls gets an `alarm` event for each.
fn announce(publisher: &Publisher, lab: &Lab, old: Option<&ListedAlarm>, new: &ListedAlarm) {
    let report = lab.alarm(new);
    let was_raised = old.is_some_and(|old| old.stage.is_raised());
    let was_raised_since = old.is_none_or(|old| old.count < new.count);

    if was_raised_since {
        publisher.send_event("alarm", || AlarmReport {
            raised: true,
            ..report.clone()
        });
    }
    if (was_raised || was_raised_since) && !report.raised {
        publisher.send_event("alarm", || &report);
    }
    publisher.send_event("listed", || &report);
}
