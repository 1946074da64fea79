//! The files that the station holds open: those of the followed records last read or written.
//!
//! An open file can still be read after it has lost its name. So a log that is removed or moved out
//! can give its last rows, and those that its writer goes on to add.

use crate::records::disk::OPENING_DISTURBS;
use crate::records::record::Record;
use bitbus_core::internal::records::RecordId;
use std::collections::VecDeque;
use std::fs::File;
use std::sync::Arc;

const MAX_HELD: usize = 64;

/// How much it matters that a file stays open. The least is closed first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    /// It is whole, archived and has no known writer.
    Spare,
    Useful,
    /// It is all that is left of a log. It is never closed to make room.
    Essential,
}

impl Need {
    fn of(record: &Record) -> Self {
        let has_more = record.is_offered() || record.is_open();
        if record.is_whole() && !has_more {
            Self::Spare
        } else if !record.is_on_disk() && has_more {
            Self::Essential
        } else {
            Self::Useful
        }
    }
}

struct Held {
    id: RecordId,
    file: Arc<File>,
    need: Need,
}

#[derive(Default)]
pub struct HeldFiles {
    /// The least recently used first, with at most one for each record.
    files: VecDeque<Held>,
}

impl HeldFiles {
    pub fn get(&self, id: RecordId) -> Option<&Arc<File>> {
        let held = self.files.iter().find(|held| held.id == id)?;
        Some(&held.file)
    }

    pub fn ids(&self) -> impl Iterator<Item = RecordId> {
        self.files.iter().map(|held| held.id)
    }

    /// Holds `file` open, unless there is no room or that would disturb its writer.
    pub fn hold(&mut self, record: &Record, file: Arc<File>) {
        self.close(record.id());
        if OPENING_DISTURBS {
            return;
        }
        if self.files.len() >= MAX_HELD {
            let Some(place) = self.least_needed() else {
                return;
            };
            self.files.remove(place);
        }
        self.files.push_back(Held {
            id: record.id(),
            file,
            need: Need::of(record),
        });
        debug_assert!(self.files.len() <= MAX_HELD);
    }

    /// The place of the oldest among the least needed, unless all are essential.
    fn least_needed(&self) -> Option<usize> {
        let places = self.files.iter().enumerate();
        let (place, held) = places.min_by_key(|(_, held)| held.need)?;
        (held.need != Need::Essential).then_some(place)
    }

    pub fn note_change(&mut self, record: &Record) {
        if let Some(held) = self.files.iter_mut().find(|held| held.id == record.id()) {
            held.need = Need::of(record);
        }
    }

    pub fn close(&mut self, id: RecordId) {
        self.files.retain(|held| held.id != id);
    }
}
