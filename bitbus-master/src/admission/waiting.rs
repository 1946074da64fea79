//! Relates the verdicts to the links that are open.

use super::verdicts::{Verdict, disputed};
use crate::bus::Bus;
use bitbus_core::Error;
use bitbus_proto::master::Options;
use bitbus_sdlc::Address;
use std::time::Duration;
use tokio::time::{Instant, timeout};

/// How long work waits for a verdict.
const PATIENCE: Duration = Duration::from_secs(5);
/// How often it looks meanwhile whether its link has gone.
const LINK_CHECK_PERIOD: Duration = Duration::from_millis(50);

impl Bus {
    /// Like [`check`](super::Admissions::check), but waits for the verdict.
    pub async fn admit(&self, address: Address, link: u64, options: Options) -> Result<(), Error> {
        if !self.admissions.is_guarded(address) {
            return Ok(());
        }
        let left = options
            .deadline
            .map(|deadline| deadline - self.driver.timebase.now());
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
        let Some(admission) = posted.get(&address) else {
            return true;
        };
        match (link, &admission.verdict) {
            (Some(link), _) => admission.on(link) == Some(&Verdict::Owner),
            (None, Some((_, verdict))) => *verdict == Verdict::Owner,
            (None, None) => true,
        }
    }

    fn link_id(&self, address: Address) -> Option<u64> {
        self.driver
            .look(|engine| engine.link(address))
            .map(|link| link.id)
    }
}
