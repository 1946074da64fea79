//! Decides when to tell the master that records are waiting.
//!
//! The master is told at once of a new offer, and is reminded of whatever still stands. Its answer
//! shows whether it can follow records.

use super::faults::Operation;
use super::inventory::{Index, Inventory};
use super::names::shown;
use super::record::Record;
use bitbus_core::files::check_name;
use bitbus_core::internal::records::CopyHint;
use std::time::Duration;
use tokio::time::Instant;

/// A master that has surveyed within this time is about to do so again by itself.
const ATTENTIVE_FOR: Duration = Duration::from_millis(2500);
const REMINDER_PERIOD: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MasterKind {
    /// It surveys, and reads only the bytes that it lacks.
    #[default]
    Following,
    /// It copies every file that it finds in `records/`, whole, each time that it is told to look.
    Copying,
}

#[derive(Default)]
pub struct Announcer {
    /// The station's count of links. Each may lead to another master.
    link: u64,
    /// What the master on this link is, and when it last surveyed.
    kind: MasterKind,
    surveyed_at: Option<Instant>,
    /// When a master was last told, on which link, and the position of the latest offer then.
    told_at: Option<Instant>,
    told_link: u64,
    told_position: u64,
    /// The master has been told to look, and has not finished listing `records/`.
    is_collecting: bool,
}

impl Announcer {
    /// Whether to send "records waiting" now, on this link. If so, it counts as sent.
    pub fn announce(&mut self, link: u64, inventory: &mut Inventory) -> bool {
        if link != self.link {
            *self = Self {
                link,
                told_link: self.told_link,
                ..Self::default()
            };
        }
        let should_tell = match self.kind {
            MasterKind::Following => self.has_something_to_follow(inventory),
            MasterKind::Copying => self.look_for_something_to_copy(inventory),
        };
        if should_tell {
            self.note_told(inventory);
            self.is_collecting = true;
        }
        should_tell
    }

    fn has_something_to_follow(&self, inventory: &Inventory) -> bool {
        let index = inventory.index();
        let now = inventory.now();
        if self.has_new_queued_offer(index) {
            return true;
        }

        let latest_growing = index.growing().next_back();
        let has_new_growth = latest_growing.is_some_and(|row| row.key > self.told_position);
        let is_attentive = self
            .surveyed_at
            .is_some_and(|then| now - then < ATTENTIVE_FOR);
        if has_new_growth && !is_attentive {
            return true;
        }

        let totals = index.totals();
        let has_untold_logs = totals.following > 0 && self.told_link != self.link;
        let needs_reminder =
            totals.waiting > 0 || inventory.faults().count() > 0 || has_untold_logs;
        needs_reminder && self.is_reminder_due(now)
    }

    /// It also reports, as a fault, a record that a copying master cannot collect.
    fn look_for_something_to_copy(&mut self, inventory: &mut Inventory) -> bool {
        let now = inventory.now();
        if !self.is_reminder_due(now) && !self.has_new_queued_offer(inventory.index()) {
            return false;
        }

        let stranded = inventory.index().offered().find(|offer| is_stranded(offer));
        let fault = stranded.map(|record| {
            let path = shown(&record.stored.path);
            format!("this master is too old to collect {path}: upgrade it")
        });
        let faults = inventory.faults_mut();
        faults.set_general(Operation::ServeOldMaster, fault);

        let is_to_be_copied =
            |record: &Record| can_be_copied(record) && record.is_worth_a_whole_copy(now);
        let has_work = inventory.index().offered().any(is_to_be_copied);
        if !has_work {
            // So that the offers are not gone through again until the next reminder.
            self.note_told(inventory);
        }
        has_work
    }

    fn has_new_queued_offer(&self, index: &Index) -> bool {
        index.queued_after(self.told_position).next().is_some()
    }

    fn is_reminder_due(&self, now: Instant) -> bool {
        self.told_at
            .is_none_or(|then| now - then >= REMINDER_PERIOD)
    }

    fn note_told(&mut self, inventory: &Inventory) {
        self.told_at = Some(inventory.now());
        self.told_link = self.link;
        self.told_position = inventory.index().last_position();
    }

    /// The master has just been given all that there is to tell.
    pub fn note_survey(&mut self, inventory: &Inventory) {
        self.note_told(inventory);
        self.surveyed_at = Some(inventory.now());
    }

    pub fn set_master(&mut self, kind: MasterKind, inventory: &mut Inventory) {
        self.kind = kind;
        if kind == MasterKind::Following {
            let faults = inventory.faults_mut();
            faults.set_general(Operation::ServeOldMaster, None);
        }
    }

    /// Whether a listing of `records/` on this link is a copying master's collection, and not a
    /// person's look.
    pub fn is_being_copied(&self, link: u64) -> bool {
        self.link == link && self.kind == MasterKind::Copying && self.is_collecting
    }

    pub fn end_copying(&mut self) {
        self.is_collecting = false;
    }
}

/// Whether a copying master can find the record by listing `records/`, and open it by its name.
fn can_be_copied(record: &Record) -> bool {
    let path = record.stored.path.to_str();
    record.is_on_disk()
        && record.is_in_records()
        && path.is_some_and(|path| check_name(path).is_ok())
}

/// Whether a copying master will never collect an offer. One in `archived/` may have a copy
/// already.
fn is_stranded(record: &Record) -> bool {
    let may_have_a_copy = !record.is_in_records() && record.stored.copy == CopyHint::Unknown;
    !can_be_copied(record) && !may_have_a_copy
}
