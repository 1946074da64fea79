//! A watch of several points that goes into the history, to be looked at later.

use super::history::recording;
use crate::export::split_series;
use crate::problem::{Outcome, Problem};
use crate::report::{WatchReport, timestamp};
use crate::web::extract::Body;
use crate::web::response::JsonResult;
use crate::web::state::Shared;
use axum::Json;
use axum::extract::State;
use bitbus::history::History;
use bitbus::monitor::{PointState, Sample, Until, Watch};
use bitbus::points::Class;
use bitbus_config::Time;
use futures_util::future::join_all;
use serde::Deserialize;
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep_until};
use utoipa::ToSchema;

const MAX_POINTS: usize = 16;
const LONGEST: Duration = Duration::from_secs(3600);
const STORE_PERIOD: Duration = Duration::from_millis(250);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WatchRequest {
    /// Up to 16, each as STATION/POINT.
    points: Vec<String>,
    /// Between samples: seconds, or a time such as "10ms".
    #[schema(value_type = crate::report::Scalar)]
    period: Time,
    /// How long it lasts, up to an hour.
    #[serde(rename = "for")]
    #[schema(value_type = crate::report::Scalar)]
    time: Time,
}

/// Sample several points fast, into the history
///
/// It answers at its end, and goes on if the client leaves.
#[utoipa::path(post, path = "/api/watches", request_body = WatchRequest, responses((status = 200, body = WatchReport)))]
pub async fn watch_and_store(
    State(service): Shared,
    Body(request): Body<WatchRequest>,
) -> JsonResult<WatchReport> {
    let (history, Time(time)) = (recording(&service.lab)?.store.clone(), request.time);
    if !(1..=MAX_POINTS).contains(&request.points.len()) || time > LONGEST {
        return Err(Problem::bad_request(
            "watch 1 to 16 points, for up to an hour",
        ));
    }
    let (from, end, mut watches) = (SystemTime::now(), Instant::now() + time, Vec::new());
    for text in &request.points {
        let (station, name) = split_series(text)?;
        let (line, station) = service.lab.station(&station)?;
        let point = line
            .monitor
            .get(station.address(), &name)
            .filter(|it| it.info.class != Class::Text);
        let point = point.ok_or_else(|| {
            Problem::not_found(format!(
                "{text:?} is no point with a number: /api/points lists them"
            ))
        })?;
        let watch =
            line.monitor
                .watch(point.station, &name, request.period.0, Until::Elapsed(time))?;
        watches.push(store(history.clone(), line.name.clone(), point, watch, end));
    }
    let work = async move {
        let samples = join_all(watches).await;
        history.flush().await;
        WatchReport {
            from: timestamp(from),
            to: timestamp(SystemTime::now()),
            samples,
        }
    };
    tokio::spawn(work)
        .await
        .map(Json)
        .map_err(|error| Problem::new(Outcome::Failed, error))
}

/// Returns how many values there were.
async fn store(
    history: History,
    line: String,
    point: PointState,
    watch: Watch,
    end: Instant,
) -> u64 {
    let offer = |samples: Vec<Sample>| {
        let values: Vec<_> = samples
            .into_iter()
            .filter_map(|it| Some((it.time, Some(it.reading.ok()?.into()))))
            .collect();
        let count = values.len() as u64;
        history.offer(&line, point.station, &point.info, values);
        count
    };
    let mut count = 0;
    while Instant::now() < end {
        sleep_until(end.min(Instant::now() + STORE_PERIOD)).await;
        count += offer(watch.take());
    }
    count + offer(watch.finish().await)
}
