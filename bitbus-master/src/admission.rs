//! Keeps work from a bench that has taken another's address.
//!
//! An [`AlarmBoard`](crate::alarms::AlarmBoard) finds out who is at the far end of each link, and
//! posts its verdict here. While an address is *guarded*, a link to it carries nothing but that
//! question until the verdict is in. A verdict names its link, and work is submitted to that link
//! and no other, so no other bench can slip in between. Without a board, all work is admitted.

use crate::bus::Bus;
use bitbus_core::internal::lock;
use bitbus_core::{Cause, Error};
use bitbus_proto::master::Options;
use bitbus_sdlc::Address;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout};

/// How long work waits for a verdict.
const PATIENCE: Duration = Duration::from_secs(5);
/// How often it looks meanwhile whether its link has gone.
const LINK_CHECK_PERIOD: Duration = Duration::from_millis(50);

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
    fn on(&self, link: u64) -> Option<&Verdict> {
        let (judged, verdict) = self.verdict.as_ref()?;
        (*judged == link).then_some(verdict)
    }
}

#[derive(Default)]
pub(crate) struct Admissions {
    /// Has the addresses that a board watches.
    posted: watch::Sender<BTreeMap<Address, Admission>>,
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
            && self.posted.borrow().get(&address).is_some_and(|admission| admission.is_guarded)
    }

    /// Whether work may go on this link now. One that has no verdict yet counts as no link.
    pub fn check(&self, address: Address, link: u64) -> Result<(), Error> {
        if !self.is_guarded(address) {
            return Ok(());
        }
        match self.posted.borrow().get(&address).and_then(|admission| admission.on(link)) {
            Some(Verdict::Owner | Verdict::Newcomer) => Ok(()),
            Some(Verdict::Barred(reason)) => Err(disputed(reason)),
            None => Err(Error::NeverSent(Cause::LinkReset)),
        }
    }
}

pub(crate) fn disputed(reason: &str) -> Error {
    Error::NeverSent(Cause::AddressDisputed(reason.to_owned()))
}

impl Bus {
    /// Like [`Admissions::check`], but waits for the verdict.
    pub async fn admit(&self, address: Address, link: u64, options: Options) -> Result<(), Error> {
        if !self.admissions.is_guarded(address) {
            return Ok(());
        }
        let left = options.deadline.map(|deadline| deadline - self.driver.timebase.now());
        let patience = left.map_or(PATIENCE, |left| left.min(PATIENCE));
        if !self.await_verdict(address, link, patience).await {
            return Err(disputed(&format!(
                "two benches have had address {address}, and this one has not said which it is: see its alarm"
            )));
        }
        self.admissions.check(address, link)
    }

    /// Waits until a link has its verdict, will get none, or is gone. False if time ran out.
    pub async fn await_verdict(&self, address: Address, link: u64, patience: Duration) -> bool {
        let end = Instant::now() + patience;
        let mut posted = self.admissions.posted.subscribe();
        self.admissions.inquiry_due.notify_one();
        loop {
            let is_awaited = (posted.borrow_and_update().get(&address))
                .is_some_and(|admission| admission.on(link).is_none());
            if !is_awaited || self.link_id(address) != Some(link) {
                return true;
            }
            let left = end.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return false;
            }
            let _ = timeout(left.min(LINK_CHECK_PERIOD), posted.changed()).await;
        }
    }

    /// Whether what was last heard from this address is known to come from the bench that has it.
    pub fn hears_owner(&self, address: Address) -> bool {
        let link = self.link_id(address);
        let posted = self.admissions.posted.borrow();
        let Some(admission) = posted.get(&address) else { return true };
        match (link, &admission.verdict) {
            (Some(link), _) => admission.on(link) == Some(&Verdict::Owner),
            (None, Some((_, verdict))) => *verdict == Verdict::Owner,
            (None, None) => true,
        }
    }

    fn link_id(&self, address: Address) -> Option<u64> {
        self.driver.look(|engine| engine.link(address)).map(|link| link.id)
    }
}
