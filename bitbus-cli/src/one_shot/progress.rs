//! Progress bars on standard error. They draw nothing unless that is a terminal.

use crate::output::Output;
use bitbus::master::{LinkInfo, StationHandle};
use bitbus::{Address, Error, Master};
use indicatif::{ProgressBar, ProgressStyle};

/// Clears its bar when dropped.
pub struct Bar(ProgressBar);

impl Bar {
    pub fn bytes(output: Output) -> Self {
        Self::new(
            "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}",
            output,
        )
    }

    pub fn is_shown(&self) -> bool {
        !self.0.is_hidden()
    }

    pub fn show(&self, done: u64, total: u64) {
        show(&self.0, done, total);
    }

    /// A handle whose transfers move this bar.
    pub fn follow(&self, station: &StationHandle) -> StationHandle {
        let bar = self.0.clone();
        station.with_progress(move |progress| show(&bar, progress.done, progress.total))
    }

    fn new(template: &str, output: Output) -> Self {
        // Frames would be printed over it.
        let bar = if output.verbose {
            ProgressBar::hidden()
        } else {
            ProgressBar::no_length()
        };
        Self(bar.with_style(
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
        ))
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

fn show(bar: &ProgressBar, done: u64, total: u64) {
    let is_first = bar.length().is_none();
    bar.set_length(total);
    bar.set_position(done);
    if is_first {
        // What an earlier try transferred says nothing about the speed.
        bar.reset_eta();
    }
}

pub async fn scan(
    master: &Master,
    stations: Vec<Address>,
    output: Output,
) -> Result<Vec<(Address, LinkInfo)>, Error> {
    let bar = Bar::new("{wide_bar} {pos}/{len} addresses {msg}", output);
    bar.0.set_length(stations.len() as u64);
    let mut found = Vec::new();
    for address in stations {
        found.extend(master.scan([address]).await?);
        bar.0.set_message(format!("{} found", found.len()));
        bar.0.inc(1);
    }
    Ok(found)
}
