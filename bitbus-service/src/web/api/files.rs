//! A station's files and records, and the master's archive.
//!
//! A file on its way to or from a station waits in the spool, since a transfer is checked whole
//! before anyone sees it.

use super::params::{NamePath, Target};
#[cfg(test)]
use super::params::{StationPath, TimeoutQuery};
use crate::lab::{Direction, LabLine};
use crate::problem::Problem;
use crate::report::{Done, File, Purged, RecordReport, TransferReport};
use crate::web::extract::{BODY_TIMEOUT, Path, Query, body_too_slow};
use crate::web::response::{Json, JsonResult};
use crate::web::spool::{self, SpoolSlot};
use crate::web::state::Shared;
use crate::{operations, parse};
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use bitbus::files::{FileError, FileStore, check_name};
use futures_util::{StreamExt, stream};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use tokio_util::io::ReaderStream;

const BLOCK_BYTES: usize = 64 << 10;
const MEBIBYTE: u64 = 1 << 20;

/// Always a download, so that no station's file is ever shown as a page of this site.
fn download(path: &str, size: u64, body: Body) -> Response {
    let name = path.rsplit('/').next().unwrap_or(path);
    let name = utf8_percent_encode(name, NON_ALPHANUMERIC);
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

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct Folder {
    /// Only this folder, such as records
    folder: Option<String>,
}

/// A station's files
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/files",
    params(StationPath, Folder, TimeoutQuery),
    responses((status = 200, body = Vec<File>)),
))]
pub async fn list_files(target: Target, Query(query): Query<Folder>) -> JsonResult<Vec<File>> {
    let folder = query.folder.unwrap_or_default();
    let files = target.station.list(&folder).await?;
    Ok(Json(files.into_iter().map(File::from).collect()))
}

/// Get a file from a station
///
/// The header X-Sha256 holds its hash.
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/files/{*name}",
    params(StationPath, NamePath, TimeoutQuery),
    responses((status = 200, content_type = "application/octet-stream", body = String)),
))]
pub async fn get_file(
    State(service): Shared,
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
) -> Result<impl IntoResponse, Problem> {
    let transfers = &service.lab.transfers;
    let station = transfers.begin(
        &target.line.name,
        &target.station,
        &name,
        Direction::FromStation,
    )?;
    let slot = service.spool.new_slot()?;
    let digest = station.get_file(&name, slot.path()).await?;

    // The open file outlasts its slot. So the stream holds the handle, and the transfer counts
    // against the limit until the client has the file.
    let file = spool::open_file(slot.path()).await?;
    let blocks = ReaderStream::with_capacity(file, BLOCK_BYTES).map(move |block| {
        let _still_listed = &station;
        block
    });
    let response = download(&name, digest.size, Body::from_stream(blocks));
    Ok(([("x-sha256", digest.to_string())], response))
}

/// Put a file on a station
///
/// If it breaks off, the same request resumes it.
#[cfg_attr(test, utoipa::path(
    put,
    path = "/api/stations/{station}/files/{*name}",
    params(StationPath, NamePath, TimeoutQuery),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 200, body = File)),
))]
pub async fn put_file(
    State(service): Shared,
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
    body: Body,
) -> JsonResult<File> {
    check_name(&name)?;
    let max_megabytes = service.config.max_upload_mb;
    // A client that has stated its length is refused before it sends anything.
    check_upload_size(body.size_hint().lower(), max_megabytes)?;

    let transfers = &service.lab.transfers;
    let station = transfers.begin(
        &target.line.name,
        &target.station,
        &name,
        Direction::ToStation,
    )?;
    let slot = service.spool.new_slot()?;
    receive_upload(body, &slot, max_megabytes).await?;
    let sent = operations::put(&station, &name, &slot.path()).await?;
    Ok(Json(sent))
}

async fn receive_upload(body: Body, slot: &SpoolSlot, max_megabytes: u32) -> Result<(), Problem> {
    let mut file = spool::create_file(slot.path()).await?;
    let mut blocks = body.into_data_stream();
    let mut size = 0;
    loop {
        let next = timeout(BODY_TIMEOUT, blocks.next()).await;
        let Some(block) = next.map_err(|_| body_too_slow())? else {
            break;
        };
        let block = block.map_err(Problem::bad_request)?;
        size += block.len() as u64;
        check_upload_size(size, max_megabytes)?;
        file.write_all(&block).await?;
    }
    file.flush().await?;
    Ok(())
}

fn check_upload_size(size: u64, max_megabytes: u32) -> Result<(), Problem> {
    if size > u64::from(max_megabytes) * MEBIBYTE {
        return Err(Problem::rejected(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the file is over {max_megabytes} MiB: raise max_upload_mb"),
        ));
    }
    Ok(())
}

/// Remove a file from a station
#[cfg_attr(test, utoipa::path(
    delete,
    path = "/api/stations/{station}/files/{*name}",
    params(StationPath, NamePath, TimeoutQuery),
    responses((status = 200, body = Done)),
))]
pub async fn remove_file(
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
) -> JsonResult<Done> {
    target.station.remove(&name).await?;
    Ok(Json(Done::removed(&name)))
}

/// The progress of files on their way
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/transfers",
    responses((status = 200, body = Vec<TransferReport>)),
))]
pub async fn transfers(State(service): Shared) -> Json<Vec<TransferReport>> {
    Json(service.lab.transfers.list())
}

/// A record in the archive.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct Record {
    line: String,
    station: u8,
    name: String,
    size: u64,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct ArchiveQuery {
    /// Only this station: its address, its name, or LINE:ADDRESS
    station: Option<String>,
}

/// The records in the archive
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/archive",
    params(ArchiveQuery),
    responses((status = 200, body = Vec<Record>)),
))]
pub async fn archive(
    State(service): Shared,
    Query(query): Query<ArchiveQuery>,
) -> JsonResult<Vec<Record>> {
    if let Some(station) = &query.station {
        let (line, station) = service.lab.station(station)?;
        let folder = station.address().to_string();
        return Ok(Json(list_archive(&line, &folder).await?));
    }
    let mut records = Vec::new();
    for line in service.lab.lines() {
        records.extend(list_archive(&line, "").await?);
    }
    Ok(Json(records))
}

/// An archive has a folder for each station's address. Any other file in it is no record.
async fn list_archive(line: &LabLine, folder: &str) -> Result<Vec<Record>, Problem> {
    let Some(archive) = line.master().archive() else {
        return Ok(Vec::new());
    };
    let mut records = Vec::new();
    for file in archive.list(folder).await? {
        if let Some((address, name)) = file.name.split_once('/')
            && let Ok(station) = address.parse()
        {
            records.push(Record {
                line: line.name.clone(),
                station,
                name: name.to_owned(),
                size: file.size,
            });
        }
    }
    Ok(records)
}

/// Get a record from the archive
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/archive/{station}/{*name}",
    params(StationPath, NamePath),
    responses((status = 200, content_type = "application/octet-stream", body = String)),
))]
pub async fn get_record(
    target: Target,
    Path(NamePath { name }): Path<NamePath>,
) -> Result<Response, Problem> {
    let Some(archive) = target.line.master().archive() else {
        return Err(Problem::not_found("this master keeps no archive"));
    };
    let path = format!("{}/{name}", target.station.address());
    let size = match archive.size(&path).await {
        Err(FileError::NotFound(_)) => {
            return Err(Problem::not_found(format!(
                "the archive has no {path:?}: /api/archive lists its records"
            )));
        }
        size => size?,
    };
    // Once the body has begun, a failure can no longer be an error's status.
    archive.check_readable(&path, 0).await?;

    let reader = RecordReader {
        archive: archive.clone(),
        path,
        offset: 0,
    };
    let blocks = stream::try_unfold(reader, RecordReader::next_block);
    Ok(download(&name, size, Body::from_stream(blocks)))
}

struct RecordReader {
    archive: FileStore,
    path: String,
    offset: u64,
}

impl RecordReader {
    async fn next_block(mut self) -> Result<Option<(Vec<u8>, Self)>, FileError> {
        let block = self
            .archive
            .read(&self.path, self.offset, BLOCK_BYTES)
            .await?;
        if block.is_empty() {
            return Ok(None);
        }
        self.offset += block.len() as u64;
        Ok(Some((block, self)))
    }
}

/// A station's records, and where each is in its life
#[cfg_attr(test, utoipa::path(
    get,
    path = "/api/stations/{station}/records",
    params(StationPath, TimeoutQuery),
    responses((status = 200, description = "In order of name", body = Vec<RecordReport>)),
))]
pub async fn records(target: Target) -> JsonResult<Vec<RecordReport>> {
    Ok(Json(operations::records(&target.station).await?))
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(utoipa::IntoParams), into_params(parameter_in = Query))]
pub struct PurgeQuery {
    /// Take a closed record that was written in place once it is this old, as in 10m. Otherwise the
    /// station's own time holds
    quiet_for: Option<String>,
}

/// Remove from a station the records that are safely archived and no longer written
#[cfg_attr(test, utoipa::path(
    post,
    path = "/api/stations/{station}/purge",
    params(StationPath, PurgeQuery, TimeoutQuery),
    responses((status = 200, body = Purged)),
))]
pub async fn purge(target: Target, Query(query): Query<PurgeQuery>) -> JsonResult<Purged> {
    let quiet_for = query
        .quiet_for
        .as_deref()
        .map(parse::duration_in_request)
        .transpose()?;
    Ok(Json(operations::purge(&target.station, quiet_for).await?))
}
