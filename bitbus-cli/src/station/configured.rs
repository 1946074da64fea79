//! `bitbus station --config`: runs a file's station until it is stopped, and reloads the file.
//!
//! A reload is asked for by SIGHUP, or by the station's command `reload_config`. One loop serves
//! both, so reloads never overlap. A file with a mistake changes nothing. Whoever sent a signal
//! sees no answer, so the mistake also stands as an alarm until a reload succeeds.

use crate::output::note;
use crate::output::text::printable_multiline;
use crate::signals::{Hangups, Stop};
use anyhow::bail;
use bitbus::line::Line;
use bitbus::points::{CommandInfo, MAX_TEXT, PointInfo, Values};
use bitbus::{Failure, printable};
use bitbus_branch::config::{Bench, RunningBench};
use bitbus_common::task;
use bitbus_service::internal::{Outcome, Problem};
use futures_util::future::LocalBoxFuture;
use std::path::Path;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

pub const RELOAD_COMMAND: &str = "reload_config";

/// The name of the alarm that stands while the file is not the one in force.
const ALARM_NAME: &str = "configuration";
/// Requests for a reload that may wait for one that is under way.
const MAX_WAITING_RELOADS: usize = 8;
const READ_TIMEOUT: Duration = Duration::from_secs(10);

/// Where the outcome of a reload goes: what is now in force, or why nothing has changed.
type ReloadRequest = oneshot::Sender<Result<String, String>>;

pub fn show_warnings(bench: &Bench) {
    for warning in bench.warnings() {
        let warning = printable_multiline(warning);
        note(format_args!("bitbus: warning: {warning}"));
    }
}

/// Runs `bench`, which was read from `path`. `announcement` runs beside it, and holds nothing up.
pub async fn run(
    bench: Bench,
    path: &Path,
    line: Box<dyn Line>,
    announcement: LocalBoxFuture<'_, ()>,
    mut hangups: Hangups,
    stop: Stop,
) -> anyhow::Result<()> {
    let (request_sender, mut requests) = mpsc::channel(MAX_WAITING_RELOADS);
    let running = with_reload_command(bench, &request_sender).start(line)?;
    let mut reloader = Reloader {
        running,
        path,
        request_sender,
    };

    let serve_reloads = async {
        loop {
            let request = tokio::select! {
                _ = hangups.next() => None,
                request = requests.recv() => request,
            };
            let outcome = reloader.reload().await;
            if let Some(request) = request {
                // The caller may have given up.
                let _ = request.send(outcome);
            }
        }
    };
    tokio::select! {
        biased;
        _ = stop => {}
        _ = async { tokio::join!(announcement, serve_reloads) } => {}
    }
    shut_down(reloader.running, path).await
}

async fn shut_down(running: RunningBench, path: &Path) -> anyhow::Result<()> {
    let station = running.station().clone();
    if running.leaves_exit_unsaid() {
        tracing::warn!(
            "outputs stay as they are, and no interlock guards them now: {} does not say on_exit",
            path.display()
        );
    }

    running.shutdown().await;
    if station.is_safe_state_unconfirmed() {
        let reason =
            "the safe state is not confirmed: look at the bench. The next start tries again";
        bail!(Problem::new(Outcome::Unknown, reason));
    }
    Ok(())
}

/// Adds the command `reload_config`, unless the file has its own of that name.
fn with_reload_command(bench: Bench, requests: &mpsc::Sender<ReloadRequest>) -> Bench {
    if bench.has_command(RELOAD_COMMAND) {
        return bench;
    }
    let command = CommandInfo::new(RELOAD_COMMAND)
        .with_description("Reads station.toml again, as SIGHUP does. A bad file changes nothing")
        .result(PointInfo::text("reloaded"));
    let requests = requests.clone();
    bench.with(|station| station.command(command, move |_, _| request_reload(requests.clone())))
}

/// The handler of `reload_config`.
async fn request_reload(requests: mpsc::Sender<ReloadRequest>) -> Result<Values, Failure> {
    let (request, outcome) = oneshot::channel();
    if requests.try_send(request).is_err() {
        let reason = "too many reloads wait: try again";
        return Err(Failure::new(Failure::FAILED, reason));
    }
    let Ok(outcome) = outcome.await else {
        return Err(Failure::new(Failure::UNFINISHED, "the station is stopping"));
    };

    let mut text = outcome.map_err(|reason| Failure::new(Failure::FAILED, reason))?;
    // By whole characters, which `truncate` would not respect.
    while text.len() > MAX_TEXT {
        text.pop();
    }
    Ok(Values::new().with("reloaded", text))
}

/// A running bench, and what it takes to replace it.
struct Reloader<'a> {
    running: RunningBench,
    path: &'a Path,
    /// For the `reload_config` of each new bench.
    request_sender: mpsc::Sender<ReloadRequest>,
}

/// What a reload has put in force.
struct Replaced {
    /// As in "it has 2 instruments, 4 points".
    summary: String,
    /// The keys that have changed, but that only a restart can apply.
    keys_needing_restart: Vec<&'static str>,
}

impl Reloader<'_> {
    /// Reloads the file, and tells the log and the master. Returns the outcome in words.
    async fn reload(&mut self) -> Result<String, String> {
        let station = self.running.station().clone();
        let replaced = match self.replace_bench().await {
            Ok(replaced) => replaced,
            Err(error) => {
                tracing::error!("the reload is refused: {}", printable_multiline(&error));
                // The later lines quote the file, which may hold a secret.
                let cause = printable(error.lines().next().unwrap_or_default());
                let reason = format!("a reload failed, and a restart would too: {cause}");
                station.report_fault(ALARM_NAME, true, Some(&reason));
                return Err(reason);
            }
        };

        let summary = replaced.summary;
        if replaced.keys_needing_restart.is_empty() {
            tracing::info!("reloaded: {summary}");
            station.report_fault(ALARM_NAME, false, None);
            return Ok(summary);
        }
        let warning = restart_warning(&replaced.keys_needing_restart);
        tracing::warn!("reloaded: {summary}, but {warning}");
        station.report_fault(ALARM_NAME, false, Some(&warning));
        Ok(format!("{warning}. Otherwise {summary}"))
    }

    async fn replace_bench(&mut self) -> Result<Replaced, String> {
        let bench = with_reload_command(read(self.path).await?, &self.request_sender);
        show_warnings(&bench);
        let mut summary = format!("it has {}", bench.summary());
        if !bench.warnings().is_empty() {
            summary += ". The station's log has warnings";
        }

        let keys_needing_restart = bench
            .replace(&mut self.running)
            .await
            .map_err(|error| error.to_string())?;
        Ok(Replaced {
            summary,
            keys_needing_restart,
        })
    }
}

fn restart_warning(keys: &[&str]) -> String {
    let list = keys.join(" and ");
    let mut warning = format!("the change to {list} is not in force: restart the station");
    if keys.contains(&"dir") {
        warning += ", and move its dir meanwhile, since that has its trips and records";
    }
    warning
}

/// Reads the file on a thread of its own, so that a hung disk cannot stop the interlocks.
async fn read(path: &Path) -> Result<Bench, String> {
    let owned_path = path.to_owned();
    let reading = task::spawn_blocking(move || Bench::read(owned_path));
    match timeout(READ_TIMEOUT, reading).await {
        Ok(Ok(result)) => result.map_err(|error| error.to_string()),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err(format!("cannot read {}, as its disk hangs", path.display())),
    }
}
