//! History, HTTP and MQTT. They run on a thread of their own, so that none can delay a poll.

use crate::config::{HttpConfig, MqttConfig};
use crate::lab::{Lab, LabLine};
use crate::output::note;
use crate::{history, mqtt, web};
use anyhow::Context;
use bitbus::history::{History, Recorder, Retention};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Runtime;

/// How long stopping waits for the history's last commit.
const LAST_COMMIT: Duration = Duration::from_secs(5);

pub struct Services {
    dir: PathBuf,
    http: Option<(TcpListener, HttpConfig)>,
    history: Option<(History, Retention)>,
    mqtt: Option<MqttConfig>,
}

#[derive(Default)]
pub struct Running {
    runtime: Option<Runtime>,
    recorders: Vec<Recorder>,
}

impl Services {
    /// Takes the port and opens the history.
    pub fn open(
        dir: &Path,
        http: Option<HttpConfig>,
        retention: Option<Retention>,
        mqtt: Option<MqttConfig>,
    ) -> anyhow::Result<Self> {
        let listen = |config: HttpConfig| {
            let advice = || {
                format!("cannot serve HTTP on {}: choose another address or port", config.listen.0)
            };
            TcpListener::bind(config.listen.0)
                .with_context(advice)
                .map(|listener| (listener, config.clone()))
        };
        let http = http.map(listen).transpose()?;
        std::fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let history = retention
            .map(|retention| {
                History::open(dir.join(history::FILE_NAME)).map(|history| (history, retention))
            })
            .transpose()?;
        Ok(Self { dir: dir.to_owned(), http, history, mqtt })
    }

    pub fn start(self, lines: Vec<Arc<LabLine>>) -> anyhow::Result<Running> {
        let mut running = Running::default();
        if self.http.is_none() && self.history.is_none() && self.mqtt.is_none() {
            return Ok(running);
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("services")
            .enable_all()
            .build()?;
        let handle = running.runtime.insert(runtime).handle().clone();
        let _on_their_thread = handle.enter();
        if let Some((history, retention)) = &self.history {
            running.recorders = lines
                .iter()
                .map(|line| history.record(&line.name, &line.monitor, *retention))
                .collect();
        }
        let lab = Arc::new(Lab {
            lines,
            history: self.history.map(|(history, _)| history),
            dir: self.dir,
            transfers: Default::default(),
        });
        if let Some(config) = self.mqtt {
            tokio::spawn(mqtt::bridge(lab.clone(), config));
        }
        if let Some((listener, config)) = self.http {
            note(format_args!("The page is at http://{}/", listener.local_addr()?));
            web::start(listener, config, lab)?;
        }
        Ok(running)
    }
}

impl Running {
    pub async fn finish(mut self) {
        let recorders = std::mem::take(&mut self.recorders).into_iter().map(Recorder::finish);
        let _ = tokio::time::timeout(LAST_COMMIT, futures_util::future::join_all(recorders)).await;
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
