//! The folders that hold records, and the kernel's watch on each.

use crate::records::disk::{Directory, Events, FileStat, Watch, WatchId, is_on_a_network};
use bitbus_core::files::RECORDS;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const MAX_FOLDERS: usize = 1_000_000;
/// A folder's time may not move for a change that comes this soon after the last.
const TIME_RESOLUTION: Duration = Duration::from_secs(2);

pub struct Folder {
    /// As it was when all its entries were last known. `None` if it must be read again anyway.
    stat: Option<FileStat>,
    watch: Option<WatchId>,
    /// The kernel tells of every change to it. On a network it does not, even with a watch.
    has_events: bool,
}

impl Folder {
    pub fn may_have_changed(&self, path: &Path, directory: &Directory) -> bool {
        self.stat.is_none() || directory.stat(path) != self.stat
    }
}

pub struct Folders {
    /// An error on a system without inotify, or where the user has run out of instances.
    watch: io::Result<Watch>,
    known: BTreeMap<PathBuf, Folder>,
    /// How many of those have no watch, and why the last of them has none.
    unwatched: usize,
    watch_error: String,
}

impl Folders {
    pub fn start(root: &Path) -> Self {
        let watch = Watch::start(root);
        if let Ok(watch) = &watch {
            // The first scan tries again, and reports a failure.
            let _ = watch.add(Path::new(RECORDS));
        }
        Self {
            watch,
            known: BTreeMap::new(),
            unwatched: 0,
            watch_error: String::new(),
        }
    }

    pub fn can_watch(&self) -> bool {
        self.watch.is_ok()
    }

    pub fn watch_fault(&self) -> Option<String> {
        if self.unwatched == 0 || !cfg!(target_os = "linux") {
            return None;
        }
        Some(format!(
            "not all of it can be watched ({}), so changes are found late: raise \
             fs.inotify.max_user_watches and max_user_instances, and restart the station",
            self.watch_error
        ))
    }

    pub fn has_events(&self, folder: &Path) -> bool {
        self.known.get(folder).is_some_and(|known| known.has_events)
    }

    pub fn without_events(&self) -> impl Iterator<Item = &PathBuf> {
        self.known
            .iter()
            .filter(|(_, folder)| !folder.has_events)
            .map(|(path, _)| path)
    }

    /// How the folder was when all its entries were last known.
    pub fn stat(&self, folder: &Path) -> Option<FileStat> {
        self.known.get(folder)?.stat
    }

    pub fn is_full(&self) -> bool {
        self.known.len() >= MAX_FOLDERS
    }

    /// In order of path, from the first if there is no `last`.
    pub fn after(&self, last: Option<&Path>) -> impl Iterator<Item = (&PathBuf, &Folder)> {
        let start = last.map_or(Bound::Unbounded, Bound::Excluded);
        self.known.range::<Path, _>((start, Bound::Unbounded))
    }

    /// `folder` and those below it.
    pub fn within<'a>(&'a self, folder: &'a Path) -> impl Iterator<Item = &'a PathBuf> {
        self.known
            .range::<Path, _>((Bound::Included(folder), Bound::Unbounded))
            .map(|(path, _)| path)
            .take_while(move |path| path.starts_with(folder))
    }

    /// All that the kernel has told since the last call.
    pub fn take_events(&mut self, directory: &Directory) -> Events {
        let Ok(watch) = &self.watch else {
            return Events::default();
        };
        let events = watch.take();

        // The events account for these folders' new times, so the sweep need not read them again.
        for path in &events.folders {
            if let Some(folder) = self.known.get_mut(path)
                && folder.has_events
                && let Some(old) = folder.stat
            {
                folder.stat = directory.stat(path).filter(|new| new.file == old.file);
            }
        }
        events
    }

    /// Notes a folder that is about to be read, and watches it first, so that no change falls
    /// between.
    pub fn add(
        &mut self,
        path: &Path,
        stat: FileStat,
        directory: &Directory,
        wall: SystemTime,
    ) -> io::Result<()> {
        let watch = self.add_watch(path)?;
        let has_events = watch.is_some() && !is_shared(directory, path);
        let age = wall.duration_since(stat.modified_time());
        let may_change_unseen = !has_events && age.is_ok_and(|age| age < TIME_RESOLUTION);
        let folder = Folder {
            stat: if may_change_unseen { None } else { Some(stat) },
            watch,
            has_events,
        };

        // The kernel gives the same folder the same watch again, which must then not be ended.
        let old_watch = self.known.get(path).and_then(|old| old.watch);
        if watch.is_none() || old_watch != watch {
            self.remove(path);
        }
        if watch.is_none() {
            self.unwatched += 1;
        }
        self.known.insert(path.to_owned(), folder);
        Ok(())
    }

    /// It fails if the folder cannot be read either, and gives `None` if only the watch is lacking.
    fn add_watch(&mut self, path: &Path) -> io::Result<Option<WatchId>> {
        self.watch_error = match &self.watch {
            Ok(watch) => match watch.add(path) {
                Ok(id) => return Ok(Some(id)),
                Err(error) => match error.kind() {
                    ErrorKind::NotFound | ErrorKind::PermissionDenied => return Err(error),
                    _ => error.to_string(),
                },
            },
            Err(error) => error.to_string(),
        };
        Ok(None)
    }

    pub fn remove(&mut self, path: &Path) {
        let Some(folder) = self.known.remove(path) else {
            return;
        };
        let Some(id) = folder.watch else {
            self.unwatched -= 1;
            return;
        };
        if let Ok(watch) = &self.watch {
            watch.remove(id, path);
        }
    }
}

fn is_shared(directory: &Directory, folder: &Path) -> bool {
    let opened = directory.root().open(Path::new(".").join(folder));
    opened.is_ok_and(is_on_a_network)
}
