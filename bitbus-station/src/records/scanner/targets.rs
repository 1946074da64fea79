//! The paths that a scan has yet to look at.

use super::folders::Folders;
use crate::records::disk::PathEvents;
use crate::records::inventory::Inventory;
use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Targets {
    /// Each with what the kernel has told of it. A folder sorts before its contents.
    pending: BTreeMap<PathBuf, PathEvents>,
    /// The folders among them that are to be read even if they are known.
    folders_to_read: HashSet<PathBuf>,
    /// Every folder is to be read.
    is_everything: bool,
}

impl Targets {
    pub(super) fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub(super) fn is_everything(&self) -> bool {
        self.is_everything
    }

    /// Adds a path, and returns its events to be added to. It starts with `earlier` if it is new
    /// here.
    pub(super) fn add(&mut self, path: PathBuf, earlier: PathEvents) -> &mut PathEvents {
        self.pending.entry(path).or_insert(earlier)
    }

    /// Adds a path whose entries are to be read, if it is a folder.
    pub(super) fn add_folder(&mut self, folder: &Path) {
        self.add(folder.to_owned(), PathEvents::default());
        self.folders_to_read.insert(folder.to_owned());
    }

    pub(super) fn add_everything(&mut self) {
        self.is_everything = true;
        self.add_folder(Path::new(""));
    }

    /// A file that is no longer at its path may have been renamed unseen, so its folder is read
    /// too.
    pub(super) fn add_changed_file(
        &mut self,
        path: &Path,
        folders: &Folders,
        inventory: &Inventory,
    ) {
        self.add(path.to_owned(), PathEvents::default());

        let folder = path.parent().unwrap_or(path);
        if folders.has_events(folder) {
            return;
        }
        let record = inventory.index().at(path);
        let known = record.map(|record| record.stored.stat.file);
        if known != inventory.directory().file_at(path) {
            self.add_folder(folder);
        }
    }

    pub(super) fn take_next(&mut self) -> Option<(PathBuf, PathEvents)> {
        self.pending.pop_first()
    }

    /// Whether `folder` is to be read even if it is known. A request counts once.
    pub(super) fn take_request_to_read(&mut self, folder: &Path) -> bool {
        let was_requested = self.folders_to_read.remove(folder);
        was_requested || self.is_everything
    }
}
