use super::journal::Journal;
use super::ledger::{Condition, Ledger};
use super::roster::Roster;
use super::shared::Shared;
use super::{AlarmBoard, Subject, survey};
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

impl AlarmBoard {
    /// Begins to set up a board.
    pub fn builder() -> AlarmBoardBuilder {
        AlarmBoardBuilder {
            directory: None,
            clock: WallClock::system(),
        }
    }
}

impl AlarmBoardBuilder {
    /// Keeps the board in `.bitbus/` under `directory`. Otherwise a restart forgets it.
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

    /// Must be called inside a tokio runtime. It fails if another process has the directory, or a
    /// newer program wrote it. A file that is damaged or cannot be written is an alarm instead.
    pub fn start(self) -> Result<AlarmBoard, ConfigError> {
        let mut ledger = Ledger::default();
        let mut roster = Roster::default();
        let open = |directory: PathBuf| Journal::open(&directory, &mut ledger, &mut roster);
        let opened = self.directory.map(open).transpose()?;
        let (journal, loss) = opened.unzip();
        let (logged, stop) = (
            watch::Sender::new(ledger.last_number()),
            CancellationToken::new(),
        );
        let last_logged = ledger.log_after(0).next_back().map(|entry| entry.time);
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
        if let Some(loss) = loss.flatten() {
            let subject = Subject::new(AlarmKind::DiskTrouble, "earlier alarms");
            shared.change(|ledger, now| {
                ledger.raise(&subject, Condition::because(Level::Warning, loss), now);
                ledger.clear(&subject, None, now);
            });
        }
        tokio::spawn(
            stop.clone()
                .run_until_cancelled_owned(shared.clone().keep_saved()),
        );
        tokio::spawn(
            stop.clone()
                .run_until_cancelled_owned(survey::run(shared.clone(), last_logged)),
        );
        Ok(AlarmBoard {
            shared,
            _keeps_running: Arc::new(stop.drop_guard()),
        })
    }
}
