//! A running station.

use crate::errors::{Unknown, failure_to_exception, invalid, to_exception, unavailable};
use crate::hooks::Running;
use crate::line::{FirstTry, Wiring};
use crate::pending::Pending;
use crate::runtime::Runtime;
use crate::settings::StationSettings;
use crate::values::{Pairs, Plain, from_pairs, to_pairs};
use bitbus::files::FileStore;
use bitbus::points::Datum;
use bitbus::time::ClockReading;
use bitbus::{Address, Failure};
use bitbus_core::internal::{BoxFuture, lock};
use bitbus_service::internal::{Outcome, Problem};
use futures_util::FutureExt;
use futures_util::future::Shared;
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};
use std::time::UNIX_EPOCH;

/// A reset can overtake a write twice: by its safe state, and then itself.
const MAX_SAFE_VALUE_TRIES: u32 = 3;

/// One start of Python's `Station`.
#[pyclass(frozen, module = "bitbus._native")]
pub struct Station {
    runtime: &'static Runtime,
    running: Running,
    /// `None` if the line was opened at the start, and once this has been waited for.
    first_try: Mutex<Option<FirstTry>>,
    goes_safe_on_exit: bool,
    /// Set by the first call of `shut_down`. It gives whether the bench is known to be safe.
    closing: OnceLock<Shared<BoxFuture<bool>>>,
}

/// The station's hooks hold `running` too, and would otherwise keep it running.
impl Drop for Station {
    fn drop(&mut self) {
        let _inside = self.runtime.handle.enter();
        let station = lock(&self.running).take();
        drop(station);
    }
}

/// `is_guarded` if it has interlocks or safe values, which must work with its cable unplugged.
#[pyfunction]
pub fn start_station(
    address: u8,
    line: &Bound<'_, PyAny>,
    dir: Option<PathBuf>,
    is_guarded: bool,
    mut settings: StationSettings,
) -> PyResult<Pending> {
    let running = Running::default();
    let protected = std::mem::take(&mut settings.protected);
    let goes_safe_on_exit = settings.is_safe_on("exit");
    let checked_address = Address::new(address).map_err(invalid)?;
    let mut builder = settings.builder(checked_address, &running)?;
    let runtime = Runtime::current()?;
    let wiring = Wiring::new(line, address)?;

    Pending::spawned(runtime, async move {
        let place = wiring.describe();
        let (line, first_try) = if is_guarded {
            let (line, first_try) = wiring.open_in_background();
            (line, Some(first_try))
        } else {
            (wiring.open().await?, None)
        };

        if let Some(dir) = dir {
            let files = FileStore::open(dir).map_err(unavailable)?;
            files.protect(protected);
            builder = builder.files(files);
        }

        let station = builder.start(line).map_err(invalid)?;
        *lock(&running) = Some(station);
        tracing::info!("station {address} is on {place}");

        Ok(Station {
            runtime,
            running,
            first_try: Mutex::new(first_try),
            goes_safe_on_exit,
            closing: OnceLock::new(),
        })
    })
}

/// Seconds since 1970, and whether they are the master's.
fn clock_for_python(clock: ClockReading) -> (f64, bool) {
    let since_1970 = clock.time.duration_since(UNIX_EPOCH).unwrap_or_default();
    (since_1970.as_secs_f64(), clock.synchronised)
}

/// A safe state or a reset withdraws the writes that wait, so this one is then made again.
async fn write_despite_safe_states(
    station: &bitbus::Station,
    point: &str,
    value: Datum,
) -> Result<Datum, Failure> {
    let mut tries = 1;
    loop {
        let safe_states = station.safe_states_begun();
        let reset_or_closed = station.cancellation();
        let result = station.write(point, value.clone()).await;

        let was_overtaken =
            reset_or_closed.is_cancelled() || station.safe_states_begun() != safe_states;
        if result.is_ok() || !was_overtaken || tries == MAX_SAFE_VALUE_TRIES {
            return result;
        }
        tries += 1;
    }
}

/// Gives whether the bench is known to be safe.
async fn shut_down(
    station: Option<bitbus::Station>,
    cause: Option<String>,
    is_failure: bool,
) -> bool {
    let Some(station) = station else {
        return true;
    };
    match cause {
        Some(cause) => station.shutdown_because(&cause, is_failure).await,
        None => station.shutdown().await,
    }
    !station.is_safe_state_unconfirmed()
}

impl Station {
    /// A forked child must not touch the lock, which one of its parent's threads may have held.
    fn if_running(&self) -> Option<bitbus::Station> {
        self.runtime.check().ok()?;
        lock(&self.running).clone()
    }

    fn running(&self) -> PyResult<bitbus::Station> {
        self.runtime.check()?;
        let closed = || Problem::new(Outcome::NeverSent, "never sent: the station was closed");
        lock(&self.running)
            .clone()
            .ok_or_else(|| to_exception(closed()))
    }
}

#[pymethods]
impl Station {
    /// Waits until its line has been tried once.
    fn first_try(&self) -> PyResult<Pending> {
        let first_try = lock(&self.first_try).take();
        Pending::new(self.runtime, async move {
            match first_try {
                Some(first_try) => first_try.await,
                None => Ok(()),
            }
        })
    }

    /// Writes for code that began after `as_of` safe states. The station refuses if that is barred.
    fn write(&self, point: String, value: Plain, as_of: u64) -> PyResult<Pending> {
        let station = self.running()?.as_of(as_of);
        Pending::new(self.runtime, async move {
            let held = station.write(&point, Datum::from(value)).await;
            held.map(Plain).map_err(failure_to_exception)
        })
    }

    /// If this fails, the station goes on trying, since the script may only print the error.
    fn write_safe_value(&self, point: String, value: Plain) -> PyResult<Pending> {
        let station = self.running()?;
        Pending::new(self.runtime, async move {
            let held = write_despite_safe_states(&station, &point, value.into()).await;
            if held.is_err() {
                station
                    .insist_on_safe_value(&point)
                    .map_err(failure_to_exception)?;
            }
            held.map(Plain).map_err(failure_to_exception)
        })
    }

    fn make_safe(&self) -> PyResult<Pending> {
        let station = self.running()?;
        Pending::new(self.runtime, async move {
            station.make_safe().await.map_err(failure_to_exception)
        })
    }

    /// Why code that began after `as_of` safe states may not switch anything on.
    fn lockout(&self, as_of: u64) -> Option<String> {
        self.if_running()?.as_of(as_of).lockout()
    }

    /// Begins the safe state with an alarm, and does not wait for it.
    fn fail_safe(&self, cause: &str) {
        let _inside = self.runtime.handle.enter();
        if let Some(station) = self.if_running() {
            station.fail_safe(cause);
        }
    }

    /// Has the master raise a warning, which changes nothing at the bench.
    fn warn_of_exception(&self, text: &str) {
        let _inside = self.runtime.handle.enter();
        if let Some(station) = self.if_running() {
            station.warn_of_exception(text);
        }
    }

    /// Whether the master has just asked for something, and no safe state has come since.
    fn was_just_asked(&self) -> bool {
        self.if_running()
            .is_some_and(|station| station.was_just_asked())
    }

    fn reset_interlocks(&self) -> PyResult<Pending> {
        let station = self.running()?;
        Pending::new(self.runtime, async move {
            station
                .reset_interlocks()
                .await
                .map_err(failure_to_exception)?;
            Ok(())
        })
    }

    fn save_record(&self, label: String, content: &[u8]) -> PyResult<Pending> {
        let station = self.running()?;
        let content = content.to_vec();
        Pending::spawned(self.runtime, async move {
            station
                .save_record(&label, &content)
                .await
                .map_err(to_exception)
        })
    }

    fn fetch(&self, name: String) -> PyResult<Pending> {
        let station = self.running()?;
        Pending::new(self.runtime, async move {
            station.fetch(&name).await.map_err(to_exception)
        })
    }

    fn read_peer(&self, station: String, point: String) -> PyResult<Pending> {
        let peer = self.running()?.peer(station);
        Pending::new(self.runtime, async move {
            peer.read(&point).await.map(Plain).map_err(to_exception)
        })
    }

    fn write_peer(&self, station: String, point: String, value: Plain) -> PyResult<Pending> {
        let peer = self.running()?.peer(station);
        Pending::new(self.runtime, async move {
            let held = peer.write(&point, Datum::from(value)).await;
            held.map(Plain).map_err(to_exception)
        })
    }

    fn call_peer(&self, station: String, command: String, arguments: Pairs) -> PyResult<Pending> {
        let peer = self.running()?.peer(station);
        let arguments = from_pairs(arguments);
        Pending::new(self.runtime, async move {
            let results = peer.call(&command, &arguments).await;
            results.map(to_pairs).map_err(to_exception)
        })
    }

    fn synchronise(&self) -> PyResult<Pending> {
        let station = self.running()?;
        Pending::new(self.runtime, async move {
            let clock = station.synchronise().await;
            clock.map(clock_for_python).map_err(to_exception)
        })
    }

    fn clock(&self) -> PyResult<(f64, bool)> {
        Ok(clock_for_python(self.running()?.clock()))
    }

    fn hears_master(&self) -> PyResult<bool> {
        Ok(self.running()?.hears_master())
    }

    fn tripped_interlock(&self) -> PyResult<Option<String>> {
        Ok(self.running()?.tripped_interlock().map(str::to_owned))
    }

    fn is_closed(&self) -> bool {
        self.if_running().is_none()
    }

    /// How many safe states have begun. Closing changes it too, so that sleeping code notices.
    fn safe_states(&self) -> u64 {
        match self.if_running() {
            Some(station) => station.safe_states_begun(),
            None => u64::MAX,
        }
    }

    /// Why a tripped interlock would refuse this write.
    fn forbids(&self, point: &str, value: Plain) -> Option<String> {
        self.if_running()?.interlock_against(point, value.into())
    }

    /// Whether its shutdown has begun, and writes the safe values.
    fn closes_safe(&self) -> bool {
        self.goes_safe_on_exit && self.closing.get().is_some()
    }

    /// The first call begins the shutdown, and every call waits for that one, as after Ctrl-C.
    /// Handlers can write until it is over.
    #[pyo3(signature = (cause = None, is_failure = false))]
    fn shut_down(&self, cause: Option<String>, is_failure: bool) -> PyResult<Pending> {
        self.runtime.check()?;
        let station = lock(&self.running).clone();
        let closing = self.closing.get_or_init(|| {
            let task = self
                .runtime
                .handle
                .spawn(shut_down(station, cause, is_failure));
            // A shutdown that has panicked has confirmed nothing.
            let is_safe = task.map(|joined| joined.unwrap_or(false));
            is_safe.boxed().shared()
        });

        let is_safe = closing.clone();
        Pending::new(self.runtime, async move {
            if is_safe.await {
                return Ok(());
            }
            Err(Unknown::new_err(
                "the safe state is not confirmed: look at the bench",
            ))
        })
    }

    /// Drops the station after its shutdown, which frees its directory.
    fn release(&self, py: Python<'_>) {
        let station = lock(&self.running).take();
        py.detach(|| {
            let _inside = self.runtime.handle.enter();
            drop(station);
        });
    }
}
