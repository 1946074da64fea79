//! Keeps the ledger and the roster on the disk.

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
    /// Fills `ledger` and `roster` with all that can be read, and also says what could not.
    pub fn open(
        directory: &Path,
        ledger: &mut Ledger,
        roster: &mut Roster,
    ) -> Result<(Self, Option<String>), ConfigError> {
        let _ = std::fs::create_dir_all(directory);
        let _owner = DirectoryLock::take(directory, "alarms")?;
        let (alarms, lost_alarms) = read(directory, "alarms", |line| {
            ledger.replay(decode(line)?);
            Some(())
        })?;
        ledger.recall_chatter();
        let (stations, lost_stations) = read(directory, "stations", |line| roster.replay(line))?;
        roster.is_unsaved = lost_stations.is_some();
        let losses = [
            lost_alarms
                .map(|loss| format!("{loss}, so alarms from before this start may be missing")),
            lost_stations
                .map(|loss| format!("{loss}, so a bench that was replaced may go unnoticed")),
        ];
        let loss = losses
            .into_iter()
            .flatten()
            .reduce(|one, other| format!("{one}. {other}"));
        Ok((
            Self {
                alarms,
                stations,
                _owner,
            },
            loss,
        ))
    }

    /// Neither is locked while the disk is waited for.
    ///
    /// The stored roster is never ahead of the stored alarms. So after a crash a station's incident
    /// may be raised twice, but is never taken for one that has been acknowledged.
    pub fn save(&mut self, ledger: &Mutex<Ledger>, roster: &Mutex<Roster>) -> Result<(), String> {
        let rows = {
            let mut roster = lock(roster);
            std::mem::take(&mut roster.is_unsaved).then(|| roster.encode())
        };
        let has_rows = rows.is_some();
        let saved = self.save_alarms(ledger).and_then(|()| match rows {
            Some(rows) => {
                let replaced = self.stations.replace(rows.into_iter());
                replaced.map_err(|error| unwritable(&self.stations, &error))
            }
            None => Ok(()),
        });
        if has_rows && saved.is_err() {
            lock(roster).is_unsaved = true;
        }
        saved
    }

    fn save_alarms(&mut self, ledger: &Mutex<Ledger>) -> Result<(), String> {
        let saved = if self.alarms.needs_replacing() {
            let records = lock(ledger).take_all();
            self.alarms.replace(records.iter().map(encode))
        } else {
            let records = lock(ledger).take_unsaved();
            self.alarms.append(records.iter().map(encode))
        };
        saved.map_err(|error| unwritable(&self.alarms, &error))
    }
}

/// Gives each line to `replay`, which returns `None` for one that is damaged.
fn read(
    directory: &Path,
    name: &str,
    mut replay: impl FnMut(&str) -> Option<()>,
) -> Result<(LineFile, Option<String>), ConfigError> {
    let (file, lines) = LineFile::open(directory, name)?;
    let mut damaged = 0;
    for line in lines.iter().flat_map(|text| text.lines()) {
        if replay(line).is_none() {
            damaged += 1;
        }
    }
    let damage =
        (damaged > 0).then(|| format!("{damaged} lines of {} are damaged", file.path().display()));
    let loss = lines.err().or(damage);
    if loss.is_some() {
        file.keep_damaged();
    }
    Ok((file, loss))
}

fn unwritable(file: &LineFile, error: &std::io::Error) -> String {
    let path = file.path().display();
    format!("{path} cannot be written ({error}), so a restart would forget alarms")
}
