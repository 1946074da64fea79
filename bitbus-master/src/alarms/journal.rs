//! Stores the ledger and the roster on the disk.

use super::format::{decode, encode};
use super::ledger::Ledger;
use super::roster::Roster;
use bitbus_core::ConfigError;
use bitbus_core::files::DirectoryLock;
use bitbus_core::internal::{LineFile, lock};
use std::path::Path;
use std::sync::Mutex;

pub(super) struct Journal {
    alarms: LineFile,
    stations: LineFile,
    _owner: DirectoryLock,
}

impl Journal {
    /// Fills `ledger` and `roster` with all that can be read, and tells `losses` what could not.
    pub fn open(
        directory: &Path,
        ledger: &mut Ledger,
        roster: &mut Roster,
        losses: &mut Vec<String>,
    ) -> Result<Self, ConfigError> {
        // If this fails, so does the first save, and that becomes an alarm.
        let _ = std::fs::create_dir_all(directory);
        let owner = DirectoryLock::take(directory, "alarms")?;

        let (alarms, loss) = read(directory, "alarms", &mut |line| {
            ledger.replay(decode(line)?);
            Some(())
        })?;
        ledger.recall_chatter();
        if let Some(loss) = loss {
            losses.push(format!(
                "{loss}, so alarms from before this start may be missing"
            ));
        }

        let (stations, loss) = read(directory, "stations", &mut |line| roster.replay(line))?;
        if let Some(loss) = loss {
            losses.push(format!(
                "{loss}, so a bench that was replaced may go unnoticed"
            ));
            roster.mark_unsaved();
        }

        Ok(Self {
            alarms,
            stations,
            _owner: owner,
        })
    }

    /// Neither is locked while the disk is waited for.
    ///
    /// The stored roster is never ahead of the stored alarms. So after a crash a station's incident
    /// may be raised twice, but is never taken for one that has been acknowledged.
    pub fn save(&mut self, ledger: &Mutex<Ledger>, roster: &Mutex<Roster>) -> Result<(), String> {
        let Some(rows) = lock(roster).take_unsaved() else {
            return self.save_alarms(ledger);
        };
        let mut saved = self.save_alarms(ledger);
        if saved.is_ok() {
            let replaced = self.stations.replace(rows.into_iter());
            saved = replaced.map_err(|error| unwritable(&self.stations, &error));
        }
        if saved.is_err() {
            lock(roster).mark_unsaved();
        }
        saved
    }

    fn save_alarms(&mut self, ledger: &Mutex<Ledger>) -> Result<(), String> {
        let saved = if self.alarms.needs_replacing() {
            let lines = lock(ledger).take_all();
            self.alarms.replace(lines.iter().map(encode))
        } else {
            let lines = lock(ledger).take_unsaved();
            self.alarms.append(lines.iter().map(encode))
        };
        saved.map_err(|error| unwritable(&self.alarms, &error))
    }
}

/// Gives each line to `replay`, which returns `None` for one that is damaged. Returns the file, and
/// what of it was lost.
fn read(
    directory: &Path,
    name: &'static str,
    replay: &mut dyn FnMut(&str) -> Option<()>,
) -> Result<(LineFile, Option<String>), ConfigError> {
    let (file, content) = LineFile::open(directory, name)?;
    let loss = match content {
        Err(unreadable) => Some(unreadable),
        Ok(text) => {
            let mut damaged = 0;
            for line in text.lines() {
                if replay(line).is_none() {
                    damaged += 1;
                }
            }
            let path = file.path().display();
            (damaged > 0).then(|| format!("{damaged} lines of {path} are damaged"))
        }
    };
    if loss.is_some() {
        file.save_damaged_copy();
    }
    Ok((file, loss))
}

fn unwritable(file: &LineFile, error: &std::io::Error) -> String {
    let path = file.path().display();
    format!("{path} cannot be written ({error}), so a restart would forget alarms")
}
