//! Finds what has changed on the disk. It reads the index, but changes no record.
//!
//! A *scan* looks at some paths, its [`Targets`], and at all that the kernel's events name. It
//! returns what is at each. There are three sources of targets:
//!
//! - **Events** make a change known at once, and tell a rename from a write in place.
//! - **The sweep** goes slowly over everything, for what makes no event: a write through a mapping
//!   or from another computer, and any change at all on a system without inotify.
//! - **A full scan** reads every folder, at the start and whenever events have been lost.
//!
//! [`folders`] has the folders and their watches, [`sweep`] how far the sweep has come, and
//! [`scan`] is one scan while it lasts.

mod folders;
mod scan;
mod sweep;
mod targets;

pub use scan::Findings;
pub use targets::Targets;

use super::faults::{Faults, Operation};
use super::inventory::{Inventory, ScanView};
use folders::Folders;
use scan::Scan;
use std::path::Path;
use sweep::Sweep;

pub struct Scanner {
    folders: Folders,
    sweep: Sweep,
    needs_full_scan: bool,
}

impl Scanner {
    /// From now on it sees how files arrive in the `records/` of the directory `root`.
    pub fn start(root: &Path) -> Self {
        Self {
            folders: Folders::start(root),
            sweep: Sweep::default(),
            needs_full_scan: true,
        }
    }

    /// Makes the next scan a full one.
    pub fn request_full_scan(&mut self) {
        self.needs_full_scan = true;
    }

    pub fn scan(&mut self, mut targets: Targets, view: ScanView<'_>) -> Findings {
        if self.needs_full_scan {
            self.needs_full_scan = false;
            targets.add_everything();
        }
        Scan::new(targets, &mut self.folders, view).run()
    }

    /// Why changes are found late, if they are.
    pub fn watch_fault(&self) -> Option<String> {
        self.folders.watch_fault()
    }

    /// One path, unless it is as the index has it.
    pub fn targets_if_changed(&self, path: &Path, inventory: &Inventory) -> Option<Targets> {
        let known = match inventory.index().at(path) {
            Some(record) if record.is_on_disk() => Some(record.stored.stat),
            _ => None,
        };
        if known == inventory.directory().stat(path) {
            return None;
        }
        let mut targets = Targets::default();
        targets.add_changed_file(path, &self.folders, inventory);
        Some(targets)
    }

    /// The folders in which a change may make no event.
    pub fn targets_without_events(&self) -> Targets {
        let mut targets = Targets::default();
        for folder in self.folders.without_events() {
            targets.add_folder(folder);
        }
        targets
    }

    /// The paths that could not be read. Once those are fixed, any for which the list of faults had
    /// no room are looked for.
    pub fn targets_with_faults(&mut self, faults: &mut Faults) -> Targets {
        let mut targets = Targets::default();
        for path in faults.paths(Operation::Read) {
            targets.add_folder(path);
        }
        if targets.is_empty() {
            self.needs_full_scan |= faults.take_overflow();
        }
        targets
    }

    /// What the next share of the sweep finds changed, or `None` if the sweep rests this time.
    pub fn targets_of_sweep(&mut self, inventory: &Inventory) -> Option<Targets> {
        self.sweep.next_share(&self.folders, inventory)
    }

    /// The scan of the sweep's targets has looked at so many files.
    pub fn note_swept(&mut self, files: usize) {
        self.sweep.note_cost(files);
    }
}
