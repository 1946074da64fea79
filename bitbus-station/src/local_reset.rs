//! Resetting at the bench, for a station that is read-only or has no master.
//!
//! Whoever can write the station's directory makes `.bitbus/reset`. A station that has something to
//! reset looks for it, removes it, and leaves its answer in `.bitbus/reset.answer`: nothing if all
//! is armed, or else the reason. No name with a dot can be reached over the line.

use crate::Station;
use crate::state::StateFile;
use bitbus_core::files::DirectoryLock;
use bitbus_core::{Failure, printable};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const REQUEST: &str = ".bitbus/reset";
const ANSWER: &str = ".bitbus/reset.answer";
const POLL_PERIOD: Duration = Duration::from_millis(500);
/// How long a request counts. One that was left behind must not reset a later trip.
const REQUEST_LIFE: Duration = Duration::from_secs(10);

/// Has the station that runs in `directory` reset its trips. Returns false if it has none. It blocks.
#[doc(hidden)]
pub fn reset_in(directory: &Path) -> Result<bool, Failure> {
    let failed = |reason: String| Failure::new(Failure::FAILED, reason);
    let place = directory.display();
    if !directory.join(".bitbus").is_dir() || DirectoryLock::take(directory, "bench").is_ok() {
        return Err(failed(format!(
            "no station runs in {place}: start it, since only it can tell whether a trip's cause is over"
        )));
    }
    let found = StateFile::new(&directory.canonicalize()?, None).read()?;
    if found.problem.is_none() && found.saved.trips.is_empty() && found.saved.safe.is_none() {
        return Ok(false);
    }
    let request = directory.join(REQUEST);
    let answer = directory.join(ANSWER);
    let _ = fs::remove_file(&answer);
    fs::write(&request, "").map_err(|error| {
        failed(format!("cannot write into {place} ({error}): run this as the station's user"))
    })?;
    let asked = Instant::now();
    while asked.elapsed() < REQUEST_LIFE {
        match fs::read_to_string(&answer) {
            Ok(reason) if reason.is_empty() => return Ok(true),
            Ok(reason) => return Err(Failure::new(Failure::INTERLOCKED, printable(&reason))),
            Err(_) => std::thread::sleep(POLL_PERIOD / 10),
        }
    }
    let _ = fs::remove_file(&request);
    Err(Failure::new(
        Failure::UNFINISHED,
        format!("the station in {place} gave no answer: see its log"),
    ))
}

pub(crate) async fn serve(station: Station, directory: PathBuf) {
    let safeguards = &station.shared.safeguards;
    loop {
        safeguards.needs_reset().await;
        tokio::time::sleep(POLL_PERIOD).await;
        let request = directory.join(REQUEST);
        if tokio::task::spawn_blocking(move || take_request(&request)).await.unwrap_or(false) {
            tracing::info!("somebody at the bench asks for a reset");
            let refusal = safeguards.reset_all().await.err();
            let reason = refusal.map(|refusal| refusal.text()).unwrap_or_default();
            let answer = directory.join(ANSWER);
            let _ = tokio::task::spawn_blocking(move || {
                let new = answer.with_extension("new");
                fs::write(&new, reason).and_then(|()| fs::rename(new, answer))
            })
            .await;
        }
    }
}

fn take_request(path: &Path) -> bool {
    let Ok(made) = path.metadata().and_then(|metadata| metadata.modified()) else { return false };
    let age = made.elapsed().unwrap_or_else(|ahead| ahead.duration());
    fs::remove_file(path).is_ok() && age < REQUEST_LIFE
}
