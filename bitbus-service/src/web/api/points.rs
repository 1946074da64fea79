use super::params::{NamePath, StationPath, Target, TimeoutQuery};
use crate::lab::Lab;
use crate::operations;
use crate::parse;
use crate::problem::Problem;
use crate::report::{PointReport, SampleReport, Scalar, ValueReport, timestamp};
use crate::web::audit::Audit;
use crate::web::extract::{Body, Path, Query};
use crate::web::response::JsonResult;
use crate::web::search::Search;
use crate::web::state::Shared;
use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use bitbus::monitor::{LookupError, PointState, Until};
use bitbus::points::{Class, PointAddress};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

/// Every point in the image
///
/// This does not touch the bus.
#[utoipa::path(get, path = "/api/points", params(Search), responses((status = 200, body = Vec<PointReport>)))]
pub async fn points(
    State(service): Shared,
    Query(search): Query<Search>,
) -> Json<Vec<PointReport>> {
    let (matcher, mut found) = (search.matcher(&service.lab), Vec::new());
    for line in service.lab.lines() {
        let mut points = line.monitor.points();
        points.retain(|it| {
            matcher.matches(
                &line.name,
                it.station,
                &[&it.info.name, &it.info.unit, &it.info.description],
            )
        });
        points.truncate(search.limit() - found.len());
        found.extend(line.points(&points));
    }
    Json(found)
}

/// Read a station's points now, in one batch
#[utoipa::path(
    get, path = "/api/stations/{station}/points", responses((status = 200, body = Vec<ValueReport>)),
    params(StationPath, TimeoutQuery, ("name" = Option<Vec<String>>, Query, description = "Only these points"))
)]
pub async fn read_points(
    target: Target,
    Query(query): Query<Vec<(String, String)>>,
) -> JsonResult<Vec<ValueReport>> {
    let names: Vec<String> = query
        .into_iter()
        .filter(|(key, _)| key == "name")
        .map(|(_, name)| name)
        .collect();
    Ok(Json(operations::read(&target.station, &names).await?))
}

/// Read a point now
#[utoipa::path(
    get, path = "/api/stations/{station}/points/{*name}", params(StationPath, NamePath, TimeoutQuery),
    responses((status = 200, body = ValueReport))
)]
pub async fn read_point(target: Target, Path(path): Path<NamePath>) -> JsonResult<ValueReport> {
    Ok(Json(
        operations::read(&target.station, &[path.name])
            .await?
            .swap_remove(0),
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = r#"an object such as {"value": 2.5}"#)]
pub struct WriteRequest {
    value: Scalar,
}

/// Write a point
///
/// The station checks the range, and the answer holds the value that the point now has.
#[utoipa::path(
    put, path = "/api/stations/{station}/points/{*name}", params(StationPath, NamePath, TimeoutQuery), request_body = WriteRequest,
    responses((status = 200, body = ValueReport))
)]
pub async fn write_point(
    target: Target,
    Path(path): Path<NamePath>,
    Extension(audit): Extension<Audit>,
    Body(request): Body<WriteRequest>,
) -> JsonResult<ValueReport> {
    audit.log(format_args!(
        "{}:{}/{} = {}",
        target.line.name,
        target.station.address(),
        path.name,
        request.value
    ));
    Ok(Json(
        operations::write(&target.station, &path.name, &request.value).await?,
    ))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct AddressPath {
    /// The point's 15-bit address, as in 256 or 0x0100
    address: String,
}

/// The address space spans all lines.
fn locate(
    lab: &Lab,
    path: &AddressPath,
    timeout: &TimeoutQuery,
) -> Result<(Target, Path<NamePath>), Problem> {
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
            let station = timeout.apply(&line.master().station(point.station))?;
            Ok((
                Target {
                    line: line.clone(),
                    station,
                },
                Path(NamePath {
                    name: point.info.name.clone(),
                }),
            ))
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
#[utoipa::path(get, path = "/api/addresses/{address}", params(AddressPath, TimeoutQuery), responses((status = 200, body = ValueReport)))]
pub async fn read_address(
    State(service): Shared,
    Path(path): Path<AddressPath>,
    Query(timeout): Query<TimeoutQuery>,
) -> JsonResult<ValueReport> {
    let (target, name) = locate(&service.lab, &path, &timeout)?;
    read_point(target, name).await
}

/// Write a point by its address
#[utoipa::path(
    put, path = "/api/addresses/{address}", params(AddressPath, TimeoutQuery), request_body = WriteRequest,
    responses((status = 200, body = ValueReport))
)]
pub async fn write_address(
    State(service): Shared,
    Path(path): Path<AddressPath>,
    Query(timeout): Query<TimeoutQuery>,
    audit: Extension<Audit>,
    request: Body<WriteRequest>,
) -> JsonResult<ValueReport> {
    let (target, name) = locate(&service.lab, &path, &timeout)?;
    write_point(target, name, audit, request).await
}

fn in_image(point: Option<PointState>, name: &str) -> Result<PointState, Problem> {
    point.ok_or_else(|| {
        Problem::not_found(format!(
            "the image has no point {name:?} of this station: /api/points lists them"
        ))
    })
}

/// Start a point's peaks and latches afresh
///
/// The answer is its state from just before.
#[utoipa::path(
    delete, path = "/api/stations/{station}/extremes/{*name}", params(StationPath, NamePath), responses((status = 200, body = PointReport))
)]
pub async fn clear_extremes(target: Target, Path(path): Path<NamePath>) -> JsonResult<PointReport> {
    let before = in_image(
        target
            .line
            .monitor
            .clear_extremes(target.station.address(), &path.name),
        &path.name,
    )?;
    Ok(Json(PointReport::new(&target.line.name, &before)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct WatchQuery {
    /// The time between samples, as in 5ms
    period: String,
    /// How many to take, up to 65535
    samples: u16,
}

/// Sample a point fast
#[utoipa::path(
    get, path = "/api/stations/{station}/watch/{*name}", params(StationPath, NamePath, WatchQuery, TimeoutQuery),
    responses((status = 200, body = Vec<SampleReport>))
)]
pub async fn watch(
    target: Target,
    Path(path): Path<NamePath>,
    Query(query): Query<WatchQuery>,
) -> JsonResult<Vec<SampleReport>> {
    let (monitor, station) = (&target.line.monitor, target.station.address());
    let (point, period) = (
        in_image(monitor.get(station, &path.name), &path.name)?,
        parse::duration(&query.period).map_err(Problem::bad_request)?,
    );
    if point.info.class == Class::Text {
        return Err(Problem::bad_request("a text cannot be watched: read it"));
    }
    // A station that is not there is an error, not a list of failed samples.
    target.station.read(&[&path.name]).await?;
    let samples = monitor
        .watch(
            station,
            &path.name,
            period,
            Until::Samples(query.samples.into()),
        )?
        .finish()
        .await;
    let report = |sample: bitbus::monitor::Sample| SampleReport {
        time: timestamp(sample.time),
        line: target.line.name.clone(),
        station: station.get(),
        name: path.name.clone(),
        unit: point.info.unit.clone(),
        quality: if sample.reading.is_ok() {
            "fresh"
        } else {
            "failed"
        }
        .to_owned(),
        value: sample.reading.ok().map(Scalar::from),
    };
    Ok(Json(samples.into_iter().map(report).collect()))
}
