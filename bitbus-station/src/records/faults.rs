//! What keeps a station's records from being collected, as far as the station can see it.

use super::names::shown;
use bitbus_core::internal::records::MAX_TROUBLES;
use bitbus_core::records::Trouble;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Past this many, further ones show as those before them are mended.
const MAX_KEPT: usize = 1000;

/// What cannot be done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Task {
    UseDirectory,
    WriteJournal,
    Watch,
    Register,
    ServeOldMaster,
    Read,
    Move,
}

/// Each is logged as it begins, changes and ends.
#[derive(Default)]
pub struct Troubles {
    causes: BTreeMap<(Task, PathBuf), String>,
    /// Some were not kept, and can be found again only by a scan.
    pub overflowed: bool,
}

impl Troubles {
    pub fn set(&mut self, task: Task, path: &Path, cause: Option<String>) {
        if cause.is_none() && self.causes.is_empty() {
            return;
        }
        let key = (task, path.to_owned());
        match cause {
            None if self.causes.remove(&key).is_some() => tracing::info!("{}: mended", shown(path)),
            Some(_)
                if task >= Task::Read
                    && self.causes.len() >= MAX_KEPT
                    && !self.causes.contains_key(&key) =>
            {
                self.overflowed |= task == Task::Read;
            }
            Some(cause) if self.causes.get(&key) != Some(&cause) => {
                tracing::warn!("{}", Trouble::new(shown(path), &cause));
                self.causes.insert(key, cause);
            }
            _ => {}
        }
    }

    pub fn paths(&self, task: Task) -> Vec<PathBuf> {
        self.causes
            .keys()
            .filter(|key| key.0 == task)
            .map(|key| key.1.clone())
            .collect()
    }

    pub fn has(&self, task: Task) -> bool {
        !self.paths(task).is_empty()
    }

    pub fn count(&self) -> u32 {
        self.causes.len() as u32
    }

    /// Those that the master is told of, and a mark that changes with them.
    pub fn first(&self) -> (Vec<Trouble>, u32) {
        let first = self.causes.iter().take(MAX_TROUBLES);
        let first: Vec<_> = first
            .map(|((_, path), cause)| Trouble::new(shown(path), cause))
            .collect();
        let mut mark = crc32fast::Hasher::new();
        first
            .iter()
            .for_each(|trouble| mark.update(trouble.to_string().as_bytes()));
        (first, mark.finalize())
    }
}
