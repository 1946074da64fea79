//! Starts a master in this process.

use crate::api::{Api, LocalService};
use crate::errors::{invalid, unavailable};
use crate::line::{MASTER, Wiring};
use crate::pending::Pending;
use crate::rules::Rule;
use crate::runtime::Runtime;
use crate::values::{Seconds, parse_optional};
use bitbus::files::{DirectoryLock, FileStore};
use bitbus::history::Retention;
use bitbus::master::{MasterBuilder, Polling, StationList};
use bitbus::monitor::{self, Monitor};
use bitbus::{Address, BufferSize, Master};
use bitbus_service::internal::config::{Listen, Source, Token, read};
use bitbus_service::{Error, FrameLog, ServedLine, Service, ServiceBuilder};
use pyo3::prelude::*;
use std::path::{Path, PathBuf};

/// The arguments of Python's `Master`. Numbers come as text, so that the library's own parsers
/// judge them, and say what is allowed.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct MasterSettings {
    stations: String,
    /// Each station's address, and its name.
    names: Vec<(String, String)>,
    dir: Option<PathBuf>,
    http: Option<String>,
    token: Option<String>,
    rules: Vec<Rule>,
    buffer: String,
    longest_wait: Option<Seconds>,
}

impl MasterSettings {
    fn master_builder(&self) -> PyResult<MasterBuilder> {
        let mut stations = Vec::new();
        if !self.stations.is_empty() {
            let list = self.stations.parse::<StationList>().map_err(invalid)?;
            stations = list.addresses().to_vec();
        }
        let polling = match self.longest_wait {
            Some(Seconds(longest_wait)) => Polling::Adaptive { longest_wait },
            None => Polling::default(),
        };
        let buffer = self.buffer.parse::<BufferSize>().map_err(invalid)?;

        Ok(Master::builder()
            .stations(stations)
            .polling(polling)
            .buffer(buffer))
    }
}

/// What the service around a master needs.
struct ServiceSettings {
    rules: Vec<monitor::Rule>,
    names: Vec<(String, String)>,
    line_description: String,
    frames: FrameLog,
    http: Option<Listen>,
    token: Option<String>,
}

impl ServiceSettings {
    fn start(self, master: &Master, mut service: ServiceBuilder) -> PyResult<Service> {
        let mut monitor = Monitor::builder(master);
        for rule in self.rules {
            monitor = monitor.rule(rule);
        }
        let monitor = monitor.start().map_err(invalid)?;

        let mut line = ServedLine::new(&monitor)
            .description(self.line_description)
            .frames(&self.frames);
        for (address, name) in self.names {
            let address = address.parse::<Address>().map_err(invalid)?;
            line = line.station_name(address, &name);
        }

        service = service.line(line);
        if let Some(token) = self.token {
            service = service.token(token);
        }
        let http_address = self.http.map(|Listen(address)| address);
        service.listen_if(http_address).start().map_err(not_started)
    }
}

fn not_started(error: Error) -> PyErr {
    match error {
        Error::Config(error) => invalid(error),
        error => unavailable(error),
    }
}

fn open_store(dir: &Path, name: &str) -> PyResult<FileStore> {
    FileStore::open(dir.join(name)).map_err(unavailable)
}

/// Starts a master on one line, and a service around it. Gives an `Api`.
#[pyfunction]
pub fn start_master(line: &Bound<'_, PyAny>, settings: MasterSettings) -> PyResult<Pending> {
    let runtime = Runtime::current()?;
    let wiring = Wiring::new(line, MASTER)?;

    let mut builder = settings.master_builder()?;
    if wiring.may_be_shared() {
        // It then takes part in the election, and does not talk over another master.
        builder = builder.rank(0);
    }

    let rules = settings.rules.into_iter().map(Rule::check);
    let service_settings = ServiceSettings {
        rules: rules.collect::<PyResult<_>>()?,
        names: settings.names,
        line_description: wiring.describe(),
        frames: FrameLog::new(),
        http: parse_optional(settings.http)?,
        token: settings.token,
    };
    let dir = settings.dir;

    Pending::spawned(runtime, async move {
        let service;
        let directory: Box<dyn Send>;
        if let Some(dir) = &dir {
            std::fs::create_dir_all(dir)?;
            directory = Box::new(DirectoryLock::take(dir, "master").map_err(unavailable)?);
            builder = builder
                .archive(open_store(dir, "archive")?)
                .library(open_store(dir, "library")?);
            service = Service::builder(dir).history(Retention::default());
        } else {
            // There is no archive, since a record must not count as safe in a temporary one.
            let temporary = tempfile::Builder::new().prefix("bitbus-").tempdir()?;
            service = Service::builder(temporary.path());
            directory = Box::new(temporary);
        }

        let line = service_settings.frames.tap(wiring.open().await?);
        let master = builder.start(line).map_err(invalid)?;

        let service = match service_settings.start(&master, service) {
            Ok(service) => service,
            Err(error) => {
                // The caller may try again at once, so the port must be free by then.
                master.shutdown().await;
                return Err(error);
            }
        };
        let local = LocalService {
            service,
            master: Some(master),
            directory,
        };
        Api::local(runtime, local)
    })
}

/// Starts all that a `lab.toml` describes. Gives an `Api`.
#[pyfunction]
pub fn start_lab(
    path: PathBuf,
    token: Option<String>,
    read_token: Option<String>,
) -> PyResult<Pending> {
    let mut source = Source {
        path,
        ..Source::default()
    };
    source.http.token = parse_optional::<Token>(token)?;
    source.http.read_token = parse_optional::<Token>(read_token)?;

    // The runtime comes first, since it also sets up the log, which gets the file's warnings.
    let runtime = Runtime::current()?;
    let config = read(&source).map_err(not_started)?;

    Pending::spawned(runtime, async move {
        let local = LocalService {
            service: Service::start(config).await.map_err(not_started)?,
            master: None,
            directory: Box::new(()),
        };
        Api::local(runtime, local)
    })
}
