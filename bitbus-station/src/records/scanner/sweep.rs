//! The sweep: a slow round of all records and folders, which compares each with what is known of
//! it.
//!
//! Each share is of a fixed size, which is what lets a station with a million records be idle.

use super::folders::Folders;
use super::targets::Targets;
use crate::records::inventory::Inventory;
use crate::records::record::Record;
use bitbus_core::internal::records::RecordId;
use std::path::PathBuf;

/// The records, and the folders, in one share.
const SHARE: usize = 100;
/// The files that one share may look at in folders that turn out to have changed.
const FILES_PER_SHARE: usize = 10 * SHARE;

#[derive(Default)]
pub struct Sweep {
    /// The next share begins after these. The defaults begin a new round.
    last_record: RecordId,
    last_folder: Option<PathBuf>,
    /// Files that were looked at beyond a share. The sweep rests until it has made up for them.
    excess: usize,
}

impl Sweep {
    pub fn next_share(&mut self, folders: &Folders, inventory: &Inventory) -> Option<Targets> {
        if self.excess > 0 {
            self.excess = self.excess.saturating_sub(FILES_PER_SHARE);
            return None;
        }
        let mut targets = Targets::default();
        self.sweep_records(&mut targets, folders, inventory);
        self.sweep_folders(&mut targets, folders, inventory);
        Some(targets)
    }

    pub fn note_cost(&mut self, files: usize) {
        self.excess = files.saturating_sub(FILES_PER_SHARE);
    }

    fn sweep_records(&mut self, targets: &mut Targets, folders: &Folders, inventory: &Inventory) {
        let index = inventory.index();
        let mut records: Vec<&Record> = index.after(self.last_record).take(SHARE).collect();
        self.last_record = match records.get(SHARE - 1) {
            Some(last) => last.id(),
            None => RecordId::default(),
        };

        // Those that are likely to change are in every share.
        let held = inventory.files().held_ids();
        records.extend(held.filter_map(|id| index.get(id)));
        if !folders.can_watch() {
            let recent = inventory.activity().recent();
            records.extend(recent.filter_map(|id| index.get(id)));
        }

        for record in records {
            let path = &record.stored.path;
            if record.is_on_disk() && inventory.directory().stat(path) != Some(record.stored.stat) {
                targets.add_changed_file(path, folders, inventory);
            }
        }
    }

    fn sweep_folders(&mut self, targets: &mut Targets, folders: &Folders, inventory: &Inventory) {
        let last_folder = self.last_folder.take();
        let share = folders.after(last_folder.as_deref()).take(SHARE);
        for (place, (path, folder)) in share.enumerate() {
            if folder.may_have_changed(path, inventory.directory()) {
                targets.add_folder(path);
            }
            if place == SHARE - 1 {
                self.last_folder = Some(path.clone());
            }
        }
    }
}
