//! What a station remembers across a restart: trips, the safe state, kept values and incidents.
//!
//! Safety must never wait for the disk, and yet a trip must outlast a crash. So each change, which
//! the safety machine numbers as a *revision*, goes through three places:
//!
//! 1. [`StateFile::submit`] takes it, and copies it at once to the [`spare`] in the computer's
//!    memory.
//! 2. A task replaces `.bitbus/state` with it, and tries until that succeeds. Then the spare is
//!    removed.
//! 3. The [`Progress`] names that revision, or the problem. Until it does, a trip is not confirmed.
//!
//! So a spare that the next start finds is always newer than the file, and counts even if there is
//! no file. If the file cannot be trusted, the start has a *problem*: every interlock then begins
//! tripped, and no value is restored.
//!
//! [`file`](mod@file) does all that, and [`format`](mod@format) is the text.

mod file;
mod format;
mod spare;

pub(crate) use file::{Found, Progress, StateFile};
pub(crate) use format::{SafeMark, Saved, SavedHold, SavedRun, SavedTrip, SavedValue, SavedValues};
