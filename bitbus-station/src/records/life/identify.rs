//! Which record a file is: the one with its inode, else the one that had its path, else a new one.

use super::observe::observe;
use super::origin::Deliveries;
use super::removal;
use crate::records::content;
use crate::records::disk::{Arrival, Directory, FileId, SeenFile, Sightings};
use crate::records::faults::Operation;
use crate::records::inventory::Inventory;
use crate::records::names::{database_of, is_rotation, record_name};
use crate::records::pace::Pace;
use crate::records::record::{MAX_REPEATS, REPEAT_WITHIN, Record, State, Stored};
use crate::records::time::Age;
use bitbus_core::files::ARCHIVED;
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::collections::BTreeMap;
use std::path::Path;

/// If a file begins with an earlier one of this size, that is no coincidence.
const TELLING_SIZE: u64 = 512;
/// The records of one file's hard links, among which a renamed one is looked for.
const MAX_LINKS: usize = 16;
const SQLITE_HEADER: &[u8] = b"SQLite format 3\0";

/// Brings the index into line with what a scan has seen.
pub fn identify(inventory: &mut Inventory, sightings: Sightings) {
    // They matter only for a file that is new at its path.
    let no_deliveries = Deliveries::default();

    // First the files that are where the index has them. The rest are strangers, and a record whose
    // file is no longer at its path is displaced.
    let mut strangers = Vec::new();
    let mut displaced = BTreeMap::new();
    for (path, sighting) in sightings {
        let known = inventory.index().at(&path);
        if let Some(record) = known {
            let id = record.id();
            if let Some(stat) = sighting.stat
                && stat.file == record.stored.stat.file
            {
                observe(inventory, id, &sighting.file(path, stat), &no_deliveries);
                continue;
            }
            displaced.insert(path.clone(), id);
        }
        if let Some(stat) = sighting.stat {
            strangers.push(sighting.file(path, stat));
        }
    }

    // Then renames, before new files: a log that was rotated must not be taken for its successor.
    let mut newcomers = Vec::new();
    for file in strangers {
        let Some(record) = renamed_record(inventory, file.stat.file) else {
            newcomers.push(file);
            continue;
        };
        let id = record.id();
        displaced.remove(&record.stored.path);
        rename(inventory, id, &file.path);
        observe(inventory, id, &file, &no_deliveries);
    }

    // Ids, and so the numbers in the archive's names, follow the order of writing.
    newcomers.sort_by_key(|file| file.stat.modified);
    let deliveries = Deliveries::among(&newcomers, inventory.directory());
    for file in newcomers {
        match displaced.remove(&file.path) {
            Some(id) => replace(inventory, id, file, &deliveries),
            None => admit(inventory, file, None, &deliveries),
        }
    }

    for id in displaced.into_values() {
        removal::note_gone(inventory, id);
    }
}

/// The record of `file`, if that has left its own path. If it has not, this is a second hard link.
fn renamed_record(inventory: &Inventory, file: FileId) -> Option<&Record> {
    let directory = inventory.directory();
    let mut links = inventory.index().of_file(file).take(MAX_LINKS);
    links.find(|record| directory.file_at(&record.stored.path) != Some(file))
}

fn rename(inventory: &mut Inventory, id: RecordId, to: &Path) {
    let now = inventory.now();
    inventory.edit(id, |record, _| {
        record.due = Some(now);
        let from = std::mem::replace(&mut record.stored.path, to.to_owned());
        if is_rotation(&from, to) {
            // It is served with its successor, so that the two are archived in order.
            record.is_growing = true;
        } else if record.is_in_records() && record.stored.name != record_name(to) {
            record.stored.name = record_name(to);
            record.stored.is_renamed = matches!(record.stored.copy, CopyHint::Own(_));
        }
    });
}

/// Another file has a record's path. It is that record's next version, as after an editor's save,
/// unless the old file had a life of its own: it lasted and was then removed, or it is still
/// written.
fn replace(inventory: &mut Inventory, id: RecordId, file: SeenFile, deliveries: &Deliveries) {
    let Some(old) = inventory.get(id) else {
        return;
    };
    let was_removed = file.events.was_vacated || old.state() == State::Missing;
    let had_lasted = old.written.at(inventory.now()) >= REPEAT_WITHIN;

    // It may be an edited copy, or a table that has been saved again with more rows.
    let is_longer = file.stat.size > old.archived_size();
    let may_continue = is_longer && (!was_removed || old.archived_size() >= TELLING_SIZE);
    let earlier_copy = match &old.stored.copy {
        CopyHint::Own(copy) if may_continue => Some(copy.clone()),
        _ => None,
    };

    let is_another_record = if was_removed && had_lasted {
        true
    } else if file.events.arrival == Some(Arrival::Delivered) {
        false
    } else {
        removal::has_more_to_give(inventory, id)
    };
    if is_another_record {
        removal::retire(inventory, id);
        admit(inventory, file, earlier_copy, deliveries);
    } else {
        observe(inventory, id, &file, deliveries);
    }
}

/// Makes a new record. `earlier_copy` is a file in the archive that it may continue.
fn admit(
    inventory: &mut Inventory,
    file: SeenFile,
    earlier_copy: Option<String>,
    deliveries: &Deliveries,
) {
    if inventory.is_full() {
        let cause = "there are over a million records, and no more are taken: purge the station";
        let faults = inventory.faults_mut();
        faults.set_general(Operation::AddRecord, Some(cause.to_owned()));
        return;
    }
    if is_sqlite_working_file(inventory.directory(), &file.path) {
        return;
    }

    let origin = deliveries.origin_of(&file, inventory.directory());
    let was_seen_to_arrive = file.events.arrival.is_some();
    let may_be_archived =
        file.path.starts_with(ARCHIVED) || (inventory.lacks_history() && !was_seen_to_arrive);
    let copy = match earlier_copy {
        Some(copy) => CopyHint::Earlier(copy),
        None if may_be_archived => CopyHint::Unknown,
        None => CopyHint::None,
    };
    let stored = Stored {
        id: inventory.new_id(),
        name: record_name(&file.path),
        path: file.path,
        is_renamed: false,
        origin,
        stat: file.stat,
        copy,
        archived: None,
        first_page: None,
        pace: Pace::default(),
        is_checked: false,
        is_rewritten: false,
    };

    let now = inventory.now();
    let mut record = Record::new(stored, inventory.moment());
    record.note_writer(file.events.is_open, now);
    if record.is_whole() && record.is_in_records() {
        succeed_namesake(inventory, &mut record);
    } else if !record.is_whole() && was_seen_to_arrive {
        inventory.activity_mut().note_write(now);
    }
    inventory.insert(record);
}

fn is_sqlite_working_file(directory: &Directory, path: &Path) -> bool {
    let start_of = |database: &Path| {
        let file = directory.open_file(database, directory.file_at(database)?);
        content::read(&file.ok()?, 0, SQLITE_HEADER.len() as u64).ok()
    };
    let Some(start) = database_of(path).and_then(start_of) else {
        return false;
    };
    // A database is empty until its first transaction ends.
    start.is_empty() || start == SQLITE_HEADER
}

/// A program that saves by renaming makes a new whole record each time, since the last has moved to
/// `archived/`. If that one is still here, the new record may continue it, or be one repeat too
/// many.
fn succeed_namesake(inventory: &Inventory, record: &mut Record) {
    let name = record.stored.name.clone();
    let mut namesakes = inventory.index().namesakes(&name);
    let Some(earlier) = namesakes.find(|other| other.stored.name == name) else {
        return;
    };
    let CopyHint::Own(copy) = &earlier.stored.copy else {
        return;
    };
    if !earlier.is_whole() {
        return;
    }

    // A short file must end a line to be continued: "25.12" does not continue "25.1".
    let size = earlier.archived_size();
    if size == record.stored.stat.size || size >= TELLING_SIZE || ends_a_line(inventory, earlier) {
        record.stored.copy = CopyHint::Earlier(copy.clone());
    }

    let now = inventory.now();
    if earlier.written.at(now) < REPEAT_WITHIN {
        record.repeats = earlier.repeats.saturating_add(1);
        record.stored.pace = earlier.stored.pace;
        record.has_warned = earlier.has_warned;
    }
    if record.repeats >= MAX_REPEATS {
        record.version_age = Age::zero(now);
        record.enter(State::Rewritten, now);
    }
}

/// Whether the last byte that was archived is a line's end.
fn ends_a_line(inventory: &Inventory, record: &Record) -> bool {
    let Ok(file) = inventory.files().open(record) else {
        return false;
    };
    let last = content::read(&file, record.archived_size().saturating_sub(1), 1);
    last.is_ok_and(|byte| byte == b"\n")
}
