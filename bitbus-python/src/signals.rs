//! Hears of signals through Python's wakeup socket, which needs neither the main thread nor the GIL.
//!
//! Python's C handler writes each signal's number to that socket. A Rust thread reads it, and
//! passes it on to the Python thread that is in `SignalWatch::wait`. After a SIGTERM, the Rust
//! thread also watches whether that one gets to run. If it does not, some call is holding the GIL.

use bitbus_core::internal::lock;
use pyo3::prelude::*;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const SIGTERM: u8 = 15;
const MAX_QUEUED_SIGNALS: usize = 64;
/// How long the GIL may block a SIGTERM before that is reported.
const WARN_AFTER: Duration = Duration::from_secs(1);
/// How much longer until the process is ended. A station tries as long to reach its safe state.
const EXIT_AFTER: Duration = Duration::from_secs(10);
/// The time that the last message gets to be written.
const EXIT_DELAY: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Shared {
    /// A station is running that has safe values to write.
    is_armed: AtomicBool,
    /// Python's thread is in `wait`. With a signal to take, only the GIL can keep it there.
    is_waiting: AtomicBool,
    /// How many signals Python's thread has taken.
    taken: AtomicU64,
}

impl Shared {
    /// Whether all of `time` passes with Python's thread in `wait`, and no more than `taken` taken.
    fn stays_blocked_for(&self, time: Duration, taken: u64) -> bool {
        let deadline = Instant::now() + time;
        while self.is_armed.load(Ordering::SeqCst)
            && self.is_waiting.load(Ordering::SeqCst)
            && self.taken.load(Ordering::SeqCst) == taken
        {
            if Instant::now() >= deadline {
                return true;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        false
    }
}

#[pyclass(frozen, module = "bitbus._native")]
pub struct SignalWatch {
    socket: UnixStream,
    signals: Mutex<Receiver<u8>>,
    shared: Arc<Shared>,
}

#[pymethods]
impl SignalWatch {
    #[new]
    fn new() -> PyResult<Self> {
        let (socket, far_end) = UnixStream::pair()?;
        socket.set_nonblocking(true)?;

        let (sender, signals) = sync_channel(MAX_QUEUED_SIGNALS);
        let shared = Arc::new(Shared::default());
        let for_thread = shared.clone();
        std::thread::Builder::new()
            .name("bitbus signals".to_owned())
            .spawn(move || listen(far_end, &sender, &for_thread))?;

        Ok(Self {
            socket,
            signals: Mutex::new(signals),
            shared,
        })
    }

    /// For `signal.set_wakeup_fd`.
    fn fileno(&self) -> RawFd {
        self.socket.as_raw_fd()
    }

    /// As if the signal had come.
    fn post(&self, number: u8) {
        let _ = (&self.socket).write(&[number]);
    }

    /// Waits for a signal, and gives its number.
    fn wait(&self, py: Python<'_>) -> PyResult<u8> {
        self.shared.is_waiting.store(true, Ordering::SeqCst);
        let number = py.detach(|| lock(&self.signals).recv());
        self.shared.is_waiting.store(false, Ordering::SeqCst);
        self.shared.taken.fetch_add(1, Ordering::SeqCst);
        Ok(number.map_err(std::io::Error::other)?)
    }

    fn set_armed(&self, is_armed: bool) {
        self.shared.is_armed.store(is_armed, Ordering::SeqCst);
    }
}

fn listen(mut socket: UnixStream, signals: &SyncSender<u8>, shared: &Shared) {
    let mut byte = [0];
    while socket.read_exact(&mut byte).is_ok() {
        let [number] = byte;
        let taken_before = shared.taken.load(Ordering::SeqCst);
        let _ = signals.try_send(number);
        if number == SIGTERM {
            exit_unless_python_runs(shared, taken_before);
        }
    }
}

/// Drivers are Python, so nothing can be switched off while a call holds the GIL. That is reported,
/// and the process ends as a crash, which the station's next start then knows of.
fn exit_unless_python_runs(shared: &Shared, taken_before: u64) {
    if !shared.stays_blocked_for(WARN_AFTER, taken_before) {
        return;
    }
    report("SIGTERM came, but the safe values must wait for a call that holds Python's GIL\n");

    if shared.stays_blocked_for(EXIT_AFTER, taken_before) {
        report("the safe state is not confirmed: look at the bench\n");
        std::thread::sleep(EXIT_DELAY);
        std::process::exit(1);
    }
}

/// Writes from a thread of its own, since stderr may be stalled.
fn report(text: &'static str) {
    let _ = std::thread::Builder::new().spawn(|| std::io::stderr().write_all(text.as_bytes()));
}
