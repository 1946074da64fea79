//! A method for each route that the program uses. A station is its address, its name or
//! `LINE:ADDRESS`.

use super::http::{Client, escaped, json};
use bitbus::master::StationList;
use bitbus::points::PointAddress;
use bitbus_service::internal::Problem;
use bitbus_service::internal::export::{Filter, Format, Shape};
use bitbus_service::internal::operations::CommandRequest;
use bitbus_service::internal::raw::{MessageReply, MessageRequest, RacReply, RacRequest};
use bitbus_service::internal::report::{
    AlarmReport, Called, Clock, CommandReport, Delivery, Done, File, Found, LogEntryReport,
    OutlookReport, Purged, RecordReport, Reloaded, Replied, Scalar, TransferReport, ValueReport,
    WatchReport,
};
use serde_json::json;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;
use ureq::http::{Method, Response};

fn path(station: &str, rest: impl std::fmt::Display) -> String {
    format!("stations/{}/{rest}", escaped(station))
}

fn file_path(station: &str, name: &str) -> Result<String, Problem> {
    bitbus::files::check_name(name)?;
    Ok(path(station, format_args!("files/{}", escaped(name))))
}

#[allow(
    missing_docs,
    reason = "internal, and each is described with its route"
)]
impl Client {
    pub async fn scan(&self, stations: &StationList) -> Result<Vec<Found>, Problem> {
        let stations: Vec<_> = stations
            .addresses()
            .iter()
            .map(ToString::to_string)
            .collect();
        self.call(
            Method::POST,
            "scan",
            Some(json!({ "stations": stations.join(",") })),
        )
        .await
    }

    pub async fn alarms(&self) -> Result<Vec<AlarmReport>, Problem> {
        self.call(Method::GET, "alarms?all=true", None).await
    }

    pub async fn alarm_log(&self) -> Result<Vec<LogEntryReport>, Problem> {
        self.call(Method::GET, "alarms/log", None).await
    }

    pub async fn acknowledge(
        &self,
        ids: &[u64],
        by: &str,
        note: &str,
    ) -> Result<Vec<AlarmReport>, Problem> {
        let body = json!({ "ids": ids, "by": by, "note": note });
        self.call(Method::POST, "alarms/acknowledge", Some(body))
            .await
    }

    /// With no time, it takes the alarm off the shelf.
    pub async fn shelve(
        &self,
        id: u64,
        time: Option<Duration>,
        by: &str,
        note: &str,
    ) -> Result<AlarmReport, Problem> {
        let (act, body) = match time {
            Some(time) => (
                "shelve",
                json!({ "for": time.as_secs_f64(), "by": by, "note": note }),
            ),
            None => ("unshelve", json!({ "by": by, "note": note })),
        };
        self.call(Method::POST, &format!("alarms/{id}/{act}"), Some(body))
            .await
    }

    pub async fn outlook(&self) -> Result<OutlookReport, Problem> {
        self.call(Method::GET, "history/outlook", None).await
    }

    pub async fn watch(
        &self,
        points: &[String],
        period: Duration,
        time: Duration,
    ) -> Result<WatchReport, Problem> {
        let body =
            json!({ "points": points, "period": period.as_secs_f64(), "for": time.as_secs_f64() });
        self.call(Method::POST, "watches", Some(body)).await
    }

    pub async fn test_notices(&self) -> Result<Vec<Delivery>, Problem> {
        self.call(Method::POST, "notices/test", None).await
    }

    pub async fn reload(&self) -> Result<Reloaded, Problem> {
        self.call(Method::POST, "reload", None).await
    }

    pub async fn command(
        &self,
        station: &str,
        request: &CommandRequest,
    ) -> Result<Replied, Problem> {
        self.call(
            Method::POST,
            &path(station, "commands"),
            Some(json!(request)),
        )
        .await
    }

    pub async fn message(
        &self,
        station: &str,
        request: &MessageRequest,
    ) -> Result<MessageReply, Problem> {
        self.call(
            Method::POST,
            &path(station, "messages"),
            Some(json!(request)),
        )
        .await
    }

    pub async fn rac(&self, station: &str, request: &RacRequest) -> Result<RacReply, Problem> {
        self.call(Method::POST, &path(station, "rac"), Some(json!(request)))
            .await
    }

    pub async fn retries(&self, station: &str) -> Result<u64, Problem> {
        let report: serde_json::Value = self
            .call(Method::GET, &format!("stations/{}", escaped(station)), None)
            .await?;
        Ok(report["retries"].as_u64().unwrap_or(0))
    }

    pub async fn commands(&self, station: &str) -> Result<Vec<CommandReport>, Problem> {
        self.call(Method::GET, &path(station, "commands"), None)
            .await
    }

    pub async fn call_command(
        &self,
        station: &str,
        name: &str,
        arguments: &BTreeMap<String, Scalar>,
    ) -> Result<Called, Problem> {
        let path = path(station, format_args!("commands/{}", escaped(name)));
        self.call(Method::POST, &path, Some(json!(arguments))).await
    }

    pub async fn put_file(&self, station: &str, name: &str, local: &Path) -> Result<File, Problem> {
        let (path, file) = (file_path(station, name)?, std::fs::File::open(local)?);
        self.request(Method::PUT, &path, file, json).await
    }

    pub async fn get_file(
        &self,
        station: &str,
        name: &str,
        local: PathBuf,
    ) -> Result<File, Problem> {
        let (path, name) = (file_path(station, name)?, name.to_owned());
        self.request(Method::GET, &path, (), move |response| {
            save(response, &local, name)
        })
        .await
    }

    pub async fn list_files(&self, station: &str, folder: &str) -> Result<Vec<File>, Problem> {
        let path = path(station, format_args!("files?folder={}", escaped(folder)));
        self.call(Method::GET, &path, None).await
    }

    pub async fn remove_file(&self, station: &str, name: &str) -> Result<Done, Problem> {
        self.call(Method::DELETE, &file_path(station, name)?, None)
            .await
    }

    pub async fn transfers(&self) -> Result<Vec<TransferReport>, Problem> {
        self.call(Method::GET, "transfers", None).await
    }

    pub async fn records(&self, station: &str) -> Result<Vec<RecordReport>, Problem> {
        self.call(Method::GET, &path(station, "records"), None)
            .await
    }

    pub async fn purge(
        &self,
        station: &str,
        quiet_for: Option<Duration>,
    ) -> Result<Purged, Problem> {
        let query = quiet_for.map(|time| format!("?quiet_for={}", time.as_secs_f64()));
        let path = path(station, format_args!("purge{}", query.unwrap_or_default()));
        self.call(Method::POST, &path, None).await
    }

    pub async fn clock(&self, station: &str, set_first: bool) -> Result<Clock, Problem> {
        let method = if set_first { Method::POST } else { Method::GET };
        self.call(method, &path(station, "clock"), None).await
    }

    pub async fn read_points(
        &self,
        station: &str,
        names: &[String],
    ) -> Result<Vec<ValueReport>, Problem> {
        let query: Vec<_> = names
            .iter()
            .map(|name| format!("name={}", escaped(name)))
            .collect();
        let path = path(station, format_args!("points?{}", query.join("&")));
        self.call(Method::GET, &path, None).await
    }

    pub async fn write_point(
        &self,
        station: &str,
        name: &str,
        value: &Scalar,
    ) -> Result<ValueReport, Problem> {
        let path = path(station, format_args!("points/{}", escaped(name)));
        self.call(Method::PUT, &path, Some(json!({ "value": value })))
            .await
    }

    pub async fn read_address(&self, address: PointAddress) -> Result<ValueReport, Problem> {
        self.call(Method::GET, &format!("addresses/{address}"), None)
            .await
    }

    pub async fn write_address(
        &self,
        address: PointAddress,
        value: &Scalar,
    ) -> Result<ValueReport, Problem> {
        self.call(
            Method::PUT,
            &format!("addresses/{address}"),
            Some(json!({ "value": value })),
        )
        .await
    }

    pub async fn reset(&self, station: &str) -> Result<Done, Problem> {
        self.call(Method::POST, &path(station, "reset"), None).await
    }

    /// The copy's own result is kept apart, so that the caller can tell when `out` was closed.
    pub async fn history(
        &self,
        filter: &Filter,
        series: &[String],
        (format, shape): (Format, Shape),
        mut out: impl Write + Send + 'static,
    ) -> Result<io::Result<()>, Problem> {
        let Filter {
            line,
            station,
            point,
            from,
            to,
        } = filter;
        let query: String = [
            ("line", line),
            ("station", station),
            ("point", point),
            ("from", from),
            ("to", to),
        ]
        .into_iter()
        .filter_map(|(key, value)| Some(format!("&{key}={}", escaped(value.as_ref()?))))
        .collect();
        let series: String = series
            .iter()
            .map(|it| format!("&series={}", escaped(it)))
            .collect();
        let shape = match shape {
            Shape::Long => String::new(),
            Shape::Wide(None) => "&shape=wide".to_owned(),
            Shape::Wide(Some(every)) => format!("&every={}", every.as_secs_f64()),
        };
        let path = format!("history?format={}{query}{series}{shape}", format.name());
        let copy = move |response: Response<ureq::Body>| {
            Ok(io::copy(&mut response.into_body().into_reader(), &mut out).map(drop))
        };
        self.request(Method::GET, &path, (), copy).await
    }
}

/// Puts the body at `local` whole, or not at all.
fn save(response: Response<ureq::Body>, local: &Path, name: String) -> Result<File, Problem> {
    let sha256 = response
        .headers()
        .get("x-sha256")
        .and_then(|hash| hash.to_str().ok())
        .map(str::to_owned);
    let local = local
        .canonicalize()
        .or_else(|_| std::path::absolute(local))?;
    let folder = local.parent().unwrap_or(&local);
    let mut partial = tempfile::Builder::new()
        .prefix(".bitbus-partial-")
        .make_in(folder, |path| std::fs::File::create_new(path))?;
    let size = std::io::copy(&mut response.into_body().into_reader(), &mut partial)?;
    partial.as_file().sync_all()?;
    partial
        .persist(&local)
        .map_err(|error| Problem::of(&error))?;
    bitbus_core::internal::system::sync_folder(folder)?;
    Ok(File { name, size, sha256 })
}
