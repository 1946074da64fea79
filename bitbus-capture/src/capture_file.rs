//! A live line's frames as pcap, written by a thread of its own.

use crate::error::Error;
use crate::pcap_writer::PcapWriter;
use bitbus::line::{Line, Tap, Traffic};
use bitbus::time::WallClock;
use bitbus::wire::Frame;
use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Frames that may wait for the disk: a second of the fastest line.
const MAX_WAITING: usize = 16_384;
/// Time for a working disk to refuse a bad name. A later failure is only logged.
const OPEN_PATIENCE: Duration = Duration::from_millis(250);
const CLOSE_PATIENCE: Duration = Duration::from_secs(1);

/// `None` only wakes the writer.
type Stamped = Option<(SystemTime, Box<Frame>)>;

/// When the caller waits for the disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waits {
    /// For a moment at most, as the file is made and completed. A station or a master must go on.
    Never,
    /// For as long as it takes to make the file and to complete it.
    AtBothEnds,
    /// For each frame too, as on simulated time, so that none is dropped.
    Always,
}

#[derive(Default)]
struct Shared {
    dropped: AtomicU64,
    /// The tap may outlive the file, so the channel never closes by itself.
    is_closed: AtomicBool,
}

/// Dropping it completes the file.
pub struct CaptureFile {
    frames: SyncSender<Stamped>,
    shared: Arc<Shared>,
    /// Closes when the writer has ended.
    finished: std::sync::Mutex<Receiver<()>>,
    waits: Waits,
}

impl CaptureFile {
    /// Writes the good frames of `line` to a new file at `path`.
    pub fn tap(
        line: impl Line,
        path: PathBuf,
        clock: WallClock,
        waits: Waits,
    ) -> io::Result<(Box<dyn Line>, Self)> {
        let (frames, waiting) = sync_channel(MAX_WAITING);
        let (tell_opened, opened) = sync_channel(1);
        let (running, finished) = sync_channel(0);
        let shared = Arc::new(Shared::default());
        let writer = Writer {
            path,
            waiting,
            shared: shared.clone(),
        };
        std::thread::Builder::new()
            .name("capture".into())
            .spawn(move || {
                writer.run(&tell_opened);
                drop(running);
            })?;
        let patience = if waits == Waits::Never {
            OPEN_PATIENCE
        } else {
            Duration::MAX
        };
        if let Ok(Err(error)) = opened.recv_timeout(patience) {
            return Err(error);
        }
        let file = Self {
            frames: frames.clone(),
            shared: shared.clone(),
            finished: finished.into(),
            waits,
        };
        let tapped = Tap::new(line, move |traffic| {
            let (Traffic::Sent(frame) | Traffic::Received(frame)) = traffic else {
                return;
            };
            if shared.is_closed.load(Ordering::Relaxed) {
                return;
            }
            match frames.try_send(Some((clock.now(), Box::new(frame.clone())))) {
                Err(TrySendError::Full(frame)) if waits == Waits::Always => {
                    drop(frames.send(frame))
                }
                Err(TrySendError::Full(_)) => shared.count_dropped(),
                _ => {}
            }
        });
        Ok((Box::new(tapped), file))
    }
}

impl Shared {
    fn count_dropped(&self) {
        if self.dropped.fetch_add(1, Ordering::Relaxed) == 0 {
            tracing::warn!("the capture's disk is too slow, so frames are missing from it");
        }
    }
}

struct Writer {
    path: PathBuf,
    waiting: Receiver<Stamped>,
    shared: Arc<Shared>,
}

impl Writer {
    fn run(self, opened: &SyncSender<io::Result<()>>) {
        match File::create(&self.path) {
            Ok(file) => {
                let _ = opened.send(Ok(()));
                if let Err(error) = self.write(file) {
                    report_end(&self.path, error);
                }
            }
            Err(error) => {
                let cause = error.to_string();
                if opened.send(Err(error)).is_err() {
                    report_end(&self.path, cause);
                }
            }
        }
    }

    /// Flushes whenever nothing waits, so that the file can be read while it grows.
    fn write(&self, file: File) -> Result<(), Error> {
        let mut pcap = PcapWriter::new(BufWriter::new(file))?;
        let mut next = None;
        loop {
            // Read first: every frame that came before the end is then in the channel.
            let is_closed = self.shared.is_closed.load(Ordering::Acquire);
            for (time, frame) in next.into_iter().chain(self.waiting.try_iter().flatten()) {
                let seconds = SystemTime::duration_since(&time, UNIX_EPOCH).unwrap_or_default();
                pcap.write(seconds.as_secs_f64(), &frame)?;
            }
            pcap.flush()?;
            if let dropped @ 1.. = self.shared.dropped.swap(0, Ordering::Relaxed) {
                tracing::warn!(
                    "{dropped} frames are missing from the capture {}",
                    self.path.display()
                );
            }
            if is_closed {
                return Ok(());
            }
            next = if self.shared.is_closed.load(Ordering::Acquire) {
                None
            } else {
                self.waiting.recv().unwrap_or(None)
            };
        }
    }
}

fn report_end(path: &Path, cause: impl std::fmt::Display) {
    tracing::warn!("the capture {} ends here: {cause}", path.display());
}

impl Drop for CaptureFile {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Release);
        let _ = self.frames.try_send(None);
        let patience = if self.waits == Waits::Never {
            CLOSE_PATIENCE
        } else {
            Duration::MAX
        };
        let Ok(finished) = self.finished.get_mut() else {
            return;
        };
        if finished.recv_timeout(patience) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            tracing::warn!("the capture's disk does not answer, so its last frames are missing");
        }
    }
}
