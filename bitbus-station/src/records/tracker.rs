//! Coordinates the scanner, the inventory and the announcer. It blocks on the disk, and is told the
//! time.
//!
//! Its one rule is that nothing is done to a record that is out of date. Every call goes through
//! [`Tracker::run`], which first takes in the kernel's events, and a call about one record also
//! looks at that record's file.

use super::announcer::{Announcer, MasterKind};
use super::collect::{self, Acknowledgement, Read, SurveyRequest};
use super::disk::Directory;
use super::faults::Operation;
use super::inventory::{self, Inventory};
use super::life::advance::{self, Settling};
use super::life::identify::identify;
use super::life::verify;
use super::scanner::{Scanner, Targets};
use super::time::Moment;
use crate::role_lock::RoleLock;
use bitbus_core::ConfigError;
use bitbus_core::files::{Digest, FileError, RECORDS};
use bitbus_core::internal::records::{RecordId, Survey};
use std::error::Error;
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;
use tokio::time::Instant;

/// How often whatever has failed is tried again.
const RETRY_PERIOD: Duration = Duration::from_secs(5);

pub struct Tracker {
    scanner: Scanner,
    inventory: Inventory,
    announcer: Announcer,
    /// While another station has it, nothing is scanned: the records are left to that one.
    lock: RoleLock,
    next_retry: Instant,
}

impl Tracker {
    /// Takes the directory, and from now on sees how files arrive in `records/`.
    pub fn open(path: &Path, now: Moment) -> Result<Self, ConfigError> {
        let directory = Directory::open(path)
            .map_err(|error| ConfigError::new(format!("cannot use {}: {error}", path.display())))?;
        inventory::check_format(&directory)?;
        // It may well exist. A directory that cannot be written shows as a fault of the journal.
        let _ = directory.root().create_dir(RECORDS);

        let mut tracker = Self {
            scanner: Scanner::start(path),
            inventory: Inventory::new(directory, now),
            announcer: Announcer::default(),
            lock: RoleLock::new("station"),
            next_retry: now.instant,
        };
        tracker.retake_directory_if_lost();
        Ok(tracker)
    }

    /// Brings the records up to date, does `work`, and writes what has changed to the journal.
    pub fn run<T>(&mut self, now: Moment, work: impl FnOnce(&mut Self) -> T) -> T {
        self.inventory.set_time(now);
        self.catch_up();
        advance::advance_due(&mut self.inventory);
        let result = work(self);
        self.inventory.flush_journal();
        result
    }

    pub fn inventory(&mut self) -> &mut Inventory {
        &mut self.inventory
    }

    // Looking at the disk.

    /// Scans `targets` and what the events name. Returns how many files that came to.
    fn scan(&mut self, targets: Targets) -> usize {
        if !self.lock.is_taken() {
            return 0;
        }
        let findings = self.scanner.scan(targets, self.inventory.scan_view());
        let files = findings.sightings.len();
        identify(&mut self.inventory, findings.sightings);
        if findings.is_full_scan {
            self.inventory.note_full_scan();
        }

        let faults = self.inventory.faults_mut();
        faults.set_general(Operation::Watch, self.scanner.watch_fault());
        files
    }

    /// Takes in all events up to this moment.
    pub fn catch_up(&mut self) {
        self.scan(Targets::default());
    }

    /// Looks at a path, whether or not an event has named it.
    pub fn look_at(&mut self, path: &Path) {
        if let Some(targets) = self.scanner.targets_if_changed(path, &self.inventory) {
            self.scan(targets);
        }
    }

    /// Looks at one record's file, and acts on what has changed.
    pub fn refresh(&mut self, id: RecordId) {
        let Some(record) = self.inventory.index().get_on_disk(id) else {
            return;
        };
        let path = record.stored.path.clone();
        self.look_at(&path);
        advance::advance_due(&mut self.inventory);
    }

    /// For an answer that must be complete now, and cannot wait for the sweep.
    pub fn look_where_there_are_no_events(&mut self) {
        self.scan(self.scanner.targets_without_events());
    }

    /// The record of the file that is at `path` now.
    pub fn find(&mut self, path: &str) -> Result<RecordId, FileError> {
        self.look_at(Path::new(path));
        match self.inventory.index().at(Path::new(path)) {
            Some(record) if record.is_on_disk() => Ok(record.id()),
            _ => Err(FileError::storage(path, ErrorKind::NotFound.into())),
        }
    }

    // The work that is spread over time.

    /// Does one bounded share of the sweep and of the checks.
    pub fn sweep(&mut self) {
        self.retake_directory_if_lost();
        if let Some(targets) = self.scanner.targets_of_sweep(&self.inventory) {
            let files = self.scan(targets);
            self.scanner.note_swept(files);
        }
        verify::check_some(&mut self.inventory);
        advance::advance_due(&mut self.inventory);

        let now = self.inventory.now();
        if now >= self.next_retry {
            self.next_retry = now + RETRY_PERIOD;
            self.retry_what_has_failed();
        }
    }

    fn retry_what_has_failed(&mut self) {
        if self.inventory.faults().has(Operation::AddRecord) && self.inventory.has_ample_room() {
            let faults = self.inventory.faults_mut();
            faults.set_general(Operation::AddRecord, None);
            self.scanner.request_full_scan();
        }

        let unreadable = self
            .scanner
            .targets_with_faults(self.inventory.faults_mut());
        self.scan(unreadable);

        if self.lock.is_taken() {
            self.inventory.maintain_journal();
        }
    }

    /// The station's directory is whichever has its path now. It may have been emptied, replaced or
    /// mounted over, or given up by another station.
    fn retake_directory_if_lost(&mut self) {
        if self.lock.is_intact() {
            return;
        }
        let fault = self.take_directory().err().map(|error| error.to_string());
        let faults = self.inventory.faults_mut();
        faults.set_general(Operation::UseDirectory, fault);
    }

    fn take_directory(&mut self) -> Result<(), Box<dyn Error>> {
        let directory = Directory::open(self.inventory.directory().path())?;
        let had_the_lock = self.lock.is_taken();
        if let Err(error) = self.lock.take(directory.path()) {
            self.inventory.clear();
            return Err(error.into());
        }

        // Another directory may come with an index of its own, as when a disk is mounted late.
        let is_replaced = !directory.is_same_as(self.inventory.directory());
        let must_load = !had_the_lock || (is_replaced && inventory::has_journal(&directory));
        if must_load {
            if let Err(error) = inventory::check_format(&directory) {
                self.lock.give_up();
                return Err(error.into());
            }
            self.inventory.load(directory);
        } else {
            if self.lock.is_intact() {
                // The lock's file had to be made anew, so the journal's has most likely gone too.
                self.inventory.close_journal();
            }
            self.inventory.set_directory(directory);
        }

        if !had_the_lock || is_replaced {
            self.scanner.request_full_scan();
        }
        Ok(())
    }

    // A master that follows.

    /// Whether to send "records waiting" now, on this link. If so, it counts as sent.
    pub fn announce(&mut self, link: u64) -> bool {
        self.announcer.announce(link, &mut self.inventory)
    }

    pub fn set_master(&mut self, kind: MasterKind) {
        self.announcer.set_master(kind, &mut self.inventory);
    }

    pub fn survey(&mut self, request: &SurveyRequest, settling: Settling) -> Survey {
        let is_first_page = request.after == 0;
        if settling == Settling::Skip && is_first_page {
            self.look_where_there_are_no_events();
            advance::advance_all_now(&mut self.inventory);
        }
        self.set_master(MasterKind::Following);
        let survey = collect::survey(&mut self.inventory, request);
        self.announcer.note_survey(&self.inventory);
        survey
    }

    pub fn read(&mut self, id: RecordId, offset: u64, count: u16) -> Result<Read, FileError> {
        self.refresh(id);
        collect::read(&mut self.inventory, id, offset, count)
    }

    pub fn acknowledge(
        &mut self,
        id: RecordId,
        acknowledgement: Acknowledgement,
    ) -> Result<(), FileError> {
        self.refresh(id);
        collect::acknowledge(&mut self.inventory, id, acknowledgement)
    }

    // A master that copies whole files.

    pub fn is_being_copied(&self, link: u64) -> bool {
        self.announcer.is_being_copied(link)
    }

    pub fn end_copying(&mut self) {
        self.announcer.end_copying();
    }

    pub fn is_worth_a_whole_copy(&self, path: &str) -> bool {
        let record = self.inventory.index().at(Path::new(path));
        record.is_some_and(|record| record.is_worth_a_whole_copy(self.inventory.now()))
    }

    pub fn note_opened(&mut self, path: &str) {
        if let Some(id) = self.inventory.index().id_at(Path::new(path)) {
            self.inventory
                .edit(id, |record, _| record.may_be_copied = true);
        }
    }

    /// The archive holds this content of the file at `path`.
    pub fn acknowledge_whole_copy(&mut self, path: &str, digest: Digest) -> Result<(), FileError> {
        let id = self.find(path)?;
        let acknowledgement = collect::note_whole_copy(&mut self.inventory, id, digest);
        self.acknowledge(id, acknowledgement)
    }
}
