//! Starting in two steps, so that what can fail does so before the first frame is sent.

use crate::config::HttpConfig;
use crate::error::Error;
use crate::lab::{Lab, Recording, ServedLine};
use crate::notices::Notices;
use crate::reload::{InForce, Reloader};
use crate::service::{Listening, Service, ServicesRuntime};
use crate::web::Keys;
use crate::{export, forward, health, mqtt, web};
use bitbus::alarms::AlarmBoard;
use bitbus::history::{History, Retention};
use bitbus::time::WallClock;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::runtime::Handle;

/// A service that has its port and its history, and no lines yet.
pub struct PendingService {
    dir: PathBuf,
    http: Option<(TcpListener, HttpConfig, Keys)>,
    history: Option<(History, Retention)>,
    board: Option<AlarmBoard>,
    stores_alarms: bool,
}

pub(crate) fn create_dir(dir: &Path) -> Result<(), Error> {
    std::fs::create_dir_all(dir).map_err(|error| Error::Directory {
        path: dir.to_owned(),
        error,
    })
}

impl PendingService {
    /// `http` must have been checked.
    pub fn open(
        dir: &Path,
        http: Option<HttpConfig>,
        retention: Option<Retention>,
    ) -> Result<Self, Error> {
        let listen = |config: HttpConfig| match TcpListener::bind(config.listen.0) {
            Ok(listener) => Ok((listener, config, Keys::open(dir)?)),
            Err(error) => Err(Error::Listen {
                address: config.listen.0,
                error,
            }),
        };
        let http = http.map(listen).transpose()?;
        create_dir(dir)?;
        let history = retention
            .map(|retention| {
                History::open_or_replace(dir.join(export::FILE_NAME))
                    .map(|history| (history, retention))
            })
            .transpose()?;
        Ok(Self {
            dir: dir.to_owned(),
            http,
            history,
            board: None,
            stores_alarms: false,
        })
    }

    /// Keeps the alarms in its directory. Otherwise they are in memory.
    pub(crate) fn storing_alarms(self) -> Result<Self, Error> {
        let board = Some(AlarmBoard::builder().directory(&self.dir).start()?);
        Ok(Self {
            board,
            stores_alarms: true,
            ..self
        })
    }

    /// Keeps the alarms in memory, dated by `clock`.
    pub fn dating_alarms(self, clock: WallClock) -> Result<Self, Error> {
        Ok(Self {
            board: Some(AlarmBoard::builder().clock(clock).start()?),
            ..self
        })
    }

    /// The names of lines and stations must have been checked.
    pub fn start(self, lines: Vec<ServedLine>) -> Result<Service, Error> {
        self.start_with(lines, None)
    }

    pub(crate) fn start_with(
        self,
        lines: Vec<ServedLine>,
        in_force: Option<InForce>,
    ) -> Result<Service, Error> {
        let Self {
            dir,
            http,
            history,
            board,
            stores_alarms,
        } = self;
        let config = in_force.as_ref().map(|it| &it.config);
        let has_work = http.is_some() || history.is_some() || stores_alarms;
        let runtime = has_work.then(ServicesRuntime::start).transpose()?;
        let services = runtime
            .as_ref()
            .and_then(ServicesRuntime::handle)
            .unwrap_or_else(Handle::current);
        let lab = Arc::new(Lab {
            lines: Default::default(),
            permits: Default::default(),
            history: history.map(|(store, retention)| Recording {
                store,
                path: dir.join(export::FILE_NAME),
                retention,
                runtime: services.clone(),
            }),
            board: board.map_or_else(|| AlarmBoard::builder().start(), Ok)?,
            transfers: Default::default(),
            stop: Default::default(),
        });
        let _keeps_running = lab.stop.clone().drop_guard();
        if let Some(config) = config {
            forward::start(
                lab.history.as_ref().map(|it| &it.store),
                &config.forwards,
                &lab.board,
                &services,
            );
        }
        lines.into_iter().for_each(|line| lab.add_line(line));
        let notices = Arc::new(Notices::new(lab.clone(), services.clone()));
        config.inspect(|config| notices.configure(&config.notices));
        match config.and_then(|config| config.mqtt.clone()) {
            Some(broker) => drop(services.spawn(mqtt::run_bridge(lab.clone(), broker))),
            None => lab.board.clear(&mqtt::subject()),
        }
        if has_work {
            services.spawn(health::leave_signs_of_life(lab.board.clone()));
            services.spawn(health::watch_lines(lab.clone()));
            services.spawn(health::watch_disk(lab.clone(), dir.clone()));
        }
        let reloader = in_force.map(|it| Reloader::new(it, lab.clone(), notices.clone()));
        let _on_its_thread = services.enter();
        let parts = web::Parts {
            lab,
            notices,
            reloader,
            dir,
        };
        let serve = |(listener, config, keys): (TcpListener, _, _)| {
            let (address, state) = (listener.local_addr()?, parts.state(config, keys)?);
            Ok::<_, Error>(Listening {
                address,
                server: web::start(listener, state.clone())?,
                state,
            })
        };
        let http = http.map(serve).transpose()?;
        Ok(Service {
            parts,
            runtime,
            http,
            directory_lock: None,
            _keeps_running,
        })
    }
}
