//! Keeps the ledger on the disk.

use super::format::{decode, encode};
use super::ledger::Ledger;
use bitbus_core::ConfigError;
use bitbus_core::files::DirectoryLock;
use bitbus_core::internal::{LineFile, lock};
use std::path::Path;
use std::sync::Mutex;

pub(super) struct Journal {
    file: LineFile,
    _owner: DirectoryLock,
}

impl Journal {
    /// Fills `ledger` with all that can be read, and also says what could not.
    pub fn open(
        directory: &Path,
        ledger: &mut Ledger,
    ) -> Result<(Self, Option<String>), ConfigError> {
        let _ = std::fs::create_dir_all(directory);
        let _owner = DirectoryLock::take(directory, "alarms")?;
        let (file, lines) = LineFile::open(directory, "alarms")?;
        let mut damaged = 0;
        for line in lines.iter().flat_map(|text| text.lines()) {
            match decode(line) {
                Some(record) => ledger.replay(record),
                None => damaged += 1,
            }
        }
        ledger.recall_chatter();
        let damage = (damaged > 0)
            .then(|| format!("{damaged} lines of {} are damaged", file.path().display()));
        let loss = lines.err().or(damage).map(|loss| {
            file.keep_damaged();
            format!("{loss}, so alarms from before this start may be missing")
        });
        Ok((Self { file, _owner }, loss))
    }

    /// The ledger is not locked while the disk is waited for.
    pub fn save(&mut self, ledger: &Mutex<Ledger>) -> Result<(), String> {
        let saved = if self.file.needs_replacing() {
            let records = lock(ledger).take_all();
            self.file.replace(records.iter().map(encode))
        } else {
            let records = lock(ledger).take_unsaved();
            self.file.append(records.iter().map(encode))
        };
        saved.map_err(|error| {
            format!(
                "{} cannot be written ({error}), so a restart would forget alarms",
                self.file.path().display()
            )
        })
    }
}
