//! One subscriber's stream of events.

mod feed;

pub use feed::Feed;

use super::extract::Query;
use super::state::Shared;
use crate::export::split_series;
use crate::lab::Lab;
use crate::problem::Problem;
use crate::report::{PointReport, Snapshot};
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::response::IntoResponse;
use bitbus::Address;
use bitbus::monitor::PointState;
use feed::{News, event};
use serde_json::json;
use std::convert::Infallible;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use utoipa::IntoParams;

const MAX_CHOSEN: usize = 500;

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[allow(dead_code, reason = "it only describes keys that may be repeated")]
pub struct Chosen {
    /// Only the points of these stations, each as LINE:ADDRESS, and those below. An empty one is none
    station: Option<Vec<String>>,
    /// Only these points, each as LINE:ADDRESS/POINT, and those above
    point: Option<Vec<String>>,
}

/// A line, a station, and one of its points or all. `None` is every point.
struct Choice(Option<Vec<(String, Address, Option<String>)>>);

impl Choice {
    fn new(pairs: &[(String, String)]) -> Result<Self, Problem> {
        let given: Vec<_> = pairs
            .iter()
            .filter(|(key, _)| key == "station" || key == "point")
            .collect();
        let parse = |(key, text): &&(String, String)| {
            let (place, name) = if key == "point" {
                split_series(text).map(|it| (it.0, Some(it.1)))?
            } else {
                (text.clone(), None)
            };
            let chosen = place
                .split_once(':')
                .and_then(|(line, address)| Some((line.to_owned(), address.parse().ok()?, name)));
            chosen.filter(|_| given.len() <= MAX_CHOSEN).ok_or_else(|| {
                Problem::bad_request("choose up to 500, with each station as in main:7")
            })
        };
        let chosen = given
            .iter()
            .filter(|(_, text)| !text.is_empty())
            .map(parse)
            .collect::<Result<_, _>>()?;
        Ok(Self((!given.is_empty()).then_some(chosen)))
    }

    /// With no name: whether it takes the whole station.
    fn takes(&self, line: &str, station: Address, name: Option<&str>) -> bool {
        let is_it = |it: &(String, _, Option<String>)| {
            it.1 == station && it.0 == line && it.2.as_deref().is_none_or(|it| Some(it) == name)
        };
        self.0
            .as_ref()
            .is_none_or(|chosen| chosen.iter().any(is_it))
    }

    fn reports(&self, line: &str, points: &[PointState]) -> Vec<PointReport> {
        let taken = points
            .iter()
            .filter(|point| self.takes(line, point.station, Some(&point.info.name)));
        taken.map(|point| PointReport::new(line, point)).collect()
    }

    fn snapshot(&self, lab: &Lab) -> Bytes {
        let points = lab
            .lines()
            .iter()
            .flat_map(|line| self.reports(&line.name, &line.monitor.points()))
            .collect();
        event("snapshot", &lab.snapshot(points))
    }

    /// The next event, and whether a snapshot must follow it.
    async fn next(&self, receiver: &mut Receiver<News>, lab: &Lab) -> Option<(Bytes, bool)> {
        loop {
            return Some(match receiver.recv().await {
                Ok(News::ForAll(bytes)) => (bytes, false),
                Ok(News::Outdated) => {
                    *receiver = receiver.resubscribe();
                    (self.snapshot(lab), false)
                }
                Ok(News::Points(scan)) if self.takes(&scan.line, scan.station, None) => {
                    (scan.event(), false)
                }
                Ok(News::Points(scan))
                    if self.0.iter().flatten().all(|it| it.1 != scan.station) =>
                {
                    continue;
                }
                Ok(News::Points(scan)) => match self.reports(&scan.line, scan.points()) {
                    reports if reports.is_empty() => continue,
                    reports => (event("points", &reports), false),
                },
                Err(RecvError::Lagged(count)) => (
                    event("missed", &json!({ "count": count + receiver.len() as u64 })),
                    true,
                ),
                Err(RecvError::Closed) => return None,
            });
        }
    }
}

/// Follow the laboratory
///
/// Server-sent events, each with JSON data. `snapshot` comes first and replaces all before it. Then
/// come `status` (a Status), `points` (an array of PointReport), `alarm` (an AlarmReport that was raised
/// or cleared), `listed` (an AlarmReport that changed in any way) and `event` (an EventReport).
/// A subscriber that falls behind gets `missed` with a count, and a new snapshot.
#[utoipa::path(get, path = "/api/events", params(Chosen), responses((status = 200, content_type = "text/event-stream", body = Snapshot)))]
pub async fn events(
    State(service): Shared,
    Query(pairs): Query<Vec<(String, String)>>,
) -> Result<impl IntoResponse, Problem> {
    let (choice, (receiver, permit)) = (Choice::new(&pairs)?, service.feed.subscribe()?);
    let stream = futures_util::stream::unfold(
        (receiver, (service, choice, permit), true),
        async |(mut receiver, held, needs_snapshot)| {
            let (service, choice, _) = &held;
            let (bytes, missed) = if needs_snapshot {
                receiver = receiver.resubscribe();
                (choice.snapshot(&service.lab), false)
            } else {
                choice.next(&mut receiver, &service.lab).await?
            };
            Some((Ok::<_, Infallible>(bytes), (receiver, held, missed)))
        },
    );
    // The second header keeps nginx from holding events back.
    Ok((
        [
            ("content-type", "text/event-stream"),
            ("x-accel-buffering", "no"),
        ],
        Body::from_stream(stream),
    ))
}
