//! The table of a station's records, with an index for each question that is asked of it, so that
//! no step costs more for there being many.

use super::disk::{FileId, Stamp};
use super::journal::Journal;
use super::names::last_part;
use super::record::{Check, Record, State, Stored};
use bitbus_core::internal::records::{RecordId, name_mark};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// Records on one station, archived or not. Each takes about a kilobyte of memory.
pub const MAX_RECORDS: usize = 1_000_000;

const MAX_NAMESAKES: usize = 64;

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub waiting: u32,
    pub waiting_bytes: u64,
    pub following: u32,
}

/// A record is changed only between [`take`](Self::take) and [`put`](Self::put).
#[derive(Default)]
pub struct Register {
    records: BTreeMap<RecordId, Box<Record>>,
    by_path: BTreeMap<PathBuf, RecordId>,
    by_file: BTreeSet<(FileId, RecordId)>,
    by_name: BTreeSet<(u32, RecordId)>,
    /// The records on offer, by turn.
    pub growing: BTreeSet<(u64, RecordId)>,
    pub queued: BTreeSet<(u64, RecordId)>,
    pub due: BTreeSet<(Instant, RecordId)>,
    pub checks: BTreeSet<(Check, RecordId)>,
    pub behind: BTreeSet<(Instant, RecordId)>,
    pub totals: Totals,
    pub last_turn: u64,
    last_id: RecordId,
    pub journal: Journal,
    /// An id that the master has been told must outlast a power cut.
    pub has_unsynced_ids: bool,
}

fn set<T: Ord>(index: &mut BTreeSet<T>, key: Option<T>, is_in: bool) {
    match key {
        Some(key) if is_in => index.insert(key),
        Some(key) => index.remove(&key),
        None => false,
    };
}

/// Whether the journal must have the change. Growth need not be in it: a restart sees that anyway.
pub fn differs_materially(before: &Stored, after: &Stored) -> bool {
    let stamp = Stamp {
        file: after.stamp.file,
        ..before.stamp
    };
    let is_only_growth = !after.is_checked
        && *before
            == Stored {
                stamp,
                ..after.clone()
            };
    before != after && !is_only_growth
}

impl Register {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn get(&self, id: RecordId) -> Option<&Record> {
        self.records.get(&id).map(|record| &**record)
    }

    pub fn at(&self, path: &Path) -> Option<&Record> {
        self.get(*self.by_path.get(path)?)
    }

    pub fn of_file(&self, file: FileId) -> impl Iterator<Item = &Record> {
        self.by_file
            .range((file, 0)..=(file, u64::MAX))
            .filter_map(|&(_, id)| self.get(id))
    }

    /// The latest records on the disk whose names end as `name` does, in any folder.
    pub fn namesakes<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Record> {
        let mark = name_mark(last_part(name));
        let alike = self
            .by_name
            .range((mark, 0)..=(mark, u64::MAX))
            .rev()
            .take(MAX_NAMESAKES);
        let records = alike.filter_map(|&(_, id)| self.get(id));
        records.filter(move |it| it.is_on_disk() && last_part(&it.stored.name) == last_part(name))
    }

    /// In order of path from `first` on, in which a folder's records stand together.
    pub fn paths_from<'a>(&'a self, first: &Path) -> impl Iterator<Item = &'a PathBuf> + use<'a> {
        self.by_path
            .range::<Path, _>((Bound::Included(first), Bound::Unbounded))
            .map(|(path, _)| path)
    }

    pub fn after(&self, id: RecordId) -> impl Iterator<Item = &Record> {
        self.records
            .range((Bound::Excluded(id), Bound::Unbounded))
            .map(|(_, record)| &**record)
    }

    pub fn offered(&self) -> impl Iterator<Item = &Record> {
        self.queued
            .iter()
            .chain(&self.growing)
            .filter_map(|&(_, id)| self.get(id))
    }

    /// Ids follow the clock, so that none comes again even if the journal is lost.
    pub fn new_id(&mut self, wall: SystemTime) -> RecordId {
        let micros = wall
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_micros() as u64;
        self.last_id = micros.max(self.last_id.saturating_add(1));
        self.has_unsynced_ids = true;
        self.last_id
    }

    pub fn rewrite_journal(&mut self, directory: &super::disk::Directory) -> std::io::Result<()> {
        self.journal.rewrite(
            directory,
            self.records.values().map(|record| &record.stored),
        )
    }

    pub fn take(&mut self, id: RecordId) -> Option<Box<Record>> {
        let record = self.records.remove(&id)?;
        self.index(&record, false);
        if self.by_path.get(&record.stored.path) == Some(&id) {
            self.by_path.remove(&record.stored.path);
        }
        Some(record)
    }

    pub fn put(&mut self, mut record: Box<Record>, now: Instant) {
        let id = record.stored.id;
        if !record.is_offered() {
            record.turn = 0;
        } else if record.turn == 0 {
            self.last_turn += 1;
            record.turn = self.last_turn;
        }
        record.behind_since = record
            .is_behind()
            .then(|| record.behind_since.unwrap_or(now));
        self.index(&record, true);
        match record.state {
            State::Removed | State::Lingering => {}
            // It keeps its path against its return, but not against another record.
            State::Missing => drop(self.by_path.entry(record.stored.path.clone()).or_insert(id)),
            _ => drop(self.by_path.insert(record.stored.path.clone(), id)),
        }
        self.last_id = self.last_id.max(id);
        self.records.insert(id, record);
    }

    fn index(&mut self, record: &Record, is_in: bool) {
        let id = record.stored.id;
        set(
            &mut self.by_file,
            Some((record.stored.stamp.file, id)),
            is_in,
        );
        set(
            &mut self.by_name,
            Some((name_mark(last_part(&record.stored.name)), id)),
            is_in,
        );
        let offers = if record.is_growing {
            &mut self.growing
        } else {
            &mut self.queued
        };
        set(
            offers,
            record.is_offered().then_some((record.turn, id)),
            is_in,
        );
        set(&mut self.due, record.due.map(|due| (due, id)), is_in);
        set(
            &mut self.behind,
            record.behind_since.map(|since| (since, id)),
            is_in,
        );
        let is_checkable = record.check < Check::Intact && record.stored.archived.is_some();
        set(
            &mut self.checks,
            (is_checkable && record.is_on_disk()).then_some((record.check, id)),
            is_in,
        );

        // Wrapping, since sparse files can add up to any size, and taking out undoes it exactly.
        let (totals, sign) = (&mut self.totals, if is_in { 1 } else { -1 });
        let is_followed = record.is_on_disk() && !record.is_whole();
        totals.waiting = totals
            .waiting
            .wrapping_add_signed(sign * i32::from(record.is_behind()));
        totals.following = totals
            .following
            .wrapping_add_signed(sign * i32::from(is_followed));
        totals.waiting_bytes = match is_in {
            true => totals.waiting_bytes.wrapping_add(record.bytes_behind()),
            false => totals.waiting_bytes.wrapping_sub(record.bytes_behind()),
        };
    }
}
