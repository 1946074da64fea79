//! A station and what it holds. Its handlers take a [`Station`], so these types contain each other.

use crate::Registers;
use crate::backlog::Backlog;
use crate::contact::Contact;
use crate::directory::Files;
use crate::identity::Identity;
use crate::records::Keeper;
use crate::safety::{Declarations, Layout, Safeguards};
use bitbus_core::files::FileStore;
use bitbus_core::internal::{BoxFuture, FileServer, Handlers, RemoteAccess, Tasks, Timebase, lock};
use bitbus_core::message::{BufferSize, Message, Response};
use bitbus_core::objects::{Objects, Quota};
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::time::WallClock;
use bitbus_core::{Failure, HandlerResult};
use bitbus_proto::station::{Clock, StationCounters};
use bitbus_proto::status::Condition;
use bitbus_sdlc::{Address, Timing};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::{Notify, watch};
use tokio_util::sync::{CancellationToken, DropGuard};

/// A command as its handler sees it.
pub type Command = bitbus_core::Call<Station>;

pub(crate) type TaskHandler =
    Box<dyn Fn(Message) -> BoxFuture<Result<Vec<u8>, Response>> + Send + Sync>;
pub(crate) type InlineHandler = Arc<dyn Fn(Command) -> HandlerResult + Send + Sync>;

type NamedHandler =
    Box<dyn Fn(Command, Values) -> BoxFuture<Result<Values, Failure>> + Send + Sync>;

pub(crate) struct NamedCommand {
    pub info: CommandInfo,
    pub handler: NamedHandler,
}

/// What a station starts with. A reload replaces the named commands and the declarations.
pub(crate) struct Settings {
    pub address: Address,
    pub name: String,
    pub buffer: BufferSize,
    pub quota: Quota,
    pub extensions: bool,
    pub read_only: bool,
    pub time_sync: bool,
    pub handler_timeout: Duration,
    pub request_timeout: Duration,
    pub initial_clock: WallClock,
    pub files: Files,
    pub quiet_for: Duration,
    pub backlog_bytes: usize,
    pub handlers: Handlers<Station>,
    /// Each is among `handlers` too, for when it must wait its turn.
    pub inline_handlers: BTreeMap<u8, InlineHandler>,
    pub commands: Vec<NamedCommand>,
    pub declarations: Declarations,
    pub point_timeout: Duration,
    pub queries: BTreeSet<u8>,
    pub tasks: BTreeMap<u8, TaskHandler>,
    pub io: Option<Box<dyn Registers>>,
    pub memory: Option<Box<dyn Registers>>,
    pub on_reset: Option<Box<dyn Fn() + Send + Sync>>,
}

impl Settings {
    pub fn layout(&self) -> Layout {
        Layout {
            commands: self
                .commands
                .iter()
                .map(|command| command.info.clone())
                .collect(),
            point_timeout: self.point_timeout,
            handler_timeout: self.handler_timeout,
        }
    }
}

/// What the station's tasks and handles have in common.
pub(crate) struct Shared {
    pub settings: Settings,
    pub safeguards: Safeguards,
    pub commands: Mutex<Arc<[NamedCommand]>>,
    pub timing: Timing,
    pub remote: RemoteAccess,
    pub store: Option<FileStore>,
    pub files: Option<FileServer>,
    /// Present if the files are in a directory.
    pub keeper: Option<Keeper>,
    /// Absent if it has no points, or is to keep no samples, and for a moment after a reload.
    pub backlog: Mutex<Option<Arc<Backlog>>>,
    /// Counts the uptime, which is the time of the node and of the clock.
    pub timebase: Timebase,
    pub clock: Mutex<Clock>,
    pub contact: Arc<Contact>,
    pub counters: Mutex<StationCounters>,
    pub identity: Identity,
    /// Differs for each start.
    pub run: u64,
    /// It guards something, and has no directory in which to remember that.
    pub is_forgetful: bool,
    /// What the application has reported.
    pub troubles: watch::Sender<Vec<Condition>>,
    /// The link on which a master last asked for the status.
    pub status_asked_on: Mutex<Option<u64>>,
    /// The conditions that it was given then.
    pub conditions_told: watch::Sender<Vec<Condition>>,
    pub sync_wanted: Notify,
    pub record_saved: Notify,
    /// The time in the last record's name, in microseconds.
    pub last_record: Mutex<u64>,
    pub stop: CancellationToken,
    /// A child of `stop`, which each reset cancels and replaces.
    pub epoch: Mutex<CancellationToken>,
    pub tasks: Tasks,
}

impl Shared {
    pub fn epoch(&self) -> CancellationToken {
        lock(&self.epoch).clone()
    }

    /// Cancels all that the handlers have begun.
    pub fn end_epoch(&self) {
        std::mem::replace(&mut *lock(&self.epoch), self.stop.child_token()).cancel();
    }
}

/// A running station. Clones are cheap, and it stops when the last is dropped.
#[derive(Clone)]
#[must_use = "a station stops when its last handle is dropped"]
pub struct Station {
    pub(crate) shared: Arc<Shared>,
    /// How many safe states had begun when the code that has this handle did.
    pub(crate) as_of: u64,
    /// Absent in the handles that the station's own tasks hold.
    pub(crate) _keeps_running: Option<Arc<DropGuard>>,
}

impl Station {
    /// This station's address.
    pub fn address(&self) -> Address {
        self.shared.settings.address
    }

    /// Its segments and mailboxes. The master can reach a segment whose token it is given.
    pub fn objects(&self) -> &Objects {
        self.shared.remote.objects()
    }

    /// Its file store, if it has one.
    pub fn files(&self) -> Option<&FileStore> {
        self.shared.store.as_ref()
    }

    /// What it has seen on its line.
    pub fn counters(&self) -> StationCounters {
        *lock(&self.shared.counters)
    }

    /// Stops the station and its handlers, and returns once the line is released. It first tries
    /// for up to 10 s to have a trip or the safe state confirmed.
    pub async fn shutdown(&self) {
        self.shutdown_because("the station was stopped", false)
            .await;
    }

    /// Like [`shutdown`](Self::shutdown), with the words in which the master is told of it.
    #[doc(hidden)]
    pub async fn shutdown_because(&self, cause: &str, is_failure: bool) {
        let Shared {
            safeguards, stop, ..
        } = &*self.shared;
        if !stop.is_cancelled() {
            safeguards.begin_stop(cause, is_failure);
            self.shared.end_epoch();
            stop.run_until_cancelled(safeguards.finish_stop()).await;
            stop.run_until_cancelled(self.tell_last_news(is_failure))
                .await;
        }
        stop.cancel();
        self.stopped().await;
        let backlog = lock(&self.shared.backlog).clone();
        if let Some(backlog) = backlog {
            let _ = tokio::time::timeout(Duration::from_secs(1), backlog.finish()).await;
        }
        if let Some(keeper) = &self.shared.keeper {
            // A stalled disk must not keep the station from stopping.
            let _ = tokio::time::timeout(Duration::from_secs(1), keeper.close()).await;
        }
    }

    /// Waits until the station is shut down, which may be never.
    pub async fn stopped(&self) {
        self.shared.tasks.wait().await;
    }
}
