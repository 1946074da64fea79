//! Server-sent events. Each is made once and shared by all subscribers.

use super::Shared;
use crate::lab::{Lab, LabLine};
use crate::outcome::Problem;
use crate::report::{EventReport, Snapshot};
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::response::IntoResponse;
use bitbus::monitor::Update;
use serde::Serialize;
use serde_json::json;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio::sync::broadcast::{Sender, error::RecvError};

const MOST_SUBSCRIBERS: usize = 200;
/// Events that a subscriber may fall behind by.
const BACKLOG: usize = 1024;
const STATUS_PERIOD: Duration = Duration::from_millis(500);

pub struct Feed {
    events: Sender<Bytes>,
    places: Arc<Semaphore>,
}

fn event(name: &str, data: &impl Serialize) -> Bytes {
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
        Self { events, places: Arc::new(Semaphore::new(MOST_SUBSCRIBERS)) }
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

/// Follow the laboratory
///
/// Server-sent events, each with JSON data. `snapshot` comes first and replaces all before it. Then
/// come `status` (a Status), `points` (an array of PointReport), `alarm` (an AlarmReport) and `event`
/// (an EventReport). A subscriber that falls behind gets `missed` with a count, and a new snapshot.
#[utoipa::path(get, path = "/api/events", responses((status = 200, content_type = "text/event-stream", body = Snapshot)))]
pub async fn events(State(service): Shared) -> Result<impl IntoResponse, Problem> {
    let place = service
        .feed
        .places
        .clone()
        .try_acquire_owned()
        .map_err(|_| Problem::busy("200 subscribers are connected: close some"))?;
    let state = (service.feed.events.subscribe(), service, place, true);
    let stream = futures_util::stream::unfold(
        state,
        async |(mut receiver, service, place, needs_snapshot)| {
            let received = if needs_snapshot {
                receiver = receiver.resubscribe();
                Ok(event("snapshot", &service.lab.snapshot()))
            } else {
                receiver.recv().await
            };
            let (bytes, missed) = match received {
                Ok(bytes) => (bytes, false),
                Err(RecvError::Lagged(count)) => {
                    (event("missed", &json!({ "count": count + receiver.len() as u64 })), true)
                }
                Err(RecvError::Closed) => return None,
            };
            Some((Ok::<_, Infallible>(bytes), (receiver, service, place, missed)))
        },
    );
    // The second header keeps nginx from holding events back.
    Ok((
        [("content-type", "text/event-stream"), ("x-accel-buffering", "no")],
        Body::from_stream(stream),
    ))
}
