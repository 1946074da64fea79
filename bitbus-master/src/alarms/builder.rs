//! Sets up a board, and starts its tasks.

use super::journal::Journal;
use super::ledger::{Condition, Ledger};
use super::roster::Roster;
use super::shared::Shared;
use super::{AlarmBoard, Subject, survey};
use crate::bus::spawn_until;
use crate::monitor::{AlarmKind, Level};
use bitbus_core::ConfigError;
use bitbus_core::time::WallClock;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

/// Sets up an [`AlarmBoard`].
#[must_use]
pub struct AlarmBoardBuilder {
    directory: Option<PathBuf>,
    clock: WallClock,
}

impl AlarmBoardBuilder {
    pub(super) fn new() -> Self {
        Self {
            directory: None,
            clock: WallClock::system(),
        }
    }

    /// Stores the board in `.bitbus/` under `directory`. Otherwise a restart forgets it.
    pub fn directory(self, directory: impl Into<PathBuf>) -> Self {
        Self {
            directory: Some(directory.into()),
            ..self
        }
    }

    /// The clock that dates what happens. The default is the system's.
    pub fn clock(self, clock: WallClock) -> Self {
        Self { clock, ..self }
    }

    /// Starts the board. Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// If another process has the directory, or a newer program wrote it. A file that is damaged or
    /// cannot be written is an alarm instead.
    pub fn start(self) -> Result<AlarmBoard, ConfigError> {
        let mut ledger = Ledger::default();
        let mut roster = Roster::default();
        let mut losses = Vec::new();
        let journal = match &self.directory {
            Some(directory) => Some(Journal::open(
                directory,
                &mut ledger,
                &mut roster,
                &mut losses,
            )?),
            None => None,
        };

        let stop = CancellationToken::new();
        let logged = watch::Sender::new(ledger.log().last_number());
        let last_logged = ledger.log().after(0).next_back().map(|entry| entry.time);
        let shared = Arc::new(Shared {
            ledger: Mutex::new(ledger),
            roster: Mutex::new(roster),
            is_stored: journal.is_some(),
            journal: Mutex::new(journal),
            lines: Mutex::default(),
            clock: self.clock,
            logged,
            stop: stop.clone(),
        });
        if !losses.is_empty() {
            // The loss is over, so it is listed as cleared until somebody has seen it.
            let subject = Subject::new(AlarmKind::DiskTrouble, "earlier alarms");
            let loss = Condition::because(Level::Warning, losses.join(". "));
            shared.change(|ledger, now| {
                ledger.raise(&subject, loss, now);
                ledger.clear(&subject, None, now);
            });
        }

        let saving = shared.clone().save_continually();
        spawn_until(&stop, saving);
        let surveying = survey::run(shared.clone(), last_logged);
        spawn_until(&stop, surveying);
        Ok(AlarmBoard {
            shared,
            _keeps_running: Arc::new(stop.drop_guard()),
        })
    }
}
