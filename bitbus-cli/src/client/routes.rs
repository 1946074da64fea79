//! A method for each route that the program uses. The API's OpenAPI description explains them.
//!
//! A `station` is an address, a name or `LINE:ADDRESS`.

use super::http::{Client, no_payload, on_blocking_thread};
use bitbus::master::StationList;
use bitbus::points::PointAddress;
use bitbus_service::internal::Problem;
use bitbus_service::internal::exchange::Payload;
use bitbus_service::internal::export::{Filter, Format, Shape};
use bitbus_service::internal::operations::CommandRequest;
use bitbus_service::internal::raw::{MessageReply, MessageRequest, RacReply, RacRequest};
use bitbus_service::internal::report::{
    AlarmReport, Called, Clock, CommandReport, Delivery, Done, File, Found, LogEntryReport,
    OutlookReport, Purged, RecordReport, Reloaded, Replied, Scalar, TransferReport, ValueReport,
    WatchReport,
};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tempfile::NamedTempFile;
use ureq::Body;
use ureq::http::{Method, Response};

type Answer<T> = Result<T, Problem>;

fn escaped(text: &str) -> impl Display {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}

fn station_path(station: &str, rest: &str) -> String {
    format!("stations/{}/{rest}", escaped(station))
}

fn file_path(station: &str, name: &str) -> Answer<String> {
    bitbus::files::check_name(name)?;
    Ok(station_path(station, &format!("files/{}", escaped(name))))
}

fn json_payload(body: Value) -> Payload {
    Payload::Text(body.to_string())
}

/// The master itself.
impl Client {
    pub(crate) async fn alarms(&self) -> Answer<Vec<AlarmReport>> {
        self.call(Method::GET, "alarms?all=true", no_payload())
            .await
    }

    pub(crate) async fn alarm_log(&self) -> Answer<Vec<LogEntryReport>> {
        self.call(Method::GET, "alarms/log", no_payload()).await
    }

    pub(crate) async fn acknowledge(
        &self,
        ids: &[u64],
        by: &str,
        note: &str,
    ) -> Answer<Vec<AlarmReport>> {
        let body = json_payload(json!({ "ids": ids, "by": by, "note": note }));
        self.call(Method::POST, "alarms/acknowledge", body).await
    }

    pub(crate) async fn shelve(
        &self,
        id: u64,
        time: Duration,
        by: &str,
        note: &str,
    ) -> Answer<AlarmReport> {
        let path = format!("alarms/{id}/shelve");
        let body = json_payload(json!({ "for": time.as_secs_f64(), "by": by, "note": note }));
        self.call(Method::POST, &path, body).await
    }

    pub(crate) async fn unshelve(&self, id: u64, by: &str, note: &str) -> Answer<AlarmReport> {
        let path = format!("alarms/{id}/unshelve");
        let body = json_payload(json!({ "by": by, "note": note }));
        self.call(Method::POST, &path, body).await
    }

    pub(crate) async fn test_notices(&self) -> Answer<Vec<Delivery>> {
        self.call(Method::POST, "notices/test", no_payload()).await
    }

    pub(crate) async fn reload(&self) -> Answer<Reloaded> {
        self.call(Method::POST, "reload", no_payload()).await
    }

    pub(crate) async fn transfers(&self) -> Answer<Vec<TransferReport>> {
        self.call(Method::GET, "transfers", no_payload()).await
    }

    pub(crate) async fn outlook(&self) -> Answer<OutlookReport> {
        self.call(Method::GET, "history/outlook", no_payload())
            .await
    }

    pub(crate) async fn watch(
        &self,
        points: &[String],
        period: Duration,
        time: Duration,
    ) -> Answer<WatchReport> {
        let body =
            json!({ "points": points, "period": period.as_secs_f64(), "for": time.as_secs_f64() });
        self.call(Method::POST, "watches", json_payload(body)).await
    }

    /// Copies an export of the history to `out`.
    ///
    /// A failure of the copy stays an `io::Error`, so that the program can tell a closed pipe.
    pub(crate) async fn history(
        &self,
        filter: &Filter,
        series: &[String],
        format: Format,
        shape: Shape,
        mut out: Box<dyn Write + Send>,
    ) -> anyhow::Result<()> {
        let path = history_path(filter, series, format, shape);
        let response = self.send(Method::GET, &path, no_payload()).await?;
        let mut body = response.into_body().into_reader();
        on_blocking_thread(move || io::copy(&mut body, &mut out)).await??;
        Ok(())
    }
}

/// Stations and their commands.
impl Client {
    pub(crate) async fn scan(&self, stations: &StationList) -> Answer<Vec<Found>> {
        let addresses = stations.addresses();
        let addresses: Vec<_> = addresses.iter().map(ToString::to_string).collect();
        let body = json_payload(json!({ "stations": addresses.join(",") }));
        self.call(Method::POST, "scan", body).await
    }

    /// How many of the master's turns with this station have failed and been repeated.
    pub(crate) async fn retries(&self, station: &str) -> Answer<u64> {
        let path = format!("stations/{}", escaped(station));
        let report: Value = self.call(Method::GET, &path, no_payload()).await?;
        Ok(report["retries"].as_u64().unwrap_or(0))
    }

    pub(crate) async fn command(&self, station: &str, request: &CommandRequest) -> Answer<Replied> {
        let path = station_path(station, "commands");
        self.call(Method::POST, &path, json_payload(json!(request)))
            .await
    }

    pub(crate) async fn commands(&self, station: &str) -> Answer<Vec<CommandReport>> {
        let path = station_path(station, "commands");
        self.call(Method::GET, &path, no_payload()).await
    }

    pub(crate) async fn call_command(
        &self,
        station: &str,
        name: &str,
        arguments: &BTreeMap<String, Scalar>,
    ) -> Answer<Called> {
        let path = station_path(station, &format!("commands/{}", escaped(name)));
        self.call(Method::POST, &path, json_payload(json!(arguments)))
            .await
    }

    pub(crate) async fn message(
        &self,
        station: &str,
        request: &MessageRequest,
    ) -> Answer<MessageReply> {
        let path = station_path(station, "messages");
        self.call(Method::POST, &path, json_payload(json!(request)))
            .await
    }

    pub(crate) async fn rac(&self, station: &str, request: &RacRequest) -> Answer<RacReply> {
        let path = station_path(station, "rac");
        self.call(Method::POST, &path, json_payload(json!(request)))
            .await
    }

    pub(crate) async fn clock(&self, station: &str) -> Answer<Clock> {
        let path = station_path(station, "clock");
        self.call(Method::GET, &path, no_payload()).await
    }

    pub(crate) async fn set_clock(&self, station: &str) -> Answer<Clock> {
        let path = station_path(station, "clock");
        self.call(Method::POST, &path, no_payload()).await
    }

    pub(crate) async fn reset(&self, station: &str) -> Answer<Done> {
        let path = station_path(station, "reset");
        self.call(Method::POST, &path, no_payload()).await
    }
}

/// Points.
impl Client {
    /// With no `names`, it reads all the station's points.
    pub(crate) async fn read_points(
        &self,
        station: &str,
        names: &[String],
    ) -> Answer<Vec<ValueReport>> {
        let query: Vec<_> = names
            .iter()
            .map(|name| format!("name={}", escaped(name)))
            .collect();
        let path = station_path(station, &format!("points?{}", query.join("&")));
        self.call(Method::GET, &path, no_payload()).await
    }

    pub(crate) async fn write_point(
        &self,
        station: &str,
        name: &str,
        value: &Scalar,
    ) -> Answer<ValueReport> {
        let path = station_path(station, &format!("points/{}", escaped(name)));
        let body = json_payload(json!({ "value": value }));
        self.call(Method::PUT, &path, body).await
    }

    pub(crate) async fn read_address(&self, address: PointAddress) -> Answer<ValueReport> {
        let path = format!("addresses/{address}");
        self.call(Method::GET, &path, no_payload()).await
    }

    pub(crate) async fn write_address(
        &self,
        address: PointAddress,
        value: &Scalar,
    ) -> Answer<ValueReport> {
        let path = format!("addresses/{address}");
        let body = json_payload(json!({ "value": value }));
        self.call(Method::PUT, &path, body).await
    }
}

/// Files and records.
impl Client {
    pub(crate) async fn put_file(&self, station: &str, name: &str, local: &Path) -> Answer<File> {
        let path = file_path(station, name)?;
        self.call(Method::PUT, &path, Payload::File(local.to_owned()))
            .await
    }

    pub(crate) async fn get_file(&self, station: &str, name: &str, local: PathBuf) -> Answer<File> {
        let path = file_path(station, name)?;
        let response = self.send(Method::GET, &path, no_payload()).await?;
        let name = name.to_owned();
        on_blocking_thread(move || save(response, &local, name)).await?
    }

    pub(crate) async fn list_files(&self, station: &str, folder: &str) -> Answer<Vec<File>> {
        let path = station_path(station, &format!("files?folder={}", escaped(folder)));
        self.call(Method::GET, &path, no_payload()).await
    }

    pub(crate) async fn remove_file(&self, station: &str, name: &str) -> Answer<Done> {
        let path = file_path(station, name)?;
        self.call(Method::DELETE, &path, no_payload()).await
    }

    pub(crate) async fn records(&self, station: &str) -> Answer<Vec<RecordReport>> {
        let path = station_path(station, "records");
        self.call(Method::GET, &path, no_payload()).await
    }

    pub(crate) async fn purge(&self, station: &str, quiet_for: Option<Duration>) -> Answer<Purged> {
        let mut path = station_path(station, "purge");
        if let Some(time) = quiet_for {
            path += &format!("?quiet_for={}", time.as_secs_f64());
        }
        self.call(Method::POST, &path, no_payload()).await
    }
}

fn history_path(filter: &Filter, series: &[String], format: Format, shape: Shape) -> String {
    let mut path = format!("history?format={}", format.name());
    let conditions = [
        ("line", &filter.line),
        ("station", &filter.station),
        ("point", &filter.point),
        ("from", &filter.from),
        ("to", &filter.to),
    ];
    for (key, value) in conditions {
        if let Some(value) = value {
            path += &format!("&{key}={}", escaped(value));
        }
    }
    for name in series {
        path += &format!("&series={}", escaped(name));
    }

    match shape {
        Shape::Long => {}
        Shape::Wide(None) => path += "&shape=wide",
        Shape::Wide(Some(every)) => path += &format!("&every={}", every.as_secs_f64()),
    }
    path
}

/// A hidden file in `folder` that is removed unless it is given its real name.
pub(crate) fn partial_file_in(folder: &Path) -> io::Result<NamedTempFile> {
    // `tempfile_in` would make it private to its owner, where a user's file follows the umask.
    tempfile::Builder::new()
        .prefix(".bitbus-partial-")
        .make_in(folder, |path| std::fs::File::create_new(path))
}

/// Puts the response's body at `local` whole, or not at all.
fn save(response: Response<Body>, local: &Path, name: String) -> Answer<File> {
    let hash_header = response.headers().get("x-sha256");
    let sha256 = hash_header.and_then(|hash| hash.to_str().ok().map(str::to_owned));
    // If `local` is a link, the file that it leads to is replaced.
    let local = local
        .canonicalize()
        .or_else(|_| std::path::absolute(local))?;
    let folder = local.parent().unwrap_or(&local);

    let mut partial = partial_file_in(folder)?;
    let size = io::copy(&mut response.into_body().into_reader(), &mut partial)?;
    partial.as_file().sync_all()?;
    partial
        .persist(&local)
        .map_err(|error| Problem::of(&error))?;
    bitbus_core::internal::system::sync_folder(folder)?;
    Ok(File { name, size, sha256 })
}
