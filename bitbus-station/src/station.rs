//! A station and what it holds. Its handlers take a [`Station`], so these types contain each other.

use crate::Registers;
use crate::backlog::Backlog;
use crate::contact::Contact;
use crate::records::Keeper;
use crate::safety::{Declarations, Safeguards};
use bitbus_core::files::FileStore;
use bitbus_core::internal::{BoxFuture, FileServer, Handlers, RemoteAccess, Tasks, Timebase, lock};
use bitbus_core::message::{BufferSize, Message, Response};
use bitbus_core::objects::{Objects, Quota};
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::time::WallClock;
use bitbus_core::{Failure, HandlerResult};
use bitbus_proto::station::{Clock, StationCounters};
use bitbus_sdlc::{Address, Timing};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::Notify;
use tokio_util::sync::{CancellationToken, DropGuard};

/// How long a station that is shut down tries to reach its safe state.
const LAST_TRIES: Duration = Duration::from_secs(10);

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

/// All that is fixed when a station starts.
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
    pub files: Option<FileStore>,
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

/// What the station's tasks and handles have in common.
pub(crate) struct Shared {
    pub settings: Settings,
    pub safeguards: Safeguards,
    pub timing: Timing,
    pub remote: RemoteAccess,
    pub files: Option<FileServer>,
    /// Present if the files are in a directory.
    pub keeper: Option<Keeper>,
    /// Absent if it has no points, or is to keep no samples.
    pub backlog: Option<Backlog>,
    /// Counts the uptime, which is the time of the node and of the clock.
    pub timebase: Timebase,
    pub clock: Mutex<Clock>,
    pub contact: Contact,
    pub counters: Mutex<StationCounters>,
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
        self.shared.settings.files.as_ref()
    }

    /// What it has seen on its line.
    pub fn counters(&self) -> StationCounters {
        *lock(&self.shared.counters)
    }

    /// Stops the station and its handlers, and returns once the line is released.
    pub async fn shutdown(&self) {
        let Shared { settings, safeguards, stop, .. } = &*self.shared;
        let goes_safe = settings.declarations.safety.on_shutdown && !stop.is_cancelled();
        if let Some(safe_state) = safeguards.safe_state.as_ref().filter(|_| goes_safe) {
            // No write may undo it before the end.
            safeguards.table.slots().iter().for_each(|slot| slot.close());
            self.shared.end_epoch();
            let confirmed = safe_state.confirmed(safe_state.begin("the station is stopping"));
            if tokio::time::timeout(LAST_TRIES, confirmed).await.is_err() {
                tracing::error!("the station stops without having reached its safe state");
            }
        }
        stop.cancel();
        self.stopped().await;
        if let Some(state) = &safeguards.state {
            let _ = tokio::time::timeout(Duration::from_secs(1), state.close()).await;
        }
        if let Some(backlog) = &self.shared.backlog {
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
