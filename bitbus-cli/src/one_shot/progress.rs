//! Progress bars on standard error. They draw nothing unless that is a terminal.

use crate::client::Client;
use crate::output::Output;
use bitbus::master::{LinkInfo, StationHandle};
use bitbus::{Address, Error, Master};
use bitbus_service::internal::Problem;
use bitbus_service::internal::report::File;
use futures_util::future::LocalBoxFuture;
use indicatif::{ProgressBar, ProgressStyle};
use std::time::Duration;

/// How often a server is asked how far a transfer has come.
const SERVER_POLL_INTERVAL: Duration = Duration::from_millis(300);

/// A bar that is cleared when it is dropped.
pub struct Bar {
    bar: ProgressBar,
}

impl Bar {
    pub fn for_bytes(output: Output) -> Self {
        let template = "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}";
        Self::new(template, output)
    }

    fn new(template: &str, output: Output) -> Self {
        let bar = if output.verbose {
            // Frames would be printed over it.
            ProgressBar::hidden()
        } else {
            ProgressBar::no_length()
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        Self { bar }
    }

    /// A handle whose transfers move this bar.
    pub fn follow(&self, station: &StationHandle) -> StationHandle {
        let bar = self.bar.clone();
        station.with_progress(move |progress| show(&bar, progress.done, progress.total))
    }

    /// Runs `transfer`, and shows how far the server has come with the file `name` on its line.
    pub async fn follow_server(
        &self,
        client: &Client,
        name: &str,
        transfer: LocalBoxFuture<'_, Result<File, Problem>>,
    ) -> Result<File, Problem> {
        if self.bar.is_hidden() {
            return transfer.await;
        }
        let poll_for_ever = async {
            loop {
                tokio::time::sleep(SERVER_POLL_INTERVAL).await;
                let transfers = client.transfers().await.unwrap_or_default();
                if let Some(report) = transfers.iter().find(|report| report.name == name)
                    && let Some(total) = report.total
                {
                    show(&self.bar, report.done, total);
                }
            }
        };
        tokio::select! {
            result = transfer => result,
            never = poll_for_ever => never,
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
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

/// [`Master::scan`], with a bar.
pub async fn scan(
    master: &Master,
    addresses: &[Address],
    output: Output,
) -> Result<Vec<(Address, LinkInfo)>, Error> {
    let progress = Bar::new("{wide_bar} {pos}/{len} addresses {msg}", output);
    progress.bar.set_length(addresses.len() as u64);

    let mut found = Vec::new();
    for &address in addresses {
        found.extend(master.scan([address]).await?);
        progress.bar.set_message(format!("{} found", found.len()));
        progress.bar.inc(1);
    }
    Ok(found)
}
