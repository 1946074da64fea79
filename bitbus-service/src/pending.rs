//! Starting in two steps, so that what can fail does so before the first frame is sent.

use crate::config::{HttpConfig, MqttConfig};
use crate::error::Error;
use crate::lab::{Lab, LabLine, ServedLine};
use crate::service::Service;
use crate::{export, mqtt, web};
use bitbus::history::{History, Retention};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::task::JoinSet;

/// A service that has its port and its history, and no lines yet.
pub struct PendingService {
    dir: PathBuf,
    http: Option<(TcpListener, HttpConfig)>,
    history: Option<(History, Retention)>,
    pub(crate) mqtt: Option<MqttConfig>,
}

pub(crate) fn create_dir(dir: &Path) -> Result<(), Error> {
    std::fs::create_dir_all(dir).map_err(|error| Error::Directory { path: dir.to_owned(), error })
}

impl PendingService {
    /// `http` must have been checked.
    pub fn open(
        dir: &Path,
        http: Option<HttpConfig>,
        retention: Option<Retention>,
    ) -> Result<Self, Error> {
        let listen = |config: HttpConfig| match TcpListener::bind(config.listen.0) {
            Ok(listener) => Ok((listener, config)),
            Err(error) => Err(Error::Listen { address: config.listen.0, error }),
        };
        let http = http.map(listen).transpose()?;
        create_dir(dir)?;
        let history = retention
            .map(|retention| {
                History::open(dir.join(export::FILE_NAME)).map(|history| (history, retention))
            })
            .transpose()?;
        Ok(Self { dir: dir.to_owned(), http, history, mqtt: None })
    }

    /// The names of lines and stations must have been checked.
    pub fn start(self, lines: Vec<ServedLine>) -> Result<Service, Error> {
        let mut line_tasks = JoinSet::new();
        let lab = Arc::new(Lab {
            lines: lines.into_iter().map(|line| LabLine::start(line, &mut line_tasks)).collect(),
            history: self.history.as_ref().map(|(history, _)| history.clone()),
            transfers: Default::default(),
        });
        let mut service = Service {
            lab: lab.clone(),
            runtime: None,
            http: None,
            recorders: Vec::new(),
            line_tasks,
            masters: Vec::new(),
            directory_lock: None,
        };
        if self.http.is_none() && self.history.is_none() && self.mqtt.is_none() {
            return Ok(service);
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("services")
            .enable_all()
            .build()?;
        // The service owns the runtime from here on, so that an error below ends it properly.
        let handle = service.runtime.insert(runtime).handle().clone();
        let _on_its_thread = handle.enter();
        if let Some((history, retention)) = &self.history {
            service.recorders = lab
                .lines
                .iter()
                .map(|line| history.record(&line.name, &line.monitor, *retention))
                .collect();
        }
        if let Some(config) = self.mqtt {
            tokio::spawn(mqtt::bridge(lab.clone(), config));
        }
        if let Some((listener, config)) = self.http {
            service.http =
                Some((listener.local_addr()?, web::start(listener, config, lab, &self.dir)?));
        }
        Ok(service)
    }
}
