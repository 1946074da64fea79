//! `--capture FILE`: a line's frames as pcap, written by a thread of its own.

use crate::capture::PcapOut;
use anyhow::Context;
use bitbus::line::{Line, Tap, Traffic};
use bitbus::time::WallClock;
use bitbus::wire::Frame;
use clap::Args;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::thread::JoinHandle;
use std::time::{SystemTime, UNIX_EPOCH};

/// Frames that may wait for the disk: a second of the fastest line.
const MOST_WAITING: usize = 16_384;

type Stamped = Option<(SystemTime, Box<Frame>)>;

#[derive(Args, Clone)]
pub struct CaptureArgs {
    /// Write every good frame to this pcap file, for `bitbus decode` and Wireshark
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
}

/// Dropping it completes the file.
pub struct Recording {
    frames: SyncSender<Stamped>,
    writer: Option<JoinHandle<()>>,
}

impl CaptureArgs {
    /// Of several lines, each gets a file with its name: `bus.pcap` gives `bus-hall.pcap`.
    /// With `may_wait`, as on simulated time, the line waits for the disk and no frame is dropped.
    pub fn record(
        &self,
        line: impl Line,
        name: Option<&str>,
        clock: WallClock,
        may_wait: bool,
    ) -> anyhow::Result<(Box<dyn Line>, Option<Recording>)> {
        let Some(path) = &self.capture else { return Ok((Box::new(line), None)) };
        let path = name.map_or_else(|| path.clone(), |name| named(path, name));
        let file =
            File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
        let (pcap, (frames, waiting)) =
            (PcapOut::new(BufWriter::new(file))?, sync_channel(MOST_WAITING));
        let writer = std::thread::spawn(move || {
            if let Err(error) = write(pcap, &waiting) {
                tracing::warn!("the capture {} ends here: {error:#}", path.display());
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
        Ok((Box::new(tapped), Some(Recording { frames, writer: Some(writer) })))
    }
}

fn named(path: &Path, name: &str) -> PathBuf {
    let mut file = path.file_stem().unwrap_or_default().to_owned();
    file.push(format!("-{name}"));
    path.extension().into_iter().for_each(|extension| file.extend([".".as_ref(), extension]));
    path.with_file_name(file)
}

/// Flushes whenever nothing waits, so that the file can be read while it grows.
fn write(mut pcap: PcapOut<BufWriter<File>>, waiting: &Receiver<Stamped>) -> anyhow::Result<()> {
    loop {
        let next = match waiting.try_recv() {
            Ok(next) => next,
            Err(_) => pcap.flush().map(|()| waiting.recv().unwrap_or(None))?,
        };
        let Some((time, frame)) = next else { return pcap.flush() };
        pcap.write(time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64(), &frame)?;
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        let _ = self.frames.send(None);
        let _ = self.writer.take().map(JoinHandle::join);
    }
}
