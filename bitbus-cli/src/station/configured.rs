//! `bitbus station --config`: runs a file's station until it is stopped, and reloads the file.

use crate::output::note;
use crate::output::text::Text;
use crate::signals::Hangups;
use anyhow::bail;
use bitbus::line::Line;
use bitbus::points::{CommandInfo, MAX_TEXT, PointInfo, Values};
use bitbus::{Failure, printable};
use bitbus_branch::config::{Bench, RunningBench};
use bitbus_service::internal::{Outcome, Problem};
use std::path::Path;
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

pub const RELOAD_COMMAND: &str = "reload_config";

/// The name of the alarm that stands while the file is not the one in force.
const TROUBLE: &str = "configuration";
/// Requests for a reload that may wait for one that is under way.
const MAX_WAITING: usize = 8;
const READ_TIME: Duration = Duration::from_secs(10);

/// Where the outcome of a reload goes: what is now in force, or why nothing has changed.
type Request = oneshot::Sender<Result<String, String>>;

pub fn show_warnings(bench: &Bench) {
    for warning in bench.warnings() {
        note(format_args!(
            "bitbus: warning: {}",
            Problem::usage(warning).text()
        ));
    }
}

/// `announce` runs beside the station, which does not wait for it.
pub async fn run(
    bench: Bench,
    path: &Path,
    line: impl Line,
    announce: impl Future<Output = ()>,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let mut hangups = Hangups::new()?;
    let (sender, mut requests) = mpsc::channel::<Request>(MAX_WAITING);
    let mut running = with_reload_command(bench, &sender).start(line)?;
    let reloads = async {
        loop {
            let request = tokio::select! {
                _ = hangups.recv() => None,
                request = requests.recv() => request,
            };
            let outcome = reload(&mut running, path, &sender).await;
            if let Some(request) = request {
                let _ = request.send(outcome);
            }
        }
    };
    tokio::select! {
        biased;
        () = stop => {}
        _ = async { tokio::join!(announce, reloads) } => {}
    }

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

fn with_reload_command(bench: Bench, requests: &mpsc::Sender<Request>) -> Bench {
    if bench.has_command(RELOAD_COMMAND) {
        return bench;
    }
    let command = CommandInfo::new(RELOAD_COMMAND)
        .with_description("Reads station.toml again, as SIGHUP does. A bad file changes nothing")
        .result(PointInfo::text("reloaded"));
    let requests = requests.clone();
    bench.with(|station| station.command(command, move |_, _| request_reload(requests.clone())))
}

async fn request_reload(requests: mpsc::Sender<Request>) -> Result<Values, Failure> {
    let (request, outcome) = oneshot::channel();
    if requests.try_send(request).is_err() {
        return Err(Failure::new(
            Failure::FAILED,
            "too many reloads wait: try again",
        ));
    }
    match outcome.await {
        Ok(Ok(mut text)) => {
            while text.len() > MAX_TEXT {
                text.pop();
            }
            Ok(Values::new().with("reloaded", text))
        }
        Ok(Err(reason)) => Err(Failure::new(Failure::FAILED, reason)),
        Err(_) => Err(Failure::new(Failure::UNFINISHED, "the station is stopping")),
    }
}

/// Whoever sent a signal sees no answer, so a failure also stands as an alarm.
async fn reload(
    running: &mut RunningBench,
    path: &Path,
    requests: &mpsc::Sender<Request>,
) -> Result<String, String> {
    let station = running.station().clone();
    let attempt = async {
        let bench = with_reload_command(read(path).await?, requests);
        show_warnings(&bench);
        let mut text = format!("it has {}", bench.summary());
        if !bench.warnings().is_empty() {
            text += ". The station's log has warnings";
        }
        let left_out = bench
            .replace(running)
            .await
            .map_err(|error| error.to_string())?;
        Ok::<_, String>((text, left_out))
    };
    match attempt.await {
        Ok((text, left_out)) if left_out.is_empty() => {
            tracing::info!("reloaded: {text}");
            station.report_trouble(TROUBLE, false, None);
            Ok(text)
        }
        Ok((text, left_out)) => {
            let keys = left_out.join(" and ");
            let mut warning = format!("the change to {keys} is not in force: restart the station");
            if left_out.contains(&"dir") {
                warning += ", and move its dir meanwhile, since that has its trips and records";
            }
            tracing::warn!("reloaded: {text}, but {warning}");
            station.report_trouble(TROUBLE, false, Some(&warning));
            Ok(format!("{warning}. Otherwise {text}"))
        }
        Err(error) => {
            tracing::error!("the reload is refused: {}", Problem::usage(&error).text());
            // The line that it quotes may hold a secret.
            let cause = printable(error.lines().next().unwrap_or_default());
            let reason = format!("a reload failed, and a restart would too: {cause}");
            station.report_trouble(TROUBLE, true, Some(&reason));
            Err(reason)
        }
    }
}

async fn read(path: &Path) -> Result<Bench, String> {
    let owned = path.to_owned();
    let reading = tokio::task::spawn_blocking(move || Bench::read(owned));
    match timeout(READ_TIME, reading).await {
        Ok(Ok(result)) => result.map_err(|error| error.to_string()),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err(format!("cannot read {}, as its disk hangs", path.display())),
    }
}
