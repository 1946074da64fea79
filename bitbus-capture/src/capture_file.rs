//! A live line's frames as pcap, written by a thread of its own.

use crate::error::Error;
use crate::pcap_writer::PcapWriter;
use bitbus::line::{Line, Tap, Traffic};
use bitbus::time::WallClock;
use bitbus::wire::Frame;
use std::fs::File;
use std::io::BufWriter;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;
use std::time::{SystemTime, UNIX_EPOCH};

/// Frames that may wait for the disk: a second of the fastest line.
const MOST_WAITING: usize = 16_384;

/// `None` ends the file: the tap may outlive it, so the channel never closes by itself.
type Stamped = Option<(SystemTime, Box<Frame>)>;

/// Dropping it completes the file.
pub struct CaptureFile {
    frames: SyncSender<Stamped>,
    writer: Option<JoinHandle<()>>,
}

impl CaptureFile {
    /// Writes the good frames of `line` to `file`, which is at `path`. With `may_wait`, as on
    /// simulated time, the line waits for the disk and no frame is dropped.
    pub fn tap(
        line: impl Line,
        file: File,
        path: PathBuf,
        clock: WallClock,
        may_wait: bool,
    ) -> Result<(Box<dyn Line>, Self), Error> {
        let (pcap, (frames, waiting)) =
            (PcapWriter::new(BufWriter::new(file))?, sync_channel(MOST_WAITING));
        let writer = std::thread::spawn(move || {
            if let Err(error) = write(pcap, &waiting) {
                tracing::warn!("the capture {} ends here: {error}", path.display());
            }
        });
        let (sender, mut has_warned) = (frames.clone(), false);
        let tapped = Tap::new(line, move |traffic| {
            let (Traffic::Sent(frame) | Traffic::Received(frame)) = traffic else { return };
            match sender.try_send(Some((clock.now(), Box::new(frame.clone())))) {
                Err(TrySendError::Full(frame)) if may_wait => drop(sender.send(frame)),
                Err(TrySendError::Full(_)) if !std::mem::replace(&mut has_warned, true) => {
                    tracing::warn!("the capture's disk is too slow, so frames are missing from it");
                }
                _ => {}
            }
        });
        Ok((Box::new(tapped), Self { frames, writer: Some(writer) }))
    }
}

/// Flushes whenever nothing waits, so that the file can be read while it grows.
fn write(mut pcap: PcapWriter<BufWriter<File>>, waiting: &Receiver<Stamped>) -> Result<(), Error> {
    loop {
        let next = match waiting.try_recv() {
            Ok(next) => next,
            Err(_) => pcap.flush().map(|()| waiting.recv().unwrap_or(None))?,
        };
        let Some((time, frame)) = next else { return pcap.flush() };
        pcap.write(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64(), &frame)?;
    }
}

impl Drop for CaptureFile {
    fn drop(&mut self) {
        let _ = self.frames.send(None);
        let _ = self.writer.take().map(JoinHandle::join);
    }
}
