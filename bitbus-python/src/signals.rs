//! Hears of signals through Python's wakeup socket, which needs neither the main thread nor the GIL.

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
const MAX_WAITING: usize = 64;
/// As long as a station tries to reach its safe state.
const PATIENCE: Duration = Duration::from_secs(10);
const WARN_AFTER: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Shared {
    is_armed: AtomicBool,
    /// Python's thread is in `wait`. With a signal to take, only the GIL can keep it there.
    is_waiting: AtomicBool,
    taken: AtomicU64,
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
        let (sender, signals) = sync_channel(MAX_WAITING);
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
    let mut number = [0];
    while socket.read_exact(&mut number).is_ok() {
        let taken = shared.taken.load(Ordering::SeqCst);
        let _ = signals.try_send(number[0]);
        if number[0] == SIGTERM {
            exit_unless_python_runs(shared, taken);
        }
    }
}

/// Drivers are Python, so nothing can be switched off while a call holds the GIL. That is told, and
/// the process ends as a crash, which the station's next start reports.
fn exit_unless_python_runs(shared: &Shared, taken: u64) {
    let stays_stuck_for = |time: Duration| {
        let end = Instant::now() + time;
        while shared.is_armed.load(Ordering::SeqCst)
            && shared.is_waiting.load(Ordering::SeqCst)
            && shared.taken.load(Ordering::SeqCst) == taken
        {
            if Instant::now() >= end {
                return true;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        false
    };
    if !stays_stuck_for(WARN_AFTER) {
        return;
    }
    tell("SIGTERM came, but the safe values must wait for a call that holds Python's GIL\n");
    if stays_stuck_for(PATIENCE) {
        tell("the safe state is not confirmed: look at the bench\n");
        std::thread::sleep(WARN_AFTER);
        std::process::exit(1);
    }
}

/// From a thread, since stderr may be stalled.
fn tell(text: &'static str) {
    let _ = std::thread::Builder::new().spawn(|| std::io::stderr().write_all(text.as_bytes()));
}
