//! `--capture FILE`: writes a line's frames to a pcap file while the line is in use.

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

/// A line, and the file that its frames go to if a capture was asked for.
pub struct TappedLine {
    pub line: Box<dyn Line>,
    /// The file is completed when this is dropped, so it must outlive the line's user.
    pub file: Option<CaptureFile>,
}

impl CaptureArgs {
    /// Captures `line`, if the user has asked for that.
    ///
    /// A `suffix` gives each of several lines its own file: `hall` turns `bus.pcap` into
    /// `bus-hall.pcap`. `waits` says when the line may wait for the disk.
    pub fn tap(
        &self,
        line: Box<dyn Line>,
        suffix: Option<&str>,
        clock: WallClock,
        waits: Waits,
    ) -> anyhow::Result<TappedLine> {
        let Some(path) = &self.capture else {
            return Ok(TappedLine { line, file: None });
        };
        let path = match suffix {
            Some(suffix) => with_suffix(path, suffix),
            None => path.clone(),
        };

        let (line, file) = CaptureFile::tap(line, path.clone(), clock, waits)
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(TappedLine {
            line,
            file: Some(file),
        })
    }
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{suffix}"));
    if let Some(extension) = path.extension() {
        name.push(".");
        name.push(extension);
    }
    path.with_file_name(name)
}
