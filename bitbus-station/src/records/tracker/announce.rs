//! When the master is told that there are records, and what a master that cannot follow is shown.

use super::{MasterKind, Tracker};
use crate::records::faults::Task;
use crate::records::names::shown;
use crate::records::record::Record;
use bitbus_core::files::{RECORDS, check_name};
use bitbus_core::internal::records::{CopyHint, RecordId};
use std::path::Path;
use std::time::Duration;
use tokio::time::Instant;

/// A master that has asked within this time is about to ask again.
const ATTENTIVE_FOR: Duration = Duration::from_millis(2500);
const REMINDER_PERIOD: Duration = Duration::from_secs(5);

impl Tracker {
    /// Whether to send "records waiting" now, on this link. If so, it counts as sent.
    pub fn should_announce(&mut self, link: u64) -> bool {
        let contact = &mut self.contact;
        if std::mem::replace(&mut contact.link, link) != link {
            (contact.kind, contact.is_collecting) = (MasterKind::default(), false);
            // It may be another master, which has been told nothing.
            (contact.told, contact.told_turn, contact.surveyed) = (None, 0, None);
        }
        let within = |then: Option<Instant>, time| then.is_some_and(|then| self.now - then < time);
        let is_new = |offers: &std::collections::BTreeSet<(u64, RecordId)>| {
            offers
                .last()
                .is_some_and(|(turn, _)| *turn > contact.told_turn)
        };
        let (register, is_time) = (&self.register, !within(contact.told, REMINDER_PERIOD));
        let should = match contact.kind {
            MasterKind::Following => {
                let has_standing_news = register.totals.waiting > 0
                    || self.troubles.count() > 0
                    || (register.totals.following > 0 && contact.told_link != link);
                is_new(&register.queued)
                    || (is_new(&register.growing) && !within(contact.surveyed, ATTENTIVE_FOR))
                    || (has_standing_news && is_time)
            }
            MasterKind::Copying => {
                (is_time || is_new(&register.queued)) && self.has_work_for_a_copier()
            }
        };
        if should {
            self.note_telling();
            self.contact.is_collecting = true;
        }
        should
    }

    fn has_work_for_a_copier(&mut self) -> bool {
        let is_reachable = |it: &Record| {
            it.is_on_disk()
                && it.is_in_records()
                && it
                    .stored
                    .path
                    .to_str()
                    .is_some_and(|path| check_name(path).is_ok())
        };
        let is_stranded = |it: &&Record| {
            !is_reachable(it) && (it.is_in_records() || it.stored.copy != CopyHint::Unknown)
        };
        let stranded = self.register.offered().find(is_stranded).map(|record| {
            format!(
                "this master is too old to collect {}: upgrade it",
                shown(&record.stored.path)
            )
        });
        self.troubles
            .set(Task::ServeOldMaster, Path::new(RECORDS), stranded);
        let has_work = self
            .register
            .offered()
            .any(|it| is_reachable(it) && it.is_worth_a_whole_copy(self.now));
        if !has_work {
            self.note_telling();
        }
        has_work
    }

    pub(super) fn note_telling(&mut self) {
        let contact = &mut self.contact;
        (contact.told, contact.told_link, contact.told_turn) =
            (Some(self.now), contact.link, self.register.last_turn);
    }

    pub fn set_master(&mut self, kind: MasterKind) {
        self.contact.kind = kind;
        if kind == MasterKind::Following {
            self.troubles
                .set(Task::ServeOldMaster, Path::new(RECORDS), None);
        }
    }

    /// Whether a listing of `records` on this link is a copying master's collection, and not a
    /// person's look.
    pub fn is_being_copied(&self, link: u64) -> bool {
        let contact = &self.contact;
        contact.link == link && contact.kind == MasterKind::Copying && contact.is_collecting
    }

    pub fn end_copying(&mut self) {
        self.contact.is_collecting = false;
    }

    pub fn note_opened(&mut self, path: &str) {
        if let Some(id) = self
            .register
            .at(Path::new(path))
            .map(|record| record.stored.id)
        {
            self.edit(id, |_, record| record.may_be_copied = true);
        }
    }

    pub fn is_worth_a_whole_copy(&self, path: &str) -> bool {
        self.register
            .at(Path::new(path))
            .is_some_and(|record| record.is_worth_a_whole_copy(self.now))
    }
}
