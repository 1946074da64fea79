//! Starts a service in two steps, so that what can fail does so before the first frame is sent.

use crate::config::{Config, HttpConfig};
use crate::error::Error;
use crate::lab::{Lab, Recording, ServedLine};
use crate::notices::Notices;
use crate::reload::{InForce, Reloader};
use crate::runtime::ServiceThread;
use crate::service::{Listening, Service};
use crate::web::{Backend, Keys};
use crate::{export, forward, health, mqtt, web};
use bitbus::alarms::AlarmBoard;
use bitbus::history::{History, Retention};
use bitbus::time::WallClock;
use bitbus_common::task;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::runtime::Handle;

/// A service that has its port and its history, and no lines yet.
pub struct PendingService {
    dir: PathBuf,
    http: Option<BoundPort>,
    history: Option<OpenHistory>,
    /// Without one, the service makes a plain one in memory.
    board: Option<AlarmBoard>,
    stores_alarms: bool,
}

/// What HTTP needs that could fail. Nothing is accepted on the port yet.
struct BoundPort {
    listener: TcpListener,
    config: HttpConfig,
    keys: Keys,
}

struct OpenHistory {
    store: History,
    retention: Retention,
}

pub(crate) fn create_dir(dir: &Path) -> Result<(), Error> {
    std::fs::create_dir_all(dir).map_err(|error| Error::Directory {
        path: dir.to_owned(),
        error,
    })
}

impl PendingService {
    /// Binds the port, creates `dir`, and opens the history. `http` must have been checked.
    ///
    /// # Errors
    ///
    /// [`Error::Listen`], [`Error::Directory`] or [`Error::History`] for those three steps, and
    /// [`Error::Config`] for idempotency keys that a newer bitbus wrote.
    pub fn open(
        dir: &Path,
        http: Option<HttpConfig>,
        retention: Option<Retention>,
    ) -> Result<Self, Error> {
        let http = match http {
            Some(config) => Some(BoundPort::bind(config, dir)?),
            None => None,
        };
        create_dir(dir)?;
        let history = match retention {
            Some(retention) => Some(OpenHistory {
                store: History::open_or_replace(dir.join(export::FILE_NAME))?,
                retention,
            }),
            None => None,
        };
        Ok(Self {
            dir: dir.to_owned(),
            http,
            history,
            board: None,
            stores_alarms: false,
        })
    }

    /// Stores the alarms in its directory. Otherwise they are in memory.
    pub(crate) fn storing_alarms(mut self) -> Result<Self, Error> {
        self.board = Some(AlarmBoard::builder().directory(&self.dir).start()?);
        self.stores_alarms = true;
        Ok(self)
    }

    /// Holds the alarms in memory, dated by `clock`.
    ///
    /// # Errors
    ///
    /// None at present: only a board that is stored can fail to start.
    pub fn dating_alarms(mut self, clock: WallClock) -> Result<Self, Error> {
        self.board = Some(AlarmBoard::builder().clock(clock).start()?);
        Ok(self)
    }

    /// Serves these lines. Their names, and those of their stations, must have been checked.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the system refuses a thread, or the directory cannot be opened.
    pub fn start(self, lines: Vec<ServedLine>) -> Result<Service, Error> {
        self.start_with(lines, None)
    }

    /// With `in_force`, the service owns the masters, and runs the rest of their configuration too.
    pub(crate) fn start_with(
        self,
        lines: Vec<ServedLine>,
        in_force: Option<InForce>,
    ) -> Result<Service, Error> {
        let dir = self.dir;
        let config = in_force.as_ref().map(|in_force| &in_force.config);
        let needs_thread = self.http.is_some() || self.history.is_some() || self.stores_alarms;
        let thread = if needs_thread {
            Some(ServiceThread::start()?)
        } else {
            None
        };
        let runtime = ServiceThread::runtime_or_current(thread.as_ref());

        let board = match self.board {
            Some(board) => board,
            None => AlarmBoard::builder().start()?,
        };
        let recording = self.history.map(|history| Recording {
            store: history.store,
            path: dir.join(export::FILE_NAME),
            retention: history.retention,
            runtime: runtime.clone(),
        });
        let lab = Arc::new(Lab::new(board, recording));
        let stop_on_drop = lab.stop.clone().drop_guard();

        // Forwarding must come before the lines, whose recorders start at once.
        if let Some(config) = config {
            let history = lab.history.as_ref().map(|history| &history.store);
            forward::start(history, &config.forwards, &lab.board, &runtime);
        }
        for line in lines {
            lab.add_line(line);
        }

        let notices = Arc::new(Notices::new(lab.clone(), runtime.clone()));
        if let Some(config) = config {
            notices.configure(&config.notices);
        }
        start_mqtt(&lab, config, &runtime);
        if needs_thread {
            health::start(&lab, &dir, &runtime);
        }

        let reloader =
            in_force.map(|in_force| Reloader::new(in_force, lab.clone(), notices.clone()));
        let backend = Backend {
            lab,
            notices,
            reloader,
            dir,
        };
        let http = match self.http {
            Some(port) => Some(port.serve(&backend, &runtime)?),
            None => None,
        };
        Ok(Service {
            backend,
            thread,
            http,
            directory_lock: None,
            _stop_on_drop: stop_on_drop,
        })
    }
}

fn start_mqtt(lab: &Arc<Lab>, config: Option<&Config>, runtime: &Handle) {
    if let Some(broker) = config.and_then(|config| config.mqtt.clone()) {
        task::spawn_on(runtime, mqtt::run_bridge(lab.clone(), broker));
    } else {
        // An earlier run may have had a broker, and left its alarm raised.
        lab.board.clear(&mqtt::subject());
    }
}

impl BoundPort {
    fn bind(config: HttpConfig, dir: &Path) -> Result<Self, Error> {
        let address = config.listen.0;
        let listener =
            TcpListener::bind(address).map_err(|error| Error::Listen { address, error })?;
        Ok(Self {
            listener,
            config,
            keys: Keys::open(dir)?,
        })
    }

    fn serve(self, backend: &Backend, runtime: &Handle) -> Result<Listening, Error> {
        let _in_its_runtime = runtime.enter();
        let address = self.listener.local_addr()?;
        let state = backend.start_state(self.config, self.keys)?;
        let server = web::start(self.listener, state.clone())?;
        Ok(Listening {
            address,
            server,
            state,
        })
    }
}
