//! Files pass through a temporary file, since a transfer is checked whole before anyone sees it.

use super::params::{NamePath, StationPath, Target, TimeoutQuery};
use crate::operations;
use crate::parse;
use crate::problem::Problem;
use crate::report::{Done, File, Purged, RecordReport, TransferReport};
use crate::web::extract::{BODY_TIMEOUT, Path, Query, too_slow};
use crate::web::response::JsonResult;
use crate::web::state::Shared;
use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use bitbus::files::{FileError, FileStore, check_name};
use futures_util::{StreamExt, stream};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;
use utoipa::{IntoParams, ToSchema};

const BLOCK: usize = 64 << 10;

/// Always a download, so that no station's file is ever shown as a page of this site.
fn download(name: &str, size: u64, body: Body) -> Response {
    let name = utf8_percent_encode(name.rsplit('/').next().unwrap_or(name), NON_ALPHANUMERIC);
    let headers = [
        ("content-type", "application/octet-stream".to_owned()),
        (
            "content-disposition",
            format!("attachment; filename*=UTF-8''{name}"),
        ),
        ("content-length", size.to_string()),
    ];
    (headers, body).into_response()
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Folder {
    /// Only this folder, such as records
    folder: Option<String>,
}

/// A station's files
#[utoipa::path(get, path = "/api/stations/{station}/files", params(StationPath, Folder, TimeoutQuery), responses((status = 200, body = Vec<File>)))]
pub async fn list_files(target: Target, Query(query): Query<Folder>) -> JsonResult<Vec<File>> {
    Ok(Json(
        target
            .station
            .list(&query.folder.unwrap_or_default())
            .await?
            .into_iter()
            .map(File::from)
            .collect(),
    ))
}

/// Get a file from a station
///
/// The header X-Sha256 holds its hash.
#[utoipa::path(
    get, path = "/api/stations/{station}/files/{*name}", params(StationPath, NamePath, TimeoutQuery),
    responses((status = 200, content_type = "application/octet-stream", body = String))
)]
pub async fn get_file(
    State(service): Shared,
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
) -> Result<impl IntoResponse, Problem> {
    let (station, folder) = (
        service
            .lab
            .transfers
            .begin(&target.line.name, &target.station, &name, false)?,
        service.spool.new_folder()?,
    );
    let digest = station.get_file(&name, folder.path().join("file")).await?;
    let file = tokio::fs::File::open(folder.path().join("file")).await?;
    // The stream keeps the transfer's place until the client has the file.
    let blocks =
        tokio_util::io::ReaderStream::with_capacity(file, BLOCK).inspect(move |_| _ = &station);
    Ok((
        [("x-sha256", digest.to_string())],
        download(&name, digest.size, Body::from_stream(blocks)),
    ))
}

/// Put a file on a station
///
/// If it breaks off, the same request resumes it.
#[utoipa::path(
    put, path = "/api/stations/{station}/files/{*name}", params(StationPath, NamePath, TimeoutQuery),
    request_body(content = String, content_type = "application/octet-stream"), responses((status = 200, body = File))
)]
pub async fn put_file(
    State(service): Shared,
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
    body: Body,
) -> JsonResult<File> {
    check_name(&name)?;
    let megabytes = service.config.max_upload_mb;
    let check_size = |size: u64| match size > u64::from(megabytes) << 20 {
        true => Err(Problem::rejected(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the file is over {megabytes} MiB: raise max_upload_mb"),
        )),
        false => Ok(size),
    };
    check_size(body.size_hint().lower())?;
    let (station, folder) = (
        service
            .lab
            .transfers
            .begin(&target.line.name, &target.station, &name, true)?,
        service.spool.new_folder()?,
    );
    let path = folder.path().join("file");
    let (mut file, mut blocks, mut size) = (
        tokio::fs::File::create(&path).await?,
        body.into_data_stream(),
        0,
    );
    while let Some(block) = tokio::time::timeout(BODY_TIMEOUT, blocks.next())
        .await
        .map_err(|_| too_slow())?
    {
        let block = block.map_err(Problem::bad_request)?;
        size = check_size(size + block.len() as u64)?;
        file.write_all(&block).await?;
    }
    file.flush().await?;
    Ok(Json(operations::put(&station, &name, &path).await?))
}

/// Remove a file from a station
#[utoipa::path(
    delete, path = "/api/stations/{station}/files/{*name}", params(StationPath, NamePath, TimeoutQuery), responses((status = 200, body = Done))
)]
pub async fn remove_file(
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
) -> JsonResult<Done> {
    target.station.remove(&name).await?;
    Ok(Json(Done::removed(&name)))
}

/// The progress of files on their way
#[utoipa::path(get, path = "/api/transfers", responses((status = 200, body = Vec<TransferReport>)))]
pub async fn transfers(State(service): Shared) -> Json<Vec<TransferReport>> {
    Json(service.lab.transfers.list())
}

/// A record in the archive.
#[derive(Serialize, ToSchema)]
pub struct Record {
    line: String,
    station: u8,
    name: String,
    size: u64,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ArchiveQuery {
    /// Only this station: its address, its name, or LINE:ADDRESS
    station: Option<String>,
}

/// The records in the archive
#[utoipa::path(get, path = "/api/archive", params(ArchiveQuery), responses((status = 200, body = Vec<Record>)))]
pub async fn archive(
    State(service): Shared,
    Query(query): Query<ArchiveQuery>,
) -> JsonResult<Vec<Record>> {
    let only = query
        .station
        .map(|station| service.lab.station(&station))
        .transpose()?;
    let (lines, folder) = only.map_or((service.lab.lines(), String::new()), |(line, station)| {
        (vec![line], station.address().to_string())
    });
    let mut records = Vec::new();
    for (line, store) in lines
        .iter()
        .filter_map(|line| Some((line, line.master().archive()?)))
    {
        records.extend(store.list(&folder).await?.into_iter().filter_map(|file| {
            let (station, name) = file.name.split_once('/')?;
            Some(Record {
                line: line.name.clone(),
                station: station.parse().ok()?,
                name: name.to_owned(),
                size: file.size,
            })
        }));
    }
    Ok(Json(records))
}

/// Get a record from the archive
#[utoipa::path(
    get, path = "/api/archive/{station}/{*name}", params(StationPath, NamePath),
    responses((status = 200, content_type = "application/octet-stream", body = String))
)]
pub async fn get_record(
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
) -> Result<Response, Problem> {
    let store = target
        .line
        .master()
        .archive()
        .cloned()
        .ok_or_else(|| Problem::not_found("this master keeps no archive"))?;
    let path = format!("{}/{name}", target.station.address());
    let size = match store.size(&path).await {
        Err(FileError::NotFound(_)) => {
            return Err(Problem::not_found(format!(
                "the archive has no {path:?}: /api/archive lists its records"
            )));
        }
        size => size?,
    };
    store.check_readable(&path, 0).await?;
    let blocks = stream::try_unfold(
        (store, path, 0),
        async |(store, path, offset): (FileStore, String, u64)| {
            let block = store.read(&path, offset, BLOCK).await?;
            let next = offset + block.len() as u64;
            Ok::<_, FileError>((next > offset).then_some((block, (store, path, next))))
        },
    );
    Ok(download(&name, size, Body::from_stream(blocks)))
}

/// A station's records, and where each is in its life
#[utoipa::path(get, path = "/api/stations/{station}/records", params(StationPath, TimeoutQuery), responses((status = 200, description = "In order of name", body = Vec<RecordReport>)))]
pub async fn records(target: Target) -> JsonResult<Vec<RecordReport>> {
    Ok(Json(operations::records(&target.station).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PurgeQuery {
    /// Take a closed record that was written in place once it is this old, as in 10m. Otherwise the
    /// station's own time holds
    quiet_for: Option<String>,
}

/// Remove from a station the records that are safely archived and no longer written
#[utoipa::path(post, path = "/api/stations/{station}/purge", params(StationPath, PurgeQuery, TimeoutQuery), responses((status = 200, body = Purged)))]
pub async fn purge(target: Target, Query(query): Query<PurgeQuery>) -> JsonResult<Purged> {
    let quiet_for = query.quiet_for.as_deref().map(parse::duration).transpose();
    Ok(Json(
        operations::purge(&target.station, quiet_for.map_err(Problem::bad_request)?).await?,
    ))
}
