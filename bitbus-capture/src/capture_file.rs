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
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError, sync_channel};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Frames that may wait for the disk: a second of the fastest line.
const MAX_WAITING: usize = 16_384;
/// Time for a working disk to refuse a bad name. A later failure is only logged.
const OPEN_TIMEOUT: Duration = Duration::from_millis(250);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// What the writer's thread is sent.
enum Message {
    Frame {
        time: SystemTime,
        frame: Box<Frame>,
    },
    /// Has it look at `is_closed`.
    Wake,
}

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

impl Waits {
    /// How long to wait at either end, where `moment` is the most that is no hindrance.
    fn limit(self, moment: Duration) -> Duration {
        match self {
            Self::Never => moment,
            Self::AtBothEnds | Self::Always => Duration::MAX,
        }
    }
}

#[derive(Default)]
struct Shared {
    /// Frames that found the queue full since the writer last logged their number.
    dropped: AtomicU64,
    /// The tap may outlive the file, so the channel never closes by itself.
    is_closed: AtomicBool,
}

/// Dropping it completes the file.
pub struct CaptureFile {
    frames: SyncSender<Message>,
    shared: Arc<Shared>,
    /// Closes when the writer has ended. The mutex only makes this type `Sync`.
    finished: std::sync::Mutex<Receiver<()>>,
    waits: Waits,
}

impl CaptureFile {
    /// Writes the good frames of `line` to a new file at `path`.
    ///
    /// # Errors
    ///
    /// If the file cannot be created, or its thread cannot be started.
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
        if let Ok(Err(error)) = opened.recv_timeout(waits.limit(OPEN_TIMEOUT)) {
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
            let message = Message::Frame {
                time: clock.now(),
                frame: Box::new(frame.clone()),
            };
            if waits == Waits::Always {
                let _ = frames.send(message);
            } else if let Err(TrySendError::Full(_)) = frames.try_send(message) {
                shared.count_dropped();
            }
        });
        Ok((Box::new(tapped), file))
    }
}

impl Shared {
    fn count_dropped(&self) {
        let dropped_before = self.dropped.fetch_add(1, Ordering::Relaxed);
        if dropped_before == 0 {
            tracing::warn!("the capture's disk is too slow, so frames are missing from it");
        }
    }
}

struct Writer {
    path: PathBuf,
    waiting: Receiver<Message>,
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
        let mut woken_by = None;
        loop {
            // Read first: every frame that came before the end is then in the channel.
            let is_closed = self.shared.is_closed.load(Ordering::Acquire);
            for message in woken_by.take().into_iter().chain(self.waiting.try_iter()) {
                if let Message::Frame { time, frame } = message {
                    let since_1970 = time.duration_since(UNIX_EPOCH).unwrap_or_default();
                    pcap.write(since_1970.as_secs_f64(), &frame)?;
                }
            }
            pcap.flush()?;

            let dropped = self.shared.dropped.swap(0, Ordering::Relaxed);
            if dropped > 0 {
                let path = self.path.display();
                tracing::warn!("{dropped} frames are missing from the capture {path}");
            }
            if is_closed {
                return Ok(());
            }
            // If it has been closed meanwhile, the loop above may have taken the wake-up.
            if !self.shared.is_closed.load(Ordering::Acquire) {
                woken_by = self.waiting.recv().ok();
            }
        }
    }
}

fn report_end(path: &Path, cause: impl std::fmt::Display) {
    tracing::warn!("the capture {} ends here: {cause}", path.display());
}

impl Drop for CaptureFile {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, Ordering::Release);
        let _ = self.frames.try_send(Message::Wake);
        let Ok(finished) = self.finished.get_mut() else {
            return;
        };
        let outcome = finished.recv_timeout(self.waits.limit(CLOSE_TIMEOUT));
        if outcome == Err(RecvTimeoutError::Timeout) {
            tracing::warn!("the capture's disk does not answer, so its last frames are missing");
        }
    }
}
