//! `--capture FILE`: a line's frames as pcap.

use crate::output::is_queued;
use anyhow::Context;
use bitbus::line::Line;
use bitbus::time::WallClock;
use bitbus_capture::internal::{CaptureFile, Waits};
use clap::Args;
use std::path::{Path, PathBuf};

#[derive(Args, Clone)]
pub struct CaptureArgs {
    /// Write every good frame to this pcap file, for `bitbus decode` and Wireshark
    #[arg(long, value_name = "FILE")]
    capture: Option<PathBuf>,
}

impl CaptureArgs {
    /// Of several lines, each gets a file with its name: `bus.pcap` gives `bus-hall.pcap`.
    pub fn tap(
        &self,
        line: impl Line,
        name: Option<&str>,
        clock: WallClock,
        may_wait: bool,
    ) -> anyhow::Result<(Box<dyn Line>, Option<CaptureFile>)> {
        let Some(path) = &self.capture else {
            return Ok((Box::new(line), None));
        };
        let path = name.map_or_else(|| path.clone(), |name| named(path, name));
        let waits = match (is_queued(), may_wait) {
            (true, _) => Waits::Never,
            (false, false) => Waits::AtBothEnds,
            (false, true) => Waits::Always,
        };
        let tapped = CaptureFile::tap(line, path.clone(), clock, waits);
        let (line, capture) = tapped.with_context(|| format!("cannot write {}", path.display()))?;
        Ok((line, Some(capture)))
    }
}

fn named(path: &Path, name: &str) -> PathBuf {
    let mut file = path.file_stem().unwrap_or_default().to_owned();
    file.push(format!("-{name}"));
    path.extension()
        .into_iter()
        .for_each(|extension| file.extend([".".as_ref(), extension]));
    path.with_file_name(file)
}
