//! The index: a station's records, with a sorted table for each question that is asked of them, so
//! that no step costs more for there being many.

use crate::records::disk::FileId;
use crate::records::names::last_part;
use crate::records::record::{Check, Record, State};
use bitbus_core::internal::records::{RecordId, name_mark};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

const MAX_NAMESAKES: usize = 64;

/// Sums over all records.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// Records of which the archive lacks something, and the bytes that it lacks.
    pub waiting: u32,
    pub waiting_bytes: u64,
    /// Records that may still grow.
    pub following: u32,
}

/// A record in a table that is sorted by `key`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row<Key> {
    pub key: Key,
    pub id: RecordId,
}

type Table<Key> = BTreeSet<Row<Key>>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Listing {
    Add,
    Remove,
}

impl Listing {
    /// Does nothing for a record that has no `key`, and so no place in that table.
    fn apply<Key: Ord>(self, table: &mut Table<Key>, key: Option<Key>, id: RecordId) {
        let Some(key) = key else {
            return;
        };
        let row = Row { key, id };
        if self == Self::Add {
            table.insert(row);
        } else {
            let was_listed = table.remove(&row);
            debug_assert!(was_listed, "a record has changed inside the index");
        }
    }
}

/// The tables stay true because a record is changed only between [`take`](Self::take) and
/// [`put`](Self::put), while it is in none of them.
#[derive(Default)]
pub struct Index {
    records: BTreeMap<RecordId, Box<Record>>,
    /// The one record that has each path. One that is `Removed` or `Lingering` has none.
    by_path: BTreeMap<PathBuf, RecordId>,
    /// Hard links give one file several records.
    by_inode: Table<u64>,
    /// By a checksum of the name without its folders.
    by_name: Table<u64>,
    /// Every record that is offered is in one of these two, by its position.
    growing: Table<u64>,
    queued: Table<u64>,
    /// By when each must be advanced.
    due: Table<Instant>,
    /// Those on the disk whose archived bytes are to be hashed again, by their [`Check`].
    urgent_checks: Table<Instant>,
    routine_checks: Table<Instant>,
    /// By since when the archive has lacked something of each.
    behind: Table<Instant>,
    totals: Totals,
    /// The highest that have been given out.
    last_position: u64,
    last_id: RecordId,
}

impl Index {
    pub fn len(&self) -> usize {
        self.records.len()
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    pub fn get(&self, id: RecordId) -> Option<&Record> {
        self.records.get(&id).map(Box::as_ref)
    }

    /// The record, unless its file has gone.
    pub fn get_on_disk(&self, id: RecordId) -> Option<&Record> {
        self.get(id).filter(|record| record.is_on_disk())
    }

    pub fn id_at(&self, path: &Path) -> Option<RecordId> {
        self.by_path.get(path).copied()
    }

    /// The record that has `path`, which may be `Missing`.
    pub fn at(&self, path: &Path) -> Option<&Record> {
        self.get(self.id_at(path)?)
    }

    pub fn all(&self) -> impl Iterator<Item = &Record> {
        self.records.values().map(Box::as_ref)
    }

    /// In order of id.
    pub fn after(&self, id: RecordId) -> impl Iterator<Item = &Record> {
        self.records
            .range((Bound::Excluded(id), Bound::Unbounded))
            .map(|(_, record)| record.as_ref())
    }

    pub fn of_file(&self, file: FileId) -> impl Iterator<Item = &Record> {
        rows_with(&self.by_inode, file.inode)
            .filter_map(|row| self.get(row.id))
            .filter(move |record| record.stored.stat.file == file)
    }

    /// The latest records on the disk whose names end as `name` does, in any folder.
    pub fn namesakes<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Record> {
        let file_name = last_part(name);
        let latest = rows_with(&self.by_name, name_key(name)).rev();
        latest
            .take(MAX_NAMESAKES)
            .filter_map(|row| self.get_on_disk(row.id))
            .filter(move |record| last_part(&record.stored.name) == file_name)
    }

    /// The records' paths that are `folder` or below it.
    pub fn paths_within<'a>(&'a self, folder: &'a Path) -> impl Iterator<Item = &'a PathBuf> {
        // Paths sort by their parts, so those of a folder stand together.
        self.by_path
            .range::<Path, _>((Bound::Included(folder), Bound::Unbounded))
            .map(|(path, _)| path)
            .take_while(move |path| path.starts_with(folder))
    }

    pub fn offered(&self) -> impl Iterator<Item = &Record> {
        let rows = self.queued.iter().chain(&self.growing);
        rows.filter_map(|row| self.get(row.id))
    }

    /// The offers that are served ahead of the queue, by position.
    pub fn growing(&self) -> impl DoubleEndedIterator<Item = &Row<u64>> {
        self.growing.iter()
    }

    /// The other offers that come after `position`, by position.
    pub fn queued_after(&self, position: u64) -> impl Iterator<Item = &Row<u64>> {
        let first = Row {
            key: position.saturating_add(1),
            id: RecordId::MIN,
        };
        self.queued.range(first..)
    }

    pub fn last_position(&self) -> u64 {
        self.last_position
    }

    /// The earliest first.
    pub fn due(&self) -> impl Iterator<Item = &Row<Instant>> {
        self.due.iter()
    }

    /// The record whose check is the most urgent.
    pub fn next_to_check(&self) -> Option<&Record> {
        let row = self.urgent_checks.first().or(self.routine_checks.first())?;
        self.get(row.id)
    }

    /// The one that has waited longest first.
    pub fn behind(&self) -> impl DoubleEndedIterator<Item = &Row<Instant>> {
        self.behind.iter()
    }

    /// Ids follow the clock, so that none comes again even if the journal is lost.
    pub(super) fn new_id(&mut self, wall: SystemTime) -> RecordId {
        let since_1970 = wall.duration_since(UNIX_EPOCH).unwrap_or_default();
        let next = self.last_id.saturating_add(1);
        self.last_id = next.max(since_1970.as_micros() as u64);
        self.last_id
    }

    pub(super) fn take(&mut self, id: RecordId) -> Option<Box<Record>> {
        let record = self.records.remove(&id)?;
        self.update_tables(&record, Listing::Remove);
        self.update_totals(&record, Listing::Remove);
        if self.id_at(&record.stored.path) == Some(id) {
            self.by_path.remove(&record.stored.path);
        }
        Some(record)
    }

    /// An offered record that has no position joins the end of its queue.
    pub(super) fn put(&mut self, mut record: Box<Record>, now: Instant) {
        if !record.is_offered() {
            record.position = None;
        } else if record.position.is_none() {
            self.last_position += 1;
            record.position = Some(self.last_position);
        }
        if record.is_behind() {
            record.behind_since.get_or_insert(now);
        } else {
            record.behind_since = None;
        }
        record.assert_invariants();

        let id = record.id();
        let path = &record.stored.path;
        // A missing record has its path in case its file returns, but never takes it from another.
        let is_awaited = record.state() == State::Missing && !self.by_path.contains_key(path);
        if record.is_on_disk() || is_awaited {
            self.by_path.insert(path.clone(), id);
        }
        self.update_tables(&record, Listing::Add);
        self.update_totals(&record, Listing::Add);
        self.last_id = self.last_id.max(id);
        self.records.insert(id, record);
    }

    fn update_tables(&mut self, record: &Record, listing: Listing) {
        let id = record.id();
        let stored = &record.stored;
        let offers = if record.is_growing {
            &mut self.growing
        } else {
            &mut self.queued
        };
        listing.apply(offers, record.position, id);
        listing.apply(&mut self.by_inode, Some(stored.stat.file.inode), id);
        listing.apply(&mut self.by_name, Some(name_key(&stored.name)), id);
        listing.apply(&mut self.due, record.due, id);
        listing.apply(&mut self.behind, record.behind_since, id);

        if stored.archived.is_some() && record.is_on_disk() {
            match record.check() {
                Check::Urgent(time) => listing.apply(&mut self.urgent_checks, Some(time), id),
                Check::Routine(time) => listing.apply(&mut self.routine_checks, Some(time), id),
                Check::Intact | Check::Differs => {}
            }
        }
    }

    fn update_totals(&mut self, record: &Record, listing: Listing) {
        let waiting = u32::from(record.is_behind());
        let following = u32::from(record.is_on_disk() && !record.is_whole());
        let totals = &mut self.totals;
        // The bytes wrap, since sparse files can add up to any size. Removal undoes that exactly.
        if listing == Listing::Add {
            totals.waiting += waiting;
            totals.following += following;
            totals.waiting_bytes = totals.waiting_bytes.wrapping_add(record.bytes_behind());
        } else {
            totals.waiting -= waiting;
            totals.following -= following;
            totals.waiting_bytes = totals.waiting_bytes.wrapping_sub(record.bytes_behind());
        }
    }
}

fn name_key(name: &str) -> u64 {
    name_mark(last_part(name)).into()
}

/// The rows that have `key`, the oldest record first.
fn rows_with(table: &Table<u64>, key: u64) -> impl DoubleEndedIterator<Item = &Row<u64>> {
    let row = |id| Row { key, id };
    table.range(row(RecordId::MIN)..=row(RecordId::MAX))
}
