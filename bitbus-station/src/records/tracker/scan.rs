//! Finds what has changed on the disk. The kernel's news makes that prompt; a slow sweep over
//! everything finds what makes no news, such as a write through a mapping or from another computer.

use super::Tracker;
use super::folders::Folder;
use super::identify::Sighting;
use crate::records::disk::{Arrival, Entry, Note, Stamp, is_on_a_network, is_within_records};
use crate::records::faults::Task;
use bitbus_core::files::{ARCHIVED, RECORDS};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The records, and the folders, that one patrol looks at. It is what keeps an idle station idle.
const SWEPT: usize = 100;
const MAX_FOLDERS: usize = 1_000_000;
/// A folder's time may not move for a change that comes this soon after the last.
const TIME_STEP: Duration = Duration::from_secs(2);

/// Paths to look at, and what has been found.
#[derive(Default)]
struct Look {
    ahead: BTreeMap<PathBuf, Note>,
    /// Folders among them that are to be read even if they are known.
    reread: BTreeSet<PathBuf>,
    rereads_all: bool,
    files: BTreeMap<PathBuf, Sighting>,
    lost_folders: Vec<PathBuf>,
}

impl Tracker {
    pub(super) fn catch_up(&mut self) {
        self.look(Look::default());
    }

    /// Looks at a file whether or not there is news of it.
    pub(super) fn look_at(&mut self, path: &Path) {
        let known = self.register.at(path).filter(|record| record.is_on_disk());
        if known.map(|record| record.stored.stamp) != self.directory.stamp(path) {
            let mut look = Look::default();
            self.suspect(&mut look, path);
            self.look(look);
        }
    }

    /// Looks for a file that the application has just saved.
    pub fn look_for(&mut self, name: &str) {
        self.look_at(&Path::new(RECORDS).join(name));
    }

    /// Looks at all that the kernel would not tell of.
    pub(super) fn look_without_news(&mut self) {
        let mut look = Look::default();
        for (path, _) in self
            .folders
            .known
            .iter()
            .filter(|(_, folder)| !folder.makes_news)
        {
            look.reread(path);
        }
        self.look(look);
    }

    pub(super) fn look_at_troubles_again(&mut self) {
        let mut look = Look::default();
        self.troubles
            .paths(Task::Read)
            .iter()
            .for_each(|path| look.reread(path));
        if look.ahead.is_empty() && std::mem::take(&mut self.troubles.overflowed) {
            self.folders.need_a_full_scan = true;
        }
        self.look(look);
    }

    pub(super) fn sweep(&mut self) {
        if self.folders.debt > 0 {
            self.folders.debt = self.folders.debt.saturating_sub(10 * SWEPT);
            return;
        }
        let mut look = Look::default();
        let swept: Vec<_> = self
            .register
            .after(self.folders.swept_record)
            .take(SWEPT)
            .collect();
        let last = swept.get(SWEPT - 1).map_or(0, |record| record.stored.id);
        let held = self
            .held
            .iter()
            .map(|(id, _)| id)
            .chain(&self.folders.lively)
            .filter_map(|id| self.register.get(*id));
        for record in swept
            .into_iter()
            .chain(held)
            .filter(|record| record.is_on_disk())
        {
            if self.directory.stamp(&record.stored.path) != Some(record.stored.stamp) {
                self.suspect(&mut look, &record.stored.path);
            }
        }
        self.folders.swept_record = last;

        let from = self
            .folders
            .swept_folder
            .take()
            .map_or(Bound::Unbounded, Bound::Excluded);
        for (count, (path, folder)) in self
            .folders
            .known
            .range((from, Bound::Unbounded))
            .enumerate()
        {
            if folder.stamp.is_none() || self.directory.stamp(path) != folder.stamp {
                look.reread(path);
            }
            if count + 1 == SWEPT {
                self.folders.swept_folder = Some(path.clone());
                break;
            }
        }
        self.folders.debt = self.look(look).saturating_sub(10 * SWEPT);
    }

    /// A file that is no longer at its path may have been renamed unseen, so its folder is read too.
    fn suspect(&self, look: &mut Look, path: &Path) {
        look.ahead.entry(path.to_owned()).or_default();
        let folder = path.parent().unwrap_or(path);
        let known = self
            .register
            .at(path)
            .map(|record| record.stored.stamp.file);
        if !self
            .folders
            .known
            .get(folder)
            .is_some_and(|folder| folder.makes_news)
            && known != self.directory.stamp(path).map(|stamp| stamp.file)
        {
            look.reread(folder);
        }
    }

    /// Returns how many files it looked at.
    fn look(&mut self, mut look: Look) -> usize {
        if self.lock.is_none() {
            return 0;
        }
        self.gather_news(&mut look);
        // A rename that comes between the news and the look is in the next news.
        for _ in 0..4 {
            while let Some((path, note)) = look.ahead.pop_first() {
                self.look_at_one(&mut look, path, note);
            }
            self.gather_news(&mut look);
            if look.ahead.is_empty() {
                break;
            }
        }
        while let Some((path, note)) = look.ahead.pop_first() {
            self.look_at_one(&mut look, path, note);
        }
        // Only now, since a folder that was renamed keeps its watch.
        for path in look.lost_folders {
            if !matches!(self.directory.entry(&path), Ok(Entry::Folder(_))) {
                self.drop_folder(&path);
            }
        }
        let count = look.files.len();
        self.identify(look.files);
        if look.rereads_all {
            // Only now, so that a journal which exists is sure to know of all that was there.
            self.lacks_history = false;
            self.rewrite_journal();
        }
        let unwatched = (self.folders.unwatched > 0 && cfg!(target_os = "linux")).then(|| {
            let error = &self.folders.watch_failure;
            format!("not all of it can be watched ({error}), so changes are found late: raise fs.inotify.max_user_watches and max_user_instances, and restart the station")
        });
        self.troubles
            .set(Task::Watch, Path::new(RECORDS), unwatched);
        count
    }

    fn gather_news(&mut self, look: &mut Look) {
        let changes = self
            .watch
            .as_ref()
            .map(|watch| watch.take())
            .unwrap_or_default();
        if std::mem::take(&mut self.folders.need_a_full_scan) || changes.overflowed {
            look.rereads_all = true;
            look.reread(Path::new(""));
        }
        for path in &changes.folders {
            // What changed it is in the news, so the sweep need not read it all again.
            if let Some(folder) = self.folders.known.get_mut(path).filter(|it| it.makes_news) {
                let stamp = self.directory.stamp(path);
                folder.stamp = folder
                    .stamp
                    .and_then(|old| stamp.filter(|new| new.file == old.file));
            }
        }
        for (path, later) in changes.notes {
            let earlier = look
                .files
                .get(&path)
                .map(|sighting| sighting.note)
                .or(look.ahead.get(&path).copied());
            look.ahead
                .insert(path, earlier.unwrap_or_default().then(later));
        }
    }

    fn look_at_one(&mut self, look: &mut Look, path: PathBuf, note: Note) {
        let mut stamp = None;
        let entry = self.directory.entry(&path);
        let trouble = match &entry {
            Ok(Entry::Folder(folder)) => self
                .read_folder(look, &path, *folder, note)
                .err()
                .map(|error| format!("this folder cannot be read ({error}){}", mend(&error))),
            Ok(Entry::Nothing) => None,
            Ok(_) if path.iter().count() == 1 => {
                Some("this must be a folder, and no link: mount or move the folder here".to_owned())
            }
            Ok(Entry::File(file)) => {
                stamp = Some(*file);
                None
            }
            Ok(Entry::Link) if self.directory.links_within_records(&path) => None,
            Ok(Entry::Link) => {
                Some("a link is not followed: put the file or folder itself here".to_owned())
            }
            Ok(Entry::Special) => {
                Some("a pipe, socket or device cannot be collected: move it out".to_owned())
            }
            Err(error) => Some(format!("it cannot be looked at ({error}){}", mend(error))),
        };
        self.troubles.set(Task::Read, &path, trouble);
        if entry.is_err() {
            return;
        }
        if !matches!(entry, Ok(Entry::Folder(_))) {
            look.lost_folders.extend(self.folders.within(&path));
            for inside in self
                .register
                .paths_from(&path)
                .take_while(|it| it.starts_with(&path))
            {
                look.files.insert(inside.clone(), Sighting::default());
            }
        }
        if stamp.is_some() || self.register.at(&path).is_some() {
            look.files.insert(path, Sighting { stamp, note });
        }
    }

    /// Puts a folder's entries ahead, if it is new or to be read again.
    fn read_folder(
        &mut self,
        look: &mut Look,
        path: &Path,
        stamp: Stamp,
        note: Note,
    ) -> io::Result<()> {
        let known = self.folders.known.get(path).and_then(|folder| folder.stamp);
        let is_known =
            known.is_some_and(|known| known.file == stamp.file) && note.arrival.is_none();
        let is_asked_for = look.reread.remove(path) || look.rereads_all;
        if is_known && !is_asked_for {
            return Ok(());
        }
        if self.folders.known.len() >= MAX_FOLDERS && known.is_none() {
            return Err(io::Error::other(
                "there are over a million folders; remove the empty ones",
            ));
        }
        let names = self
            .watch_folder(path, stamp)
            .and_then(|()| self.directory.names_in(path)?.collect());
        let names: Vec<_> = match names {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            names => names.inspect_err(|_| self.drop_folder(path))?,
        };
        // All that is in a folder which was handed over came with it.
        let arrival = note
            .arrival
            .filter(|arrival| *arrival == Arrival::Delivered && path != Path::new(ARCHIVED));
        for inside in names
            .into_iter()
            .map(|name| path.join(name))
            .filter(|it| is_within_records(it))
        {
            let earlier = look.files.get(&inside).map(|sighting| sighting.note);
            let note = look
                .ahead
                .entry(inside)
                .or_insert(earlier.unwrap_or_default());
            note.arrival = note.arrival.or(arrival);
        }
        let records = self
            .register
            .paths_from(path)
            .take_while(|it| it.starts_with(path));
        for inside in records.chain(&self.folders.within(path)) {
            // By way of this folder's own entry, which tells what became of all below it.
            let entry: PathBuf = inside.iter().take(path.iter().count() + 1).collect();
            if entry != path && !look.files.contains_key(&entry) {
                look.ahead.entry(entry).or_default();
            }
        }
        Ok(())
    }

    fn watch_folder(&mut self, path: &Path, stamp: Stamp) -> io::Result<()> {
        let added = self.watch.as_ref().map(|watch| watch.add(path));
        let watch = match added {
            Ok(Ok(id)) => Some(id),
            Ok(Err(error))
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::PermissionDenied
                ) =>
            {
                return Err(error);
            }
            Ok(Err(ref error)) | Err(&ref error) => {
                self.folders.watch_failure = error.to_string();
                None
            }
        };
        let is_shared = || {
            self.directory
                .root()
                .open(Path::new(".").join(path))
                .is_ok_and(is_on_a_network)
        };
        let makes_news = watch.is_some() && !is_shared();
        let is_fresh = self
            .wall
            .duration_since(stamp.modified_time())
            .is_ok_and(|age| age < TIME_STEP);
        let folder = Folder {
            stamp: (makes_news || !is_fresh).then_some(stamp),
            watch,
            makes_news,
        };
        if self
            .folders
            .known
            .get(path)
            .is_some_and(|old| old.watch != watch || watch.is_none())
        {
            self.drop_folder(path);
        }
        self.folders.unwatched += usize::from(watch.is_none());
        self.folders.known.insert(path.to_owned(), folder);
        Ok(())
    }

    fn drop_folder(&mut self, path: &Path) {
        match (
            self.folders.known.remove(path).map(|folder| folder.watch),
            &self.watch,
        ) {
            (Some(Some(id)), Ok(watch)) => watch.remove(id, path),
            (Some(None), _) => self.folders.unwatched -= 1,
            _ => {}
        }
    }
}

fn mend(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => ": let the station's user read the folder",
        _ => "",
    }
}

impl Look {
    fn reread(&mut self, folder: &Path) {
        self.ahead.entry(folder.to_owned()).or_default();
        self.reread.insert(folder.to_owned());
    }
}
