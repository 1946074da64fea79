//! One scan: it looks at each target, and goes down into the folders that are new or to be read.

use super::folders::Folders;
use super::targets::Targets;
use crate::records::disk::{
    Arrival, Entry, FileStat, PathEvents, Sighting, Sightings, is_within_records,
};
use crate::records::faults::Operation;
use crate::records::inventory::ScanView;
use bitbus_core::files::ARCHIVED;
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// How often one scan goes back for the events that came while it looked.
const MAX_EVENT_ROUNDS: usize = 4;

/// What a scan has found.
pub struct Findings {
    /// Each path that it looked at, and that has a file or a record.
    pub sightings: Sightings,
    /// It has read every folder.
    pub is_full_scan: bool,
}

pub struct Scan<'a> {
    targets: Targets,
    folders: &'a mut Folders,
    view: ScanView<'a>,
    sightings: Sightings,
    /// Known folders at whose paths no folder was found.
    lost_folders: Vec<PathBuf>,
}

impl<'a> Scan<'a> {
    pub fn new(targets: Targets, folders: &'a mut Folders, view: ScanView<'a>) -> Self {
        Self {
            targets,
            folders,
            view,
            sightings: Sightings::new(),
            lost_folders: Vec::new(),
        }
    }

    pub fn run(mut self) -> Findings {
        self.add_events();
        self.look_at_targets();
        // A rename may come between the events and the look. Both of its ends must be in one scan,
        // or it would seem to be a removal.
        for _ in 0..MAX_EVENT_ROUNDS {
            self.add_events();
            if self.targets.is_empty() {
                break;
            }
            self.look_at_targets();
        }

        // Only now, since a folder that was renamed has its watch under the new path by now.
        for path in &self.lost_folders {
            if !matches!(self.view.directory.entry(path), Ok(Entry::Folder(_))) {
                self.folders.remove(path);
            }
        }
        Findings {
            sightings: self.sightings,
            is_full_scan: self.targets.is_everything(),
        }
    }

    fn add_events(&mut self) {
        let events = self.folders.take_events(self.view.directory);
        if events.has_overflowed {
            self.targets.add_everything();
        }
        for (path, later) in events.by_path {
            let seen = self.events_seen_at(&path);
            let pending = self.targets.add(path, PathEvents::default());
            *pending = seen.unwrap_or(*pending).followed_by(later);
        }
    }

    /// The events of a path that this scan has looked at already. A second look must not lose them.
    fn events_seen_at(&self, path: &Path) -> Option<PathEvents> {
        self.sightings.get(path).map(|sighting| sighting.events)
    }

    fn look_at_targets(&mut self) {
        while let Some((path, events)) = self.targets.take_next() {
            self.look_at(path, events);
        }
    }

    fn look_at(&mut self, path: PathBuf, events: PathEvents) {
        let entry = match self.view.directory.entry(&path) {
            Ok(entry) => entry,
            Err(error) => {
                // It may well be there still, so its record is left as it is.
                let fault = format!("it cannot be looked at ({error}){}", remedy(&error));
                self.view.faults.set(Operation::Read, &path, Some(fault));
                return;
            }
        };

        let fault = if let Entry::Folder(stat) = entry {
            let failure = self.read_folder(&path, stat, events).err();
            failure.map(|error| format!("this folder cannot be read ({error}){}", remedy(&error)))
        } else {
            self.note_no_folder(&path);
            self.fault_of(&path, entry).map(str::to_owned)
        };
        let stat = match entry {
            Entry::File(stat) if fault.is_none() => Some(stat),
            _ => None,
        };
        self.view.faults.set(Operation::Read, &path, fault);

        if stat.is_some() || self.view.index.at(&path).is_some() {
            self.sightings.insert(path, Sighting { stat, events });
        }
    }

    /// Why what is at `path` cannot be collected.
    fn fault_of(&self, path: &Path, entry: Entry) -> Option<&'static str> {
        let is_records_or_archived = path.iter().count() == 1;
        match entry {
            Entry::Nothing | Entry::Folder(_) => None,
            _ if is_records_or_archived => {
                Some("this must be a folder, and no link: mount or move the folder here")
            }
            Entry::File(_) => None,
            Entry::Link if self.view.directory.links_within_records(path) => None,
            Entry::Link => Some("a link is not followed: put the file or folder itself here"),
            Entry::Special => Some("a pipe, socket or device cannot be collected: move it out"),
        }
    }

    /// If `path` was a folder, all that was below it has gone.
    fn note_no_folder(&mut self, path: &Path) {
        self.lost_folders.extend(self.folders.within(path).cloned());
        for inside in self.view.index.paths_within(path) {
            self.sightings.insert(inside.clone(), Sighting::default());
        }
    }

    /// Makes targets of a folder's entries, if it is new or is to be read again.
    fn read_folder(&mut self, path: &Path, stat: FileStat, events: PathEvents) -> io::Result<()> {
        let known = self.folders.stat(path);
        let is_same_folder = known.is_some_and(|known| known.file == stat.file);
        let is_requested = self.targets.take_request_to_read(path);
        if is_same_folder && events.arrival.is_none() && !is_requested {
            return Ok(());
        }
        if known.is_none() && self.folders.is_full() {
            return Err(io::Error::other(
                "there are over a million folders; remove the empty ones",
            ));
        }

        let names = match self.watch_and_list(path, stat) {
            Ok(names) => names,
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            Err(error) => {
                self.folders.remove(path);
                return Err(error);
            }
        };

        // All that is in a folder which was handed over came with it.
        let was_delivered =
            events.arrival == Some(Arrival::Delivered) && path != Path::new(ARCHIVED);
        for name in names {
            let inside = path.join(name);
            if !is_within_records(&inside) {
                continue;
            }
            let seen = self.events_seen_at(&inside).unwrap_or_default();
            let pending = self.targets.add(inside, seen);
            if was_delivered {
                pending.arrival.get_or_insert(Arrival::Delivered);
            }
        }
        self.add_former_entries(path);
        Ok(())
    }

    fn watch_and_list(&mut self, path: &Path, stat: FileStat) -> io::Result<Vec<OsString>> {
        let directory = self.view.directory;
        self.folders.add(path, stat, directory, self.view.wall)?;
        directory.names_in(path)
    }

    /// Makes targets of the entries that `folder` used to have, so that those which have gone are
    /// missed.
    fn add_former_entries(&mut self, folder: &Path) {
        let depth = folder.iter().count();
        let records = self.view.index.paths_within(folder);
        for below in records.chain(self.folders.within(folder)) {
            // The folder's own entry is enough: it tells what became of all below it.
            let entry: PathBuf = below.iter().take(depth + 1).collect();
            if entry != folder && !self.sightings.contains_key(&entry) {
                self.targets.add(entry, PathEvents::default());
            }
        }
    }
}

fn remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => ": let the station's user read the folder",
        _ => "",
    }
}
