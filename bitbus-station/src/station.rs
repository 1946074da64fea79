//! The application's handle on a running station. Each method that has much to do passes it on.

use crate::contact::SILENCE;
use crate::safety::Trigger;
use crate::shared::Shared;
use crate::{Peer, StationBuilder, clock, control, requests, status};
use bitbus_core::files::{Digest, FileError, FileStore};
use bitbus_core::internal::{clock_reading, lock};
use bitbus_core::objects::Objects;
use bitbus_core::points::{Datum, Values};
use bitbus_core::time::ClockReading;
use bitbus_core::{Cancellation, ConfigError, Error, Failure};
use bitbus_proto::station::StationCounters;
use bitbus_sdlc::Address;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::timeout;
use tokio_util::sync::DropGuard;

/// How long a station that stops waits for each of its backlog and its records. A stalled disk must
/// not keep it from stopping.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// A command as its handler sees it.
pub type Command = bitbus_core::Call<Station>;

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

/// Starting, stopping and looking at it.
impl Station {
    /// Begins to set up the station at `address`.
    pub fn builder(address: Address) -> StationBuilder {
        StationBuilder::new(address)
    }

    /// This station's address.
    pub fn address(&self) -> Address {
        self.shared.settings.address
    }

    /// Its segments and mailboxes. The master can reach a segment whose token it is given.
    pub fn objects(&self) -> &Objects {
        self.shared.remote.objects()
    }

    /// What it has seen on its line.
    pub fn counters(&self) -> StationCounters {
        *lock(&self.shared.counters)
    }

    /// Is cancelled at the station's next reset, before `on_reset` is called, or when it is shut
    /// down.
    pub fn cancellation(&self) -> Cancellation {
        Cancellation::by(self.shared.epoch())
    }

    /// Stops the station and its handlers, and returns once the line is released. It first tries
    /// for up to 10 s to have a trip or the safe state confirmed.
    pub async fn shutdown(&self) {
        self.shutdown_because("the station was stopped", false)
            .await;
    }

    /// Waits until the station is shut down, which may be never.
    pub async fn stopped(&self) {
        self.shared.tasks.wait().await;
    }
}

/// Asking the master.
impl Station {
    /// Whether this station has had a working link to the master in the last 10 s.
    pub fn hears_master(&self) -> bool {
        self.shared.contact.heard_within(SILENCE)
    }

    /// Asks the master's handler for `function`, and returns the body of its response.
    ///
    /// While the master is silent the request is held back. Cancel safe: a request that has not
    /// been fetched is withdrawn.
    ///
    /// # Errors
    ///
    /// - [`Error::NeverSent`] if `args` are too long, the station's quota is used up, or the master
    ///   has not fetched it by the [timeout](StationBuilder::request_timeout), a reset or a stop.
    /// - [`Error::Refused`] if the master has no such handler, or that has failed.
    /// - [`Error::Unknown`] if the master has fetched it, and no response has come by then.
    pub async fn request(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        requests::request(&self.shared, function, args).await
    }

    /// Posts a request that wants no response, and returns once it waits for the next poll. It is
    /// served at most once.
    ///
    /// # Errors
    ///
    /// [`Error::NeverSent`] if `args` are too long, the station's quota is used up, or the master
    /// is not heard before the [timeout](StationBuilder::request_timeout) or a stop.
    pub async fn notify(&self, function: u8, args: &[u8]) -> Result<(), Error> {
        requests::notify(&self.shared, function, args).await
    }

    /// The station with this address. A master with a `lab.toml` also knows names and
    /// `LINE:ADDRESS`.
    pub fn peer(&self, station: impl ToString) -> Peer {
        Peer::new(self.clone(), station.to_string())
    }

    /// The station's time, and whether it is the master's.
    pub fn clock(&self) -> ClockReading {
        clock_reading(self.shared.read_clock())
    }

    /// Asks the master for the time now. By itself, the station asks once a minute.
    ///
    /// # Errors
    ///
    /// As [`request`](Self::request). A master that does not trust its own clock refuses with
    /// [`Failure::CLOCK_UNSET`], and the station's time then no longer counts as synchronised.
    pub async fn synchronise(&self) -> Result<ClockReading, Error> {
        clock::synchronise(&self.shared).await?;
        Ok(self.clock())
    }
}

/// Files and records.
impl Station {
    /// Its file store, if it has one.
    pub fn files(&self) -> Option<&FileStore> {
        self.shared.store.as_ref()
    }

    /// Reads a file of up to 256 MiB from the master's library.
    ///
    /// # Errors
    ///
    /// [`FileError::BadName`] or [`FileError::NotFound`] for the name. It also fails if the file is
    /// too large, changes while it is read, or a [`request`](Self::request) for a part of it fails.
    pub async fn fetch(&self, name: &str) -> Result<Vec<u8>, FileError> {
        requests::fetch(&self.shared, name).await
    }

    /// Copies a file of any size from the master's library into this station's store.
    ///
    /// # Errors
    ///
    /// As [`fetch`](Self::fetch), and if the station has no store or that cannot be written. A file
    /// that it had under this name is then left as it was.
    pub async fn download(&self, name: &str) -> Result<Digest, FileError> {
        requests::download(&self.shared, name).await
    }

    /// Stores a record for the master to collect, and returns its name once it is on the disk.
    ///
    /// The name is the station's time in UTC and `label`, as in
    /// `20260314T092653.589793Z-charge.csv`, with `unsynced-` before the label if the clock is not
    /// synchronised. No record ever replaces another. If the future is dropped, the record is
    /// stored whole or not at all.
    ///
    /// # Errors
    ///
    /// [`FileError::BadName`] if `label` is no file name of up to 180 bytes. It also fails if the
    /// station has no store, or that cannot be written. It does not need the master.
    pub async fn save_record(&self, label: &str, content: &[u8]) -> Result<String, FileError> {
        let shared = &self.shared;
        let store = shared.require_store()?;
        let clock = || self.clock();
        let saver = &shared.record_saver;
        let name = saver
            .save(store, shared.records.as_ref(), &clock, label, content)
            .await?;
        shared.records_changed.notify_one();
        Ok(name)
    }
}

/// Its own points, under the same rules as for the master.
impl Station {
    /// Writes a point as the master would: within its range, through its `on_write`, and not
    /// against an interlock. Returns the value now held.
    ///
    /// The safe state stops code that was running before it, unless that code asked for it. Such
    /// code can write only its safe value to a point that has one, until the master asks for
    /// something new. If nobody asked for the safe state, a person must reset its alarm first. The
    /// handle that a later command is given, and its clones, are not held back.
    ///
    /// # Errors
    ///
    /// Nothing was written if there is no such point, or if the failure's code is
    /// [`READ_ONLY`](Failure::READ_ONLY), [`OUT_OF_RANGE`](Failure::OUT_OF_RANGE),
    /// [`INTERLOCKED`](Failure::INTERLOCKED) for a trip or the safe state, or
    /// [`BUSY`](Failure::BUSY) while the station stops. With [`UNFINISHED`](Failure::UNFINISHED) it
    /// may have been: the hook timed out, the value reads back beyond its tolerance, or a kept
    /// value could not be saved. Any other failure is the hook's.
    pub async fn write(&self, point: &str, value: impl Into<Datum>) -> Result<Datum, Failure> {
        control::write(self, point, value.into()).await
    }

    /// Writes several points in order, and returns the values now held.
    ///
    /// Nothing is written unless all may be. It stops if a point reads back far from its value, or
    /// the safe state begins.
    ///
    /// # Errors
    ///
    /// As [`write`](Self::write). A failure after the first write has the code
    /// [`Failure::UNFINISHED`], and says how far it came.
    pub async fn write_all(&self, values: &Values) -> Result<Values, Failure> {
        control::write_all(self, values).await
    }

    /// Goes to the safe state now, and returns once each safe value has been tried.
    ///
    /// # Errors
    ///
    /// [`Failure::UNFINISHED`] if a safe value was not confirmed. It goes on being tried.
    pub async fn make_safe(&self) -> Result<(), Failure> {
        let cause = "the application asked for it";
        self.shared
            .safeguards
            .make_safe(Trigger::Station, cause)
            .await
    }

    /// Does what the command `reset_interlocks` does: arms each tripped interlock whose cause has
    /// gone, and ends the safe state's alarm. It switches nothing back on, but unlike that command
    /// it lets the application do so.
    ///
    /// # Errors
    ///
    /// [`Failure::INTERLOCKED`], naming each interlock whose cause lasts or whose outputs are not
    /// confirmed. The others are armed all the same.
    pub async fn reset_interlocks(&self) -> Result<(), Failure> {
        self.shared.safeguards.reset_all().await?;
        self.shared.safeguards.note_command();
        Ok(())
    }

    /// Whether an instrument has yet to confirm what the safe state or a tripped interlock wants.
    pub fn is_safe_state_unconfirmed(&self) -> bool {
        self.shared.safeguards.lacks_proof()
    }

    /// The name of an interlock that is tripped, if any is.
    pub fn tripped_interlock(&self) -> Option<&str> {
        self.shared.safeguards.tripped().map(control::intern)
    }
}

// Not public API: for a station that a `station.toml` describes.
impl Station {
    /// Takes the points, interlocks, safety and named commands of `builder`, with no moment in
    /// which the bench is not guarded. Trips, the safe state and kept values go on, and nothing is
    /// restored. The builder's other settings are ignored.
    ///
    /// `bitbus-branch` needs it to reload a `station.toml`.
    ///
    /// # Errors
    ///
    /// For a mistake in `builder`, or if the station is stopping. Nothing has changed then.
    #[doc(hidden)]
    pub async fn reconfigure(&self, builder: StationBuilder) -> Result<(), ConfigError> {
        let settings = builder.into_settings()?;
        let layout = settings.layout();
        let safeguards = &self.shared.safeguards;
        safeguards.reload(&settings.declarations, &layout).await?;
        *lock(&self.shared.commands) = settings.commands.into();
        Ok(())
    }

    /// Lists a fault of the station's own at the master, for as long as it lasts. `None` ends it.
    ///
    /// `bitbus-cli` needs it to report a `station.toml` that it cannot reload.
    #[doc(hidden)]
    pub fn report_fault(&self, name: &str, is_alarm: bool, text: Option<&str>) {
        let now = self.shared.settings.initial_clock.now();
        self.shared.status.set_fault(name, is_alarm, text, now);
    }
}

// Not public API: for `bitbus-python`. A script's threads and tasks have no handles of their own,
// so that crate keeps track of when each began, and stops those that a safe state has overruled.
impl Station {
    /// Like [`shutdown`](Self::shutdown), with the words in which the master is told of it.
    ///
    /// `bitbus-python` needs it to say how a script ended.
    #[doc(hidden)]
    pub async fn shutdown_because(&self, cause: &str, is_failure: bool) {
        let shared = &*self.shared;
        let stop = &shared.stop;
        if !stop.is_cancelled() {
            shared.safeguards.begin_stop(cause, is_failure);
            shared.end_epoch();
            stop.run_until_cancelled(shared.safeguards.finish_stop())
                .await;
            stop.run_until_cancelled(status::tell_why_it_stops(shared, is_failure))
                .await;
        }
        stop.cancel();
        self.stopped().await;

        if let Some(backlog) = shared.backlog() {
            let _ = timeout(CLOSE_TIMEOUT, backlog.finish()).await;
        }
        if let Some(records) = &shared.records {
            let _ = timeout(CLOSE_TIMEOUT, records.close()).await;
        }
    }

    /// Begins the safe state because the application has failed, and has the master raise an alarm.
    ///
    /// `bitbus-python` needs it for an exception that nobody catches.
    #[doc(hidden)]
    pub fn fail_safe(&self, cause: &str) {
        self.shared.safeguards.fail(cause);
    }

    /// Has the master raise a warning of the application's, which changes nothing at the bench.
    ///
    /// `bitbus-python` needs it when it cancels an old test that has woken after a safe state.
    #[doc(hidden)]
    pub fn warn_of_exception(&self, text: &str) {
        self.shared.safeguards.warn_of_exception(text);
    }

    /// Tries the point's safe value until it is confirmed, or somebody writes another.
    ///
    /// `bitbus-python` needs it when a script's own write of that value has failed.
    ///
    /// # Errors
    ///
    /// If there is no such point.
    #[doc(hidden)]
    pub fn insist_on_safe_value(&self, point: &str) -> Result<(), Failure> {
        let safeguards = &self.shared.safeguards;
        let table = safeguards.table();
        safeguards.insist(table.find(point)?, "the application's own write failed")
    }

    /// Whether the master has just asked for something, and no safe state has come since.
    ///
    /// `bitbus-python` needs it to let a script's idle loop answer that request.
    #[doc(hidden)]
    pub fn was_just_asked(&self) -> bool {
        self.shared.safeguards.was_just_asked()
    }

    /// Counts each time that the safe state begins.
    ///
    /// `bitbus-python` needs it to note when a thread, task or handler began.
    #[doc(hidden)]
    pub fn safe_states_begun(&self) -> u64 {
        self.shared.safeguards.safe_states()
    }

    /// A handle for code that began when [`safe_states_begun`](Self::safe_states_begun) was this.
    ///
    /// `bitbus-python` needs it to write on behalf of that code.
    #[doc(hidden)]
    pub fn as_of(&self, safe_states: u64) -> Self {
        Self {
            as_of: safe_states,
            ..self.clone()
        }
    }

    /// Why this handle's code may not switch anything on, if it may not.
    ///
    /// `bitbus-python` needs it to cancel such code before it writes.
    #[doc(hidden)]
    pub fn lockout(&self) -> Option<String> {
        self.shared.safeguards.lockout(self.as_of)
    }

    /// Why a tripped interlock would refuse this write.
    ///
    /// `bitbus-python` needs it to ask without writing.
    #[doc(hidden)]
    pub fn interlock_against(&self, point: &str, value: Datum) -> Option<String> {
        let safeguards = &self.shared.safeguards;
        let table = safeguards.table();
        let slot = table.find(point).ok()?;
        let value = slot.point.info.accept(value).ok()?;
        safeguards.interlock_against(slot, &value)
    }
}
