//! One subscriber's stream of events.

use super::feed::event;
use super::state::Shared;
use crate::problem::Problem;
use crate::report::Snapshot;
use axum::body::Body;
use axum::extract::State;
use axum::response::IntoResponse;
use serde_json::json;
use std::convert::Infallible;
use tokio::sync::broadcast::error::RecvError;

/// Follow the laboratory
///
/// Server-sent events, each with JSON data. `snapshot` comes first and replaces all before it. Then
/// come `status` (a Status), `points` (an array of PointReport), `alarm` (an AlarmReport that was raised
/// or cleared), `listed` (an AlarmReport that changed in any way) and `event` (an EventReport).
/// A subscriber that falls behind gets `missed` with a count, and a new snapshot.
#[utoipa::path(get, path = "/api/events", responses((status = 200, content_type = "text/event-stream", body = Snapshot)))]
pub async fn events(State(service): Shared) -> Result<impl IntoResponse, Problem> {
    let (receiver, permit) = service.feed.subscribe()?;
    let stream = futures_util::stream::unfold(
        (receiver, service, permit, true),
        async |(mut receiver, service, permit, needs_snapshot)| {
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
            Some((Ok::<_, Infallible>(bytes), (receiver, service, permit, missed)))
        },
    );
    // The second header keeps nginx from holding events back.
    Ok((
        [("content-type", "text/event-stream"), ("x-accel-buffering", "no")],
        Body::from_stream(stream),
    ))
}
