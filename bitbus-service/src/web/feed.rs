//! Server-sent events. Each is made once and shared by all subscribers.

use crate::lab::{Lab, LabLine};
use crate::problem::Problem;
use crate::report::EventReport;
use axum::body::Bytes;
use bitbus::monitor::Update;
use serde::Serialize;
use serde_json::json;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::broadcast::{Receiver, Sender};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MOST_SUBSCRIBERS: usize = 200;
/// Events that a subscriber may fall behind by.
const BACKLOG: usize = 1024;
const STATUS_PERIOD: Duration = Duration::from_millis(500);

pub struct Feed {
    events: Sender<Bytes>,
    permits: Arc<Semaphore>,
}

pub fn event(name: &str, data: &impl Serialize) -> Bytes {
    format!("event: {name}\ndata: {}\n\n", serde_json::to_string(data).unwrap_or_default()).into()
}

fn send<T: Serialize>(events: &Sender<Bytes>, name: &str, data: impl FnOnce() -> T) {
    if events.receiver_count() > 0 {
        let _ = events.send(event(name, &data()));
    }
}

impl Feed {
    pub fn start(lab: &Arc<Lab>) -> Self {
        let events = Sender::new(BACKLOG);
        for line in &lab.lines {
            tokio::spawn(forward(lab.clone(), line.clone(), events.clone()));
        }
        let (lab, status) = (lab.clone(), events.clone());
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(STATUS_PERIOD).await;
                send(&status, "status", || lab.status());
            }
        });
        Self { events, permits: Arc::new(Semaphore::new(MOST_SUBSCRIBERS)) }
    }

    /// The subscriber counts until its permit is dropped.
    pub fn subscribe(&self) -> Result<(Receiver<Bytes>, OwnedSemaphorePermit), Problem> {
        let permit = self.permits.clone().try_acquire_owned();
        let permit =
            permit.map_err(|_| Problem::busy("200 subscribers are connected: close some"))?;
        Ok((self.events.subscribe(), permit))
    }
}

async fn forward(lab: Arc<Lab>, line: Arc<LabLine>, events: Sender<Bytes>) {
    let (mut updates, mut changes) = (line.monitor.subscribe(), line.master().events());
    loop {
        tokio::select! {
            Some(change) = changes.next() => send(&events, "event", || EventReport::new(&line.name, &change)),
            Some(update) = updates.next() => match update {
                Update::Points(points) => send(&events, "points", || line.points(&points)),
                Update::Alarm(alarm) => send(&events, "alarm", || line.alarm(&alarm)),
                Update::Missed(count) => send(&events, "missed", || json!({ "count": count })),
                _ => send(&events, "snapshot", || lab.snapshot()),
            },
            else => return,
        }
    }
}
