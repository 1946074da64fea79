//! `/api/events`: the laboratory's state as a stream of server-sent events.
//!
//! A subscriber first gets a snapshot, and then each change. Nothing waits for a slow one. When it
//! has fallen too far behind, it is told how many events it has missed, and gets a new snapshot.
//!
//! - `feed.rs` makes the events, once for all subscribers.
//! - `selection.rs` has the points that one subscriber wants.
//! - This file is one subscriber's stream.

use super::extract::{Query, QueryPairs};
use super::feed::{FeedItem, StationScan, encode_event};
use super::selection::Selection;
use super::state::Shared;
use crate::lab::Lab;
use crate::problem::Problem;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::response::IntoResponse;
use futures_util::stream;
use serde_json::json;
use std::convert::Infallible;
use std::sync::Arc;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

#[cfg(test)]
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[allow(dead_code, reason = "it only describes keys that may be repeated")]
pub struct Chosen {
    /// Only the points of these stations, each as LINE:ADDRESS, and those below. An empty one is none
    station: Option<Vec<String>>,
    /// Only these points, each as LINE:ADDRESS/POINT, and those above
    point: Option<Vec<String>>,
}

/// Follow the laboratory
///
/// Server-sent events, each with JSON data. `snapshot` comes first and replaces all before it. Then
/// come `status` (a Status), `points` (an array of PointReport), `alarm` (an AlarmReport that was raised
/// or cleared), `listed` (an AlarmReport that changed in any way) and `event` (an EventReport).
/// A subscriber that falls behind gets `missed` with a count, and a new snapshot.
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/events",
    params(Chosen),
    responses((status = 200, content_type = "text/event-stream", body = crate::report::Snapshot)),
))]
pub async fn events(
    State(service): Shared,
    Query(pairs): Query<QueryPairs>,
) -> Result<impl IntoResponse, Problem> {
    let selection = Selection::from_query(&pairs)?;
    let (receiver, permit) = service.feed.subscribe()?;
    let subscriber = Subscriber {
        lab: service.lab.clone(),
        selection,
        receiver,
        needs_snapshot: true,
        _permit: permit,
    };
    let events = stream::unfold(subscriber, async |mut subscriber| {
        let event = subscriber.next_event().await?;
        Some((Ok::<_, Infallible>(event), subscriber))
    });

    let headers = [
        ("content-type", "text/event-stream"),
        // It keeps nginx from holding events back.
        ("x-accel-buffering", "no"),
    ];
    Ok((headers, Body::from_stream(events)))
}

struct Subscriber {
    lab: Arc<Lab>,
    selection: Selection,
    receiver: Receiver<FeedItem>,
    /// It is new, or has just been told that it missed events.
    needs_snapshot: bool,
    _permit: OwnedSemaphorePermit,
}

impl Subscriber {
    /// `None` once the service has stopped.
    async fn next_event(&mut self) -> Option<Bytes> {
        if self.needs_snapshot {
            return Some(self.snapshot());
        }
        loop {
            match self.receiver.recv().await {
                Ok(FeedItem::Event(event)) => return Some(event),
                Ok(FeedItem::Outdated) => return Some(self.snapshot()),
                Ok(FeedItem::Points(scan)) => {
                    if let Some(event) = self.points_event(&scan) {
                        return Some(event);
                    }
                }
                Err(RecvError::Lagged(overwritten)) => {
                    // The snapshot skips those that are still waiting too.
                    let count = overwritten + self.receiver.len() as u64;
                    self.needs_snapshot = true;
                    return Some(encode_event("missed", &json!({ "count": count })));
                }
                Err(RecvError::Closed) => return None,
            }
        }
    }

    fn snapshot(&mut self) -> Bytes {
        // Older events are dropped before the state is read. So a change in between may be sent
        // twice, and none is lost.
        self.receiver = self.receiver.resubscribe();
        self.needs_snapshot = false;

        let mut points = Vec::new();
        for line in self.lab.lines() {
            points.extend(self.selection.reports(&line.name, &line.monitor.points()));
        }
        encode_event("snapshot", &self.lab.snapshot(points))
    }

    /// `None` if it has chosen none of these points.
    fn points_event(&self, scan: &StationScan) -> Option<Bytes> {
        if self.selection.has_whole_station(&scan.line, scan.station) {
            return Some(scan.event());
        }
        // In a large laboratory, this spares looking at each point of nearly every scan.
        if !self.selection.has_any_point_of(&scan.line, scan.station) {
            return None;
        }
        let reports = self.selection.reports(&scan.line, scan.points());
        if reports.is_empty() {
            return None;
        }
        Some(encode_event("points", &reports))
    }
}
