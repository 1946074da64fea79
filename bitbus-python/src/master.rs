//! Starts a master in this process.

use crate::api::Api;
use crate::errors::{mistake, unavailable};
use crate::line::{MASTER, Wiring};
use crate::pending::Pending;
use crate::rules::Rule;
use crate::runtime::Runtime;
use crate::values::Seconds;
use bitbus::files::{DirectoryLock, FileStore};
use bitbus::history::Retention;
use bitbus::master::{Polling, StationList};
use bitbus::monitor::{Monitor, MonitorBuilder};
use bitbus::{Address, BufferSize, Master};
use bitbus_service::internal::config::{Listen, Source, Token, read};
use bitbus_service::{Error, FrameLog, ServedLine, Service};
use pyo3::prelude::*;
use std::path::PathBuf;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct MasterSettings {
    stations: String,
    names: Vec<(String, String)>,
    dir: Option<PathBuf>,
    http: Option<String>,
    token: Option<String>,
    rules: Vec<Rule>,
    buffer: String,
    longest_wait: Option<Seconds>,
}

fn not_started(error: Error) -> PyErr {
    if let Error::Config(error) = error {
        mistake(error)
    } else {
        unavailable(error)
    }
}

#[pyfunction]
pub fn start_master(line: &Bound<'_, PyAny>, settings: MasterSettings) -> PyResult<Pending> {
    let MasterSettings {
        stations,
        names,
        dir,
        http,
        token,
        rules,
        buffer,
        longest_wait,
    } = settings;
    let (runtime, wiring) = (Runtime::current()?, Wiring::new(line, MASTER)?);
    let rules = rules
        .into_iter()
        .map(Rule::check)
        .collect::<PyResult<Vec<_>>>()?;
    let http = http
        .map(|it| it.parse::<Listen>())
        .transpose()
        .map_err(mistake)?;
    let stations = match stations.as_str() {
        "" => Vec::new(),
        text => text
            .parse::<StationList>()
            .map_err(mistake)?
            .addresses()
            .to_vec(),
    };
    let polling = longest_wait.map(|it| Polling::Adaptive { longest_wait: it.0 });
    let mut builder = Master::builder()
        .stations(stations)
        .polling(polling.unwrap_or_default())
        .buffer(buffer.parse::<BufferSize>().map_err(mistake)?);
    if wiring.may_be_shared() {
        builder = builder.rank(0);
    }
    Pending::spawned(runtime, async move {
        // With no directory there is no archive: a record must not count as safe in a passing one.
        let (service, held): (_, Box<dyn Send>) = match &dir {
            Some(dir) => {
                std::fs::create_dir_all(dir)?;
                let lock = DirectoryLock::take(dir, "master").map_err(unavailable)?;
                let open = |name| FileStore::open(dir.join(name)).map_err(unavailable);
                builder = builder.archive(open("archive")?).library(open("library")?);
                (
                    Service::builder(dir).history(Retention::default()),
                    Box::new(lock),
                )
            }
            None => {
                let folder = tempfile::Builder::new().prefix("bitbus-").tempdir()?;
                (Service::builder(folder.path()), Box::new(folder))
            }
        };
        let (description, frames) = (wiring.describe(), FrameLog::new());
        let master = builder
            .start(frames.tap(wiring.open().await?))
            .map_err(mistake)?;
        let serve = || {
            let monitor = rules
                .into_iter()
                .fold(Monitor::builder(&master), MonitorBuilder::rule);
            let mut line = ServedLine::new(&monitor.start().map_err(mistake)?);
            for (address, name) in names {
                line = line.station_name(address.parse::<Address>().map_err(mistake)?, &name);
            }
            let service = service.line(line.description(description).frames(&frames));
            let service = token
                .into_iter()
                .fold(service, |service, token| service.token(token));
            service
                .listen_if(http.map(|it| it.0))
                .start()
                .map_err(not_started)
        };
        match serve() {
            Ok(service) => Api::local(runtime, service, Some(master), held),
            Err(error) => {
                // The caller may try again at once, so the port must be free by then.
                master.shutdown().await;
                Err(error)
            }
        }
    })
}

/// Runs all that a `lab.toml` describes.
#[pyfunction]
pub fn start_lab(
    path: PathBuf,
    token: Option<String>,
    read_token: Option<String>,
) -> PyResult<Pending> {
    let parse = |it: Option<String>| {
        it.map(|it| it.parse::<Token>())
            .transpose()
            .map_err(mistake)
    };
    let mut source = Source {
        path,
        ..Source::default()
    };
    (source.http.token, source.http.read_token) = (parse(token)?, parse(read_token)?);
    let (runtime, config) = (Runtime::current()?, read(&source).map_err(not_started)?);
    Pending::spawned(runtime, async move {
        Api::local(
            runtime,
            Service::start(config).await.map_err(not_started)?,
            None,
            Box::new(()),
        )
    })
}
