//! What has happened on the board, and how far each reader has got.

use super::listed::{Act, ListedAlarm, sanitise};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;
use std::time::SystemTime;

const MAX_ENTRIES: usize = 10_000;
const MAX_BOOKMARKS: usize = 1000;

/// What happened to an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Its cause began, or began again.
    Raised,
    /// It went from warning to alarm, and needs to be acknowledged anew.
    Worsened,
    /// It went from alarm to warning.
    Eased,
    /// Its cause ended.
    Cleared,
    /// A person acknowledged it.
    Acknowledged,
    /// A person shelved it.
    Shelved,
    /// A person took it off the shelf, or its time there ran out.
    Unshelved,
}

impl Change {
    pub(super) const ALL: [Self; 7] = [
        Self::Raised,
        Self::Worsened,
        Self::Eased,
        Self::Cleared,
        Self::Acknowledged,
        Self::Shelved,
        Self::Unshelved,
    ];
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Raised => "raised",
            Self::Worsened => "worsened",
            Self::Eased => "eased",
            Self::Cleared => "cleared",
            Self::Acknowledged => "acknowledged",
            Self::Shelved => "shelved",
            Self::Unshelved => "unshelved",
        })
    }
}

/// One line of the board's log.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LogEntry {
    /// Counts from 1, with no gaps.
    pub number: u64,
    /// When it was logged.
    pub time: SystemTime,
    /// What happened.
    pub change: Change,
    /// Who did it, if a person did.
    pub act: Option<Act>,
    /// The alarm just after.
    pub alarm: ListedAlarm,
}

/// How far a reader of the log has got. The board stores it, so that it outlasts a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bookmark {
    /// The number of the last entry that it has dealt with.
    pub number: u64,
    /// When it last reminded anyone of the alarms that stand.
    pub reminded: SystemTime,
}

/// The latest entries, and the readers' bookmarks in them.
#[derive(Default)]
pub(super) struct Log {
    entries: VecDeque<LogEntry>,
    bookmarks: HashMap<String, Bookmark>,
    /// How many of the last entries are not yet saved.
    unsaved_entries: usize,
    /// `None` for one that has been removed.
    unsaved_bookmarks: BTreeMap<String, Option<Bookmark>>,
}

impl Log {
    pub fn append(
        &mut self,
        time: SystemTime,
        change: Change,
        act: Option<Act>,
        alarm: ListedAlarm,
    ) {
        self.unsaved_entries += 1;
        self.restore_entry(LogEntry {
            number: self.last_number() + 1,
            time,
            change,
            act,
            alarm,
        });
    }

    /// Adds an entry that needs no saving.
    pub fn restore_entry(&mut self, entry: LogEntry) {
        if self.entries.len() == MAX_ENTRIES {
            self.entries.pop_front();
        }
        self.entries.push_back(entry);
        debug_assert!(self.entries.len() <= MAX_ENTRIES);
    }

    /// The entries after the one with this number, oldest first.
    pub fn after(&self, number: u64) -> impl DoubleEndedIterator<Item = &LogEntry> {
        let first = self.entries.partition_point(|entry| entry.number <= number);
        self.entries.range(first..)
    }

    /// 0 while it is empty.
    pub fn last_number(&self) -> u64 {
        self.entries.back().map_or(0, |entry| entry.number)
    }

    pub fn bookmark(&self, reader: &str) -> Option<Bookmark> {
        self.bookmarks.get(&sanitise(reader)).copied()
    }

    pub fn readers(&self) -> Vec<String> {
        self.bookmarks.keys().cloned().collect()
    }

    /// `None` removes it.
    pub fn set_bookmark(&mut self, reader: &str, bookmark: Option<Bookmark>) {
        let reader = sanitise(reader);
        if self.bookmarks.len() < MAX_BOOKMARKS || self.bookmarks.contains_key(&reader) {
            self.unsaved_bookmarks.insert(reader.clone(), bookmark);
            self.restore_bookmark(reader, bookmark);
        }
    }

    /// Sets one that needs no saving.
    pub fn restore_bookmark(&mut self, reader: String, bookmark: Option<Bookmark>) {
        let Some(mut bookmark) = bookmark else {
            self.bookmarks.remove(&reader);
            return;
        };
        // A damaged journal may have lost the entries that were read, and their numbers come again.
        bookmark.number = bookmark.number.min(self.last_number());
        self.bookmarks.insert(reader, bookmark);
    }

    pub fn has_unsaved_bookmarks(&self) -> bool {
        !self.unsaved_bookmarks.is_empty()
    }

    pub fn take_unsaved_entries(&mut self) -> Vec<LogEntry> {
        let first = self.entries.len().saturating_sub(self.unsaved_entries);
        self.unsaved_entries = 0;
        self.entries.range(first..).cloned().collect()
    }

    pub fn take_unsaved_bookmarks(&mut self) -> BTreeMap<String, Option<Bookmark>> {
        std::mem::take(&mut self.unsaved_bookmarks)
    }

    pub fn mark_all_unsaved(&mut self) {
        self.unsaved_entries = self.entries.len();
        self.unsaved_bookmarks.clear();
        for (reader, bookmark) in &self.bookmarks {
            self.unsaved_bookmarks
                .insert(reader.clone(), Some(*bookmark));
        }
    }
}
