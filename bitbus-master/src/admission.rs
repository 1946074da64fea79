//! Keeps work from a bench that has taken another's address.
//!
//! An [`AlarmBoard`](crate::alarms::AlarmBoard) finds out who is at the far end of each link, and
//! posts its verdict here. While an address is *guarded*, a link to it carries nothing but that
//! question until the verdict is in. A verdict names its link, and work is submitted to that link
//! and no other, so no other bench can slip in between. Without a board, all work is admitted.

use bitbus_core::internal::lock;
use bitbus_core::{Cause, Error};
use bitbus_sdlc::Address;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::sync::{Notify, watch};

/// What the bench on a link is to its address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The one that has the address.
    Owner,
    /// Another one, which may well be its successor. It gets work, but ends none of its alarms.
    Newcomer,
    /// It gets no work, for this reason.
    Barred(String),
}

/// All that is posted of one address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Admission {
    /// Two benches have had the address, so work waits for a verdict on each new link.
    pub is_guarded: bool,
    /// On the latest link that has one, with that link's id.
    pub verdict: Option<(u64, Verdict)>,
}

impl Admission {
    pub fn verdict_on(&self, link: u64) -> Option<&Verdict> {
        match &self.verdict {
            Some((judged_link, verdict)) if *judged_link == link => Some(verdict),
            _ => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Admissions {
    /// Has the addresses that a board watches.
    posted: watch::Sender<FxHashMap<Address, Admission>>,
    /// Spares a line that has no twins the lock.
    is_any_guarded: AtomicBool,
    /// Stations that have said that their status has changed.
    changed: Mutex<FxHashSet<Address>>,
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

    pub fn take_changed(&self) -> FxHashSet<Address> {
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

    pub fn subscribe(&self) -> watch::Receiver<FxHashMap<Address, Admission>> {
        self.posted.subscribe()
    }

    pub fn is_guarded(&self, address: Address) -> bool {
        if !self.is_any_guarded.load(Ordering::Acquire) {
            return false;
        }
        let posted = self.posted.borrow();
        let admission = posted.get(&address);
        admission.is_some_and(|admission| admission.is_guarded)
    }

    /// Whether the bench on `link` is known to own the address. With no link, the last one counts.
    pub fn is_owner(&self, address: Address, link: Option<u64>) -> bool {
        let posted = self.posted.borrow();
        let Some(admission) = posted.get(&address) else {
            return true;
        };
        match (link, &admission.verdict) {
            (Some(link), _) => admission.verdict_on(link) == Some(&Verdict::Owner),
            (None, Some((_, verdict))) => *verdict == Verdict::Owner,
            (None, None) => true,
        }
    }

    /// Whether work may go on this link now. One that has no verdict yet counts as no link.
    pub fn check(&self, address: Address, link: u64) -> Result<(), Error> {
        if !self.is_guarded(address) {
            return Ok(());
        }
        let posted = self.posted.borrow();
        let admission = posted.get(&address);
        match admission.and_then(|admission| admission.verdict_on(link)) {
            Some(Verdict::Owner | Verdict::Newcomer) => Ok(()),
            Some(Verdict::Barred(reason)) => Err(disputed(reason)),
            None => Err(Error::NeverSent(Cause::LinkReset)),
        }
    }
}

pub(crate) fn disputed(reason: &str) -> Error {
    Error::NeverSent(Cause::AddressDisputed(reason.to_owned()))
}
