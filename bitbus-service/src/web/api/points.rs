//! Points: the image, and reading, writing and watching them at their stations.

#[cfg(test)]
use super::params::StationPath;
use super::params::{NamePath, Target, TimeoutQuery};
use crate::lab::Lab;
use crate::problem::Problem;
use crate::report::{PointReport, SampleReport, Scalar, ValueReport, timestamp};
use crate::web::audit::Audit;
use crate::web::extract::{Body, Path, Query, QueryPairs, values_of};
use crate::web::response::{Json, JsonResult};
use crate::web::search::Search;
use crate::web::state::Shared;
use crate::{operations, parse};
use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use bitbus::monitor::{LookupError, Until};
use bitbus::points::{Class, PointAddress};
use serde::Deserialize;

/// Every point in the image
///
/// This does not touch the bus.
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/points",
    params(Search),
    responses((status = 200, body = Vec<PointReport>)),
))]
pub async fn points(
    State(service): Shared,
    Query(search): Query<Search>,
) -> Json<Vec<PointReport>> {
    let matcher = search.matcher(&service.lab);
    let mut found = Vec::new();
    for line in service.lab.lines() {
        let mut points = line.monitor.points();
        points.retain(|point| {
            let info = &point.info;
            matcher.matches(
                &line.name,
                point.station,
                &[&info.name, &info.unit, &info.description],
            )
        });
        points.truncate(search.limit() - found.len());
        found.extend(line.points(&points));
    }
    Json(found)
}

/// Read a station's points now, in one batch
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/points",
    responses((status = 200, body = Vec<ValueReport>)),
    params(StationPath, TimeoutQuery, ("name" = Option<Vec<String>>, Query, description = "Only these points")),
))]
pub async fn read_points(
    target: Target,
    Query(pairs): Query<QueryPairs>,
) -> JsonResult<Vec<ValueReport>> {
    let names: Vec<String> = values_of(&pairs, "name")
        .into_iter()
        .map(str::to_owned)
        .collect();
    Ok(Json(operations::read(&target.station, &names).await?))
}

/// Read a point now
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/points/{*name}",
    params(StationPath, NamePath, TimeoutQuery),
    responses((status = 200, body = ValueReport)),
))]
pub async fn read_point(target: Target, Path(path): Path<NamePath>) -> JsonResult<ValueReport> {
    read_one(&target, path.name).await
}

async fn read_one(target: &Target, name: String) -> JsonResult<ValueReport> {
    let mut reports = operations::read(&target.station, &[name]).await?;
    Ok(Json(reports.swap_remove(0)))
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields, expecting = r#"an object such as {"value": 2.5}"#)]
pub struct WriteRequest {
    value: Scalar,
}

/// Write a point
///
/// The station checks the range, and the answer holds the value that the point now has.
#[cfg_attr(test, utoipa::path(
    put,
    path = "/api/stations/{station}/points/{*name}",
    params(StationPath, NamePath, TimeoutQuery),
    request_body = WriteRequest,
    responses((status = 200, body = ValueReport)),
))]
pub async fn write_point(
    target: Target,
    Path(path): Path<NamePath>,
    Extension(audit): Extension<Audit>,
    Body(request): Body<WriteRequest>,
) -> JsonResult<ValueReport> {
    log_and_write(&target, &path.name, &request.value, &audit).await
}

async fn log_and_write(
    target: &Target,
    name: &str,
    value: &Scalar,
    audit: &Audit,
) -> JsonResult<ValueReport> {
    let Target { line, station } = target;
    audit.log(&format!(
        "{}:{}/{name} = {value}",
        line.name,
        station.address()
    ));
    Ok(Json(operations::write(station, name, value).await?))
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Path))]
pub struct AddressPath {
    /// The point's 15-bit address, as in 256 or 0x0100
    address: String,
}

/// Finds the station and the name of the point with this address. The address space spans all lines.
fn locate(
    lab: &Lab,
    path: &AddressPath,
    timeout: &TimeoutQuery,
) -> Result<(Target, String), Problem> {
    let address: PointAddress = path.address.parse().map_err(Problem::bad_request)?;
    let conflict = |text: String| Problem::rejected(StatusCode::CONFLICT, text);
    let mut owners = Vec::new();
    for line in lab.lines() {
        match line.monitor.get_at(address) {
            Ok(point) => owners.push((line, point)),
            Err(LookupError::Unassigned(_)) => {}
            Err(overlap) => return Err(conflict(overlap.to_string())),
        }
    }
    match &owners[..] {
        [] => Err(Problem::not_found(LookupError::Unassigned(address))),
        [(line, point)] => {
            let target = Target {
                line: line.clone(),
                station: timeout.apply(line.master().station(point.station))?,
            };
            Ok((target, point.info.name.clone()))
        }
        [(line, point), (other_line, other), ..] => Err(conflict(format!(
            "the address {address} belongs to both {}:{} and {}:{}: give one of them another",
            line.name,
            point.id(),
            other_line.name,
            other.id()
        ))),
    }
}

/// Read a point by its address
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/addresses/{address}",
    params(AddressPath, TimeoutQuery),
    responses((status = 200, body = ValueReport)),
))]
pub async fn read_address(
    State(service): Shared,
    Path(path): Path<AddressPath>,
    Query(timeout): Query<TimeoutQuery>,
) -> JsonResult<ValueReport> {
    let (target, name) = locate(&service.lab, &path, &timeout)?;
    read_one(&target, name).await
}

/// Write a point by its address
#[cfg_attr(test, utoipa::path(
    put,
    path = "/api/addresses/{address}",
    params(AddressPath, TimeoutQuery),
    request_body = WriteRequest,
    responses((status = 200, body = ValueReport)),
))]
pub async fn write_address(
    State(service): Shared,
    Path(path): Path<AddressPath>,
    Query(timeout): Query<TimeoutQuery>,
    Extension(audit): Extension<Audit>,
    Body(request): Body<WriteRequest>,
) -> JsonResult<ValueReport> {
    let (target, name) = locate(&service.lab, &path, &timeout)?;
    log_and_write(&target, &name, &request.value, &audit).await
}

fn not_in_image(name: &str) -> Problem {
    Problem::not_found(format!(
        "the image has no point {name:?} of this station: /api/points lists them"
    ))
}

/// Start a point's peaks and latches afresh
///
/// The answer is its state from just before.
#[cfg_attr(test, utoipa::path(
    delete,
    path = "/api/stations/{station}/extremes/{*name}",
    params(StationPath, NamePath),
    responses((status = 200, body = PointReport)),
))]
pub async fn clear_extremes(target: Target, Path(path): Path<NamePath>) -> JsonResult<PointReport> {
    let monitor = &target.line.monitor;
    let Some(before) = monitor.clear_extremes(target.station.address(), &path.name) else {
        return Err(not_in_image(&path.name));
    };
    Ok(Json(PointReport::new(&target.line.name, &before)))
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct WatchQuery {
    /// The time between samples, as in 5ms
    period: String,
    /// How many to take, up to 65535
    samples: u16,
}

/// Sample a point fast
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/watch/{*name}",
    params(StationPath, NamePath, WatchQuery, TimeoutQuery),
    responses((status = 200, body = Vec<SampleReport>)),
))]
pub async fn watch(
    target: Target,
    Path(path): Path<NamePath>,
    Query(query): Query<WatchQuery>,
) -> JsonResult<Vec<SampleReport>> {
    let monitor = &target.line.monitor;
    let station = target.station.address();
    let point = monitor
        .get(station, &path.name)
        .ok_or_else(|| not_in_image(&path.name))?;
    let period = parse::duration_in_request(&query.period)?;
    if point.info.class == Class::Text {
        return Err(Problem::bad_request("a text cannot be watched: read it"));
    }
    // A station that is not there is an error, not a list of failed samples.
    target.station.read(&[&path.name]).await?;

    let until = Until::Samples(query.samples.into());
    let watch = monitor.watch(station, &path.name, period, until)?;
    let mut reports = Vec::new();
    for sample in watch.finish().await {
        let quality = if sample.reading.is_ok() {
            "fresh"
        } else {
            "failed"
        };
        reports.push(SampleReport {
            time: timestamp(sample.time),
            line: target.line.name.clone(),
            station: station.get(),
            name: path.name.clone(),
            value: sample.reading.ok().map(Scalar::from),
            unit: point.info.unit.clone(),
            quality: quality.to_owned(),
        });
    }
    Ok(Json(reports))
}
