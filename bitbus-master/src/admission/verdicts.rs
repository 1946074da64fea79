//! What a board has posted, and what that allows now.

use bitbus_core::internal::lock;
use bitbus_core::{Cause, Error};
use bitbus_sdlc::Address;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::sync::{Notify, watch};

/// What the bench on a link is to its address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Owner,
    /// Another one, which may well be its successor. It gets work, but ends none of its alarms.
    Newcomer,
    /// It gets no work, for this reason.
    Barred(String),
}

/// All that is posted of one address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Admission {
    pub is_guarded: bool,
    /// On the latest link that has one, with that link's id.
    pub verdict: Option<(u64, Verdict)>,
}

impl Admission {
    pub fn on(&self, link: u64) -> Option<&Verdict> {
        let (judged, verdict) = self.verdict.as_ref()?;
        (*judged == link).then_some(verdict)
    }
}

#[derive(Default)]
pub(crate) struct Admissions {
    /// Has the addresses that a board watches.
    pub(super) posted: watch::Sender<BTreeMap<Address, Admission>>,
    /// Spares a line that has no twins the lock.
    is_any_guarded: AtomicBool,
    /// Stations that have said that their status has changed.
    changed: Mutex<BTreeSet<Address>>,
    /// Wakes the board, which has a question to ask.
    pub inquiry_due: Notify,
}

/// The board's side.
impl Admissions {
    /// `None` ends the watch on that address.
    pub fn post(&self, address: Address, admission: Option<Admission>) {
        self.posted.send_if_modified(|posted| {
            if posted.get(&address) == admission.as_ref() {
                return false;
            }
            match admission {
                Some(admission) => posted.insert(address, admission),
                None => posted.remove(&address),
            };
            let is_any_guarded = posted.values().any(|admission| admission.is_guarded);
            self.is_any_guarded.store(is_any_guarded, Ordering::Release);
            true
        });
    }

    pub fn take_changed(&self) -> BTreeSet<Address> {
        std::mem::take(&mut lock(&self.changed))
    }
}

/// The master's side.
impl Admissions {
    pub fn note_changed(&self, address: Address) {
        lock(&self.changed).insert(address);
        self.inquiry_due.notify_one();
    }

    pub fn is_watched(&self, address: Address) -> bool {
        self.posted.borrow().contains_key(&address)
    }

    pub fn is_guarded(&self, address: Address) -> bool {
        self.is_any_guarded.load(Ordering::Acquire)
            && self
                .posted
                .borrow()
                .get(&address)
                .is_some_and(|admission| admission.is_guarded)
    }

    /// Whether work may go on this link now. One that has no verdict yet counts as no link.
    pub fn check(&self, address: Address, link: u64) -> Result<(), Error> {
        if !self.is_guarded(address) {
            return Ok(());
        }
        match self
            .posted
            .borrow()
            .get(&address)
            .and_then(|admission| admission.on(link))
        {
            Some(Verdict::Owner | Verdict::Newcomer) => Ok(()),
            Some(Verdict::Barred(reason)) => Err(disputed(reason)),
            None => Err(Error::NeverSent(Cause::LinkReset)),
        }
    }
}

pub(crate) fn disputed(reason: &str) -> Error {
    Error::NeverSent(Cause::AddressDisputed(reason.to_owned()))
}
