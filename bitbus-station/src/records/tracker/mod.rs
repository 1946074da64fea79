//! The one owner of a station's records. It blocks on the disk, and is told the time.
//!
//! - [`scan`]: what is where on the disk, by the kernel's news and by looking.
//! - [`identify`]: which record each file is.
//! - [`observe`], [`advance`] and [`forms`]: what a change, and the passing of time, do to a record.
//! - [`departed`]: files that have been removed with bytes still to give.
//! - [`verify`]: whether a file still begins with what was archived.
//! - [`announce`], [`serve`] and [`release`]: the master's collection and its purge.

mod advance;
mod announce;
mod departed;
mod forms;
mod identify;
mod observe;
mod release;
mod scan;
mod serve;
mod verify;

pub use announce::MasterKind;

use super::disk::{Directory, Entry, Snapshot, Watch};
use super::journal::{self, Journal};
use super::record::{Check, Origin, Record, State, Stored};
use super::register::{MOST_RECORDS, Register, differs_materially};
use super::troubles::{Task, Troubles};
use bitbus_core::ConfigError;
use bitbus_core::files::{ARCHIVED, DirectoryLock, RECORDS};
use bitbus_core::internal::records::RecordId;
use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

/// How often whatever has failed is tried again.
const RETRY_PERIOD: Duration = Duration::from_secs(5);

pub struct Tracker {
    directory: Directory,
    /// `None` while another station has the directory. Its records are then left to that one.
    lock: Option<DirectoryLock>,
    register: Register,
    troubles: Troubles,
    watch: io::Result<Watch>,
    folders: scan::Folders,
    cursors: verify::Cursors,
    contact: announce::Contact,
    held: VecDeque<(RecordId, Arc<File>)>,
    snapshots: Vec<Weak<Snapshot>>,
    /// How long a record that was written in place must be left alone before a purge takes it.
    quiet_for: Duration,
    /// Until the first scan, if the journal was absent or damaged.
    lacks_history: bool,
    /// In the last look: the folders into which a file was surely renamed while nobody watched.
    delivered_to: BTreeSet<PathBuf>,
    /// When a record that may grow was last written.
    last_written: Option<Instant>,
    next_retry: Instant,
    now: Instant,
    wall: SystemTime,
}

impl Tracker {
    /// Takes the directory, and from now on sees how files arrive in `records/`.
    pub fn open(path: &Path, quiet_for: Duration, now: Instant) -> Result<Self, ConfigError> {
        let directory = Directory::open(path)
            .map_err(|error| ConfigError::new(format!("cannot use {}: {error}", path.display())))?;
        Journal::check_format(&directory)?;
        let _ = directory.root().create_dir(RECORDS);
        let watch = Watch::start(path);
        // The first scan reports it if this fails.
        let _ = watch.as_ref().map(|watch| watch.add(Path::new(RECORDS)));
        let mut tracker = Self {
            directory,
            lock: None,
            register: Register::default(),
            troubles: Troubles::default(),
            watch,
            folders: scan::Folders::default(),
            cursors: verify::Cursors::default(),
            contact: announce::Contact::default(),
            held: VecDeque::new(),
            snapshots: Vec::new(),
            quiet_for,
            lacks_history: true,
            delivered_to: BTreeSet::new(),
            last_written: None,
            next_retry: now,
            now,
            wall: SystemTime::now(),
        };
        tracker.follow_the_directory();
        Ok(tracker)
    }

    /// Does `work` on a register that is up to date, and writes down what changed.
    pub fn at<T>(&mut self, now: Instant, work: impl FnOnce(&mut Self) -> T) -> T {
        (self.now, self.wall) = (now.max(self.now), SystemTime::now());
        self.catch_up();
        self.advance_due();
        let result = work(self);
        self.write_journal(false);
        result
    }

    /// The work that is spread over time. Each call does a bounded share.
    pub fn patrol(&mut self) {
        self.follow_the_directory();
        self.sweep();
        self.check_some();
        self.advance_due();
        if self.now >= self.next_retry {
            self.next_retry = self.now + RETRY_PERIOD;
            if self.troubles.has(Task::Register)
                && self.register.len() < MOST_RECORDS - MOST_RECORDS / 100
            {
                self.troubles.set(Task::Register, Path::new(RECORDS), None);
                self.folders.need_a_full_scan = true;
            }
            self.look_at_troubles_again();
            if self.lock.is_some() && self.register.journal.needs_rewriting(self.register.len()) {
                self.rewrite_journal();
            }
        }
    }

    /// The station's directory is whichever has its path now.
    fn follow_the_directory(&mut self) {
        if !self.lock.as_ref().is_some_and(DirectoryLock::is_held) {
            let cause = self.take_the_directory().err().map(|error| error.to_string());
            self.troubles.set(Task::UseDirectory, Path::new(RECORDS), cause);
        }
    }

    fn take_the_directory(&mut self) -> Result<(), Box<dyn std::error::Error>> {
        let directory = Directory::open(&self.directory.path)?;
        let had_it = self.lock.take().is_some();
        let lock = DirectoryLock::take(&directory.path, "station");
        let lock = lock.inspect_err(|_| self.register = Register::default())?;
        let root = |directory: &Directory| directory.stamp(Path::new("")).map(|stamp| stamp.file);
        let is_another = !had_it || root(&directory) != root(&self.directory);
        // Another directory may come with notes of its own, as when a disk is mounted late.
        if is_another && (!had_it || directory.root().exists(journal::PATH)) {
            Journal::check_format(&directory)?;
            let loaded = Journal::load(&directory);
            (self.register, self.lacks_history) = (Register::default(), !loaded.is_whole);
            for stored in loaded.records.into_values() {
                // Of two with one path, one had lost its file already.
                let is_there =
                    || directory.stamp(&stored.path).is_some_and(|it| it.file == stored.stamp.file);
                match self.register.at(&stored.path).map(|rival| rival.stored.id) {
                    Some(_) if !is_there() => continue,
                    Some(rival) => drop(self.register.take(rival)),
                    None => {}
                }
                self.register.put(Box::new(Record::new(stored, self.wall, self.now)), self.now);
            }
            self.held.clear();
        } else if lock.is_held() {
            self.register.journal.abandon();
        }
        self.folders.need_a_full_scan |= is_another;
        (self.directory, self.lock) = (directory, Some(lock));
        Ok(())
    }

    fn write_journal(&mut self, sync: bool) {
        if let Err(error) = self.register.journal.flush(sync) {
            self.report_journal(Err(error));
        }
    }

    fn rewrite_journal(&mut self) {
        let written = self.register.rewrite_journal(&self.directory);
        self.report_journal(written);
    }

    fn report_journal(&mut self, written: io::Result<()>) {
        let cause = written.err().map(|error| {
            format!("{} cannot be written ({error}), so a restart may archive records twice: mend the station's disk", journal::PATH)
        });
        self.troubles.set(Task::WriteJournal, Path::new(RECORDS), cause);
    }

    /// The only way to change a record. `change` cannot reach it through the register meanwhile.
    fn edit<T>(
        &mut self,
        id: RecordId,
        change: impl FnOnce(&mut Self, &mut Record) -> T,
    ) -> Option<T> {
        let mut record = self.register.take(id)?;
        let before = record.stored.clone();
        let result = change(self, &mut record);
        record.stored.is_checked = record.check == Check::Intact;
        record.stored.is_rewritten = record.state == State::Rewritten;
        if differs_materially(&before, &record.stored) {
            self.register.journal.save(&record.stored);
            self.move_signpost(
                signpost(&before),
                signpost(&record.stored).zip(Some(&record.stored.path)),
            );
        }
        if before.path != record.stored.path {
            self.troubles.set(Task::Move, &before.path, None);
        }
        self.register.put(record, self.now);
        Some(result)
    }

    fn insert(&mut self, record: Record) -> RecordId {
        let id = record.stored.id;
        self.register.journal.save(&record.stored);
        self.register.put(Box::new(record), self.now);
        id
    }

    fn forget(&mut self, id: RecordId) -> Option<Box<Record>> {
        let record = self.register.take(id)?;
        self.register.journal.forget(id);
        self.move_signpost(signpost(&record.stored), None);
        self.troubles.set(Task::Move, &record.stored.path, None);
        self.cursors.remove(id);
        self.let_go(id);
        Some(record)
    }

    fn move_signpost(&self, old: Option<PathBuf>, new: Option<(PathBuf, &PathBuf)>) {
        if old.as_ref() == new.as_ref().map(|(link, _)| link) {
            return;
        }
        if let Some(old) = old.filter(|old| matches!(self.directory.entry(old), Ok(Entry::Link))) {
            let _ = self.directory.root().remove_file(old);
        }
        if let Some((link, target)) = new {
            let _ = self.directory.link(&link, target);
        }
    }

    fn open_file(&self, record: &Record) -> io::Result<Arc<File>> {
        match self.held_file(record.stored.id) {
            Some(file) => Ok(file),
            None => self
                .directory
                .open_file(&record.stored.path, record.stored.stamp.file)
                .map(Arc::new),
        }
    }
}

/// A record in doubt is not moved, in case its writer comes back. In case it was handed over whole,
/// whoever waits for it in `archived/` finds a link there.
fn signpost(stored: &Stored) -> Option<PathBuf> {
    let inside = stored.path.strip_prefix(RECORDS).ok()?;
    (stored.origin == Origin::InDoubt && stored.archived.is_some())
        .then(|| Path::new(ARCHIVED).join(inside))
}
