//! What keeps a station's records from being collected, as far as the station can see it.
//!
//! Each fault is logged as it begins, changes and ends. The master gets them with each survey, as
//! what the released API calls a [`Trouble`].

use super::names::shown;
use bitbus_core::files::RECORDS;
use bitbus_core::internal::records::MAX_LISTED_FAULTS;
use bitbus_core::records::Trouble;
use std::path::{Path, PathBuf};

/// Past this many, faults of single files show only as those before them are fixed.
const MAX_FAULTS: usize = 1000;

/// What cannot be done. The master is told of faults in this order, so the gravest come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Operation {
    UseDirectory,
    WriteJournal,
    Watch,
    AddRecord,
    ServeOldMaster,
    Read,
    Move,
}

impl Operation {
    fn is_of_one_file(self) -> bool {
        matches!(self, Self::Read | Self::Move)
    }
}

struct Fault {
    operation: Operation,
    path: PathBuf,
    cause: String,
}

impl Fault {
    fn for_master(&self) -> Trouble {
        Trouble::new(shown(&self.path), &self.cause)
    }
}

#[derive(Default)]
pub struct Faults {
    /// Sorted by operation and path, with at most one for each such pair.
    list: Vec<Fault>,
    /// There was no room for some unreadable paths, which only a full scan can find again.
    has_overflowed: bool,
}

impl Faults {
    /// Sets the fault of one path. `None` ends it.
    pub fn set(&mut self, operation: Operation, path: &Path, cause: Option<String>) {
        let found = self.list.binary_search_by(|fault| {
            let by_path = || fault.path.as_path().cmp(path);
            fault.operation.cmp(&operation).then_with(by_path)
        });
        let Some(cause) = cause else {
            if let Ok(place) = found {
                self.list.remove(place);
                tracing::info!("{}: fixed", shown(path));
            }
            return;
        };

        let is_full = operation.is_of_one_file() && self.list.len() >= MAX_FAULTS;
        let fault = Fault {
            operation,
            path: path.to_owned(),
            cause,
        };
        match found {
            Ok(place) if self.list[place].cause == fault.cause => {}
            Ok(place) => {
                tracing::warn!("{}", fault.for_master());
                self.list[place] = fault;
            }
            Err(_) if is_full => self.has_overflowed |= operation == Operation::Read,
            Err(place) => {
                tracing::warn!("{}", fault.for_master());
                self.list.insert(place, fault);
            }
        }
    }

    /// Sets a fault of the records as a whole. `None` ends it.
    pub fn set_general(&mut self, operation: Operation, cause: Option<String>) {
        debug_assert!(!operation.is_of_one_file());
        self.set(operation, Path::new(RECORDS), cause);
    }

    /// The paths at which `operation` fails.
    pub fn paths(&self, operation: Operation) -> impl Iterator<Item = &Path> {
        self.list
            .iter()
            .filter(move |fault| fault.operation == operation)
            .map(|fault| fault.path.as_path())
    }

    pub fn has(&self, operation: Operation) -> bool {
        self.paths(operation).next().is_some()
    }

    pub fn count(&self) -> u32 {
        self.list.len() as u32
    }

    /// Whether unreadable paths have been left out since the last call.
    pub fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.has_overflowed)
    }

    /// As many as fit a survey.
    pub fn for_master(&self) -> Vec<Trouble> {
        let first = self.list.iter().take(MAX_LISTED_FAULTS);
        first.map(Fault::for_master).collect()
    }
}

/// A checksum, by which the master says which faults it knows already.
pub fn mark_of(faults: &[Trouble]) -> u32 {
    let mut mark = crc32fast::Hasher::new();
    for fault in faults {
        mark.update(fault.to_string().as_bytes());
    }
    mark.finalize()
}
