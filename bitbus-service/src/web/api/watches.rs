//! A watch of several points that goes into the history, to be looked at later.

use super::history::recording;
use super::time::Time;
use crate::export::split_series;
use crate::lab::{Lab, LabLine};
use crate::problem::Problem;
use crate::report::{WatchReport, timestamp};
use crate::runtime::run_to_end;
use crate::web::extract::Body;
use crate::web::response::{Json, JsonResult};
use crate::web::state::Shared;
use axum::extract::State;
use bitbus::history::History;
use bitbus::monitor::{PointState, Sample, Until, Watch};
use bitbus::points::Class;
use futures_util::future::join_all;
use serde::Deserialize;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until};

const MAX_POINTS: usize = 16;
const MAX_LENGTH: Duration = Duration::from_secs(3600);
const STORE_PERIOD: Duration = Duration::from_millis(250);

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct WatchRequest {
    /// Up to 16, each as STATION/POINT.
    points: Vec<String>,
    /// Between samples: seconds, or a time such as "10ms".
    #[cfg_attr(test, schema(value_type = crate::report::Scalar))]
    period: Time,
    /// How long it lasts, up to an hour.
    #[serde(rename = "for")]
    #[cfg_attr(test, schema(value_type = crate::report::Scalar))]
    time: Time,
}

/// Sample several points fast, into the history
///
/// It answers at its end, and goes on if the client leaves.
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/watches",
    request_body = WatchRequest,
    responses((status = 200, body = WatchReport)),
))]
pub async fn watch_and_store(
    State(service): Shared,
    Body(request): Body<WatchRequest>,
) -> JsonResult<WatchReport> {
    let history = recording(&service.lab)?.store.clone();
    let Time(period) = request.period;
    let Time(length) = request.time;
    if !(1..=MAX_POINTS).contains(&request.points.len()) || length > MAX_LENGTH {
        return Err(Problem::bad_request(format!(
            "watch 1 to {MAX_POINTS} points, for up to an hour"
        )));
    }

    let from = SystemTime::now();
    let end = Instant::now() + length;
    let mut watches = Vec::new();
    for series in &request.points {
        let (line, point) = find_numeric_point(&service.lab, series)?;
        let watch = line.monitor.watch(
            point.station,
            &point.info.name,
            period,
            Until::Elapsed(length),
        )?;
        let sink = SampleSink {
            history: history.clone(),
            line: line.name.clone(),
            point,
        };
        watches.push(sink.store_until(watch, end));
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
    Ok(Json(run_to_end(&Handle::current(), work).await?))
}

/// `series` is `STATION/POINT`.
fn find_numeric_point(lab: &Lab, series: &str) -> Result<(Arc<LabLine>, PointState), Problem> {
    let (station, name) = split_series(series)?;
    let (line, station) = lab.station(&station)?;
    match line.monitor.get(station.address(), &name) {
        Some(point) if point.info.class != Class::Text => Ok((line, point)),
        _ => Err(Problem::not_found(format!(
            "{series:?} is no point with a number: /api/points lists them"
        ))),
    }
}

/// Where one point's samples go.
struct SampleSink {
    history: History,
    line: String,
    point: PointState,
}

impl SampleSink {
    /// Stores them as they come, so that the page can plot a watch that is still running. Returns
    /// how many values there were.
    async fn store_until(self, watch: Watch, end: Instant) -> u64 {
        let mut count = 0;
        while Instant::now() < end {
            sleep_until(end.min(Instant::now() + STORE_PERIOD)).await;
            count += self.store(watch.take());
        }
        let last_samples = watch.finish().await;
        count + self.store(last_samples)
    }

    /// Failed samples are left out, and not counted.
    fn store(&self, samples: Vec<Sample>) -> u64 {
        let mut values = Vec::new();
        for sample in samples {
            if let Ok(value) = sample.reading {
                values.push((sample.time, Some(value.into())));
            }
        }
        let count = values.len() as u64;
        self.history
            .offer(&self.line, self.point.station, &self.point.info, values);
        count
    }
}
