//! Takes the directory, and keeps the register up to date with it.

use super::contact::Contact;
use super::cursors::Cursors;
use super::folders::Folders;
use super::state::{RETRY_PERIOD, Tracker};
use crate::records::disk::{Directory, Watch};
use crate::records::faults::{Task, Troubles};
use crate::records::index::{MAX_RECORDS, Register};
use crate::records::journal::{self, Journal};
use crate::records::record::Record;
use bitbus_core::ConfigError;
use bitbus_core::files::{DirectoryLock, RECORDS};
use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::time::{Duration, SystemTime};
use tokio::time::Instant;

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
            folders: Folders::default(),
            cursors: Cursors::default(),
            contact: Contact::default(),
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
                && self.register.len() < MAX_RECORDS - MAX_RECORDS / 100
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
            let cause = self
                .take_the_directory()
                .err()
                .map(|error| error.to_string());
            self.troubles
                .set(Task::UseDirectory, Path::new(RECORDS), cause);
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
                let is_there = || {
                    directory
                        .stamp(&stored.path)
                        .is_some_and(|it| it.file == stored.stamp.file)
                };
                match self.register.at(&stored.path).map(|rival| rival.stored.id) {
                    Some(_) if !is_there() => continue,
                    Some(rival) => drop(self.register.take(rival)),
                    None => {}
                }
                self.register
                    .put(Box::new(Record::new(stored, self.wall, self.now)), self.now);
            }
            self.held.clear();
        } else if lock.is_held() {
            self.register.journal.abandon();
        }
        self.folders.need_a_full_scan |= is_another;
        (self.directory, self.lock) = (directory, Some(lock));
        Ok(())
    }
}
