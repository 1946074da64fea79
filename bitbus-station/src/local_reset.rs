//! Resetting at the bench, for a station that is read-only, has no master, or is not running.
//!
//! Whoever can write the station's directory makes `.bitbus/reset`. A station that has something to
//! reset looks for it, removes it, and leaves its answer in `.bitbus/reset.answer`: nothing if all
//! is armed, or else the reason. No name with a dot can be reached over the line.
//!
//! If no station takes the request, the state file is changed directly. A script that a trip has
//! ended would otherwise end again at each start, before anybody could reset it.

use crate::Station;
use crate::state::{Found, StateFile};
use bitbus_common::task::spawn_blocking;
use bitbus_core::{Failure, printable};
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const REQUEST: &str = ".bitbus/reset";
const ANSWER: &str = ".bitbus/reset.answer";
/// How often a station looks for the request, and the asker for the answer.
const POLL_INTERVAL: Duration = Duration::from_millis(500);
const ANSWER_POLL_INTERVAL: Duration = Duration::from_millis(50);
/// A request that has lain for this long has no station to take it.
const TAKEN_WITHIN: Duration = POLL_INTERVAL.saturating_mul(3);
/// How long a request counts. One that was left behind must not reset a later trip.
const REQUEST_LIFE: Duration = Duration::from_secs(10);

/// Resets the trips of the station in `directory`. Returns false if it has none. It blocks.
///
/// `bitbus-cli` needs it for resetting at the bench.
///
/// # Errors
///
/// [`Failure::INTERLOCKED`] if a trip's cause lasts or its outputs are not confirmed,
/// [`Failure::UNFINISHED`] if a station runs and does not answer, and another code if the directory
/// is no station's or cannot be used.
#[doc(hidden)]
pub fn reset_in(directory: &Path) -> Result<bool, Failure> {
    let place = directory.display();
    if !directory.join(".bitbus").is_dir() {
        return Err(failed(format!(
            "no station has run in {place}: give the dir that it had"
        )));
    }
    let directory = &directory.canonicalize()?;
    let state = StateFile::new(directory);
    let found = state.read()?;
    if found.problem.is_none() && found.saved.trips.is_empty() && found.saved.safe.is_none() {
        return Ok(false);
    }

    let request = directory.join(REQUEST);
    let answer = directory.join(ANSWER);
    let _ = fs::remove_file(&answer);
    fs::write(&request, "").map_err(|error| {
        failed(format!(
            "cannot write into {place} ({error}): run this as the station's user"
        ))
    })?;

    let asked = Instant::now();
    while asked.elapsed() < REQUEST_LIFE {
        match fs::read_to_string(&answer) {
            Ok(reason) if reason.is_empty() => return Ok(true),
            Ok(reason) => return Err(Failure::new(Failure::INTERLOCKED, printable(&reason))),
            Err(_) => std::thread::sleep(ANSWER_POLL_INTERVAL),
        }
        if asked.elapsed() < TAKEN_WITHIN {
            continue;
        }

        // A free lock is not enough: it is lost if the directory is deleted under a station. So the
        // request must still be there too.
        let state = StateFile::new(directory);
        let Ok(()) = state.take_lock() else {
            continue;
        };
        if let Ok(()) = fs::remove_file(&request) {
            reset_stopped(&state)?;
            return Ok(true);
        }
    }
    let _ = fs::remove_file(&request);
    Err(Failure::new(
        Failure::UNFINISHED,
        format!("the station in {place} gave no answer: see its log"),
    ))
}

/// Nothing can say here whether a cause is over. If it is not, the first sample trips again, and
/// nothing is switched on before that sample.
fn reset_stopped(state: &StateFile) -> Result<(), Failure> {
    let Found { mut saved, problem } = state.read()?;
    let is_confirmed = saved.trips.iter().all(|trip| trip.is_confirmed)
        && saved.safe.as_ref().is_none_or(|safe| safe.is_confirmed);
    if problem.is_some() || !is_confirmed {
        let reason =
            "the station is not running, and its outputs are not confirmed safe: start it first";
        return Err(Failure::new(Failure::INTERLOCKED, reason));
    }
    saved.trips.clear();
    saved.safe = None;
    saved.incidents.clear();
    Ok(state.overwrite(&saved)?)
}

fn failed(reason: String) -> Failure {
    Failure::new(Failure::FAILED, reason)
}

/// The station's task, which touches the disk only while there is something to reset.
pub(crate) async fn serve(station: Station, directory: PathBuf) {
    let safeguards = &station.shared.safeguards;
    loop {
        safeguards.needs_reset().await;
        tokio::time::sleep(POLL_INTERVAL).await;
        let request = directory.join(REQUEST);
        let Ok(true) = spawn_blocking(move || take_request(&request)).await else {
            continue;
        };

        tracing::info!("somebody at the bench asks for a reset");
        let reason = match safeguards.reset_all().await {
            Ok(()) => String::new(),
            Err(refusal) => refusal.text(),
        };
        let answer = directory.join(ANSWER);
        // If this fails, the asker says that no answer came.
        let _ = spawn_blocking(move || write_answer(&answer, &reason)).await;
    }
}

/// Removes the request, and returns whether there was one that still counts.
fn take_request(path: &Path) -> bool {
    let Ok(made) = path.metadata().and_then(|metadata| metadata.modified()) else {
        return false;
    };
    let age = made.elapsed().unwrap_or_else(|ahead| ahead.duration());
    let is_removed = fs::remove_file(path).is_ok();
    is_removed && age < REQUEST_LIFE
}

/// By a rename, since an answer that is still empty would read as a success.
fn write_answer(path: &Path, reason: &str) -> io::Result<()> {
    let new = path.with_extension("new");
    fs::write(&new, reason)?;
    fs::rename(new, path)
}
