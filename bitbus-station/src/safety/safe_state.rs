//! Writes the safe values, and tells the master afterwards if that was for want of it.

use super::latch::{Latch, RETRY, dated};
use crate::contact::Contact;
use crate::points::Slot;
use crate::state_file::{SafeMark, StateFile};
use bitbus_core::Failure;
use bitbus_core::points::Datum;
use bitbus_core::time::WallClock;
use futures_util::future::select_all;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

/// The latest wish for the safe state.
#[derive(Clone, Default)]
struct Wish {
    number: u64,
    /// With its time.
    cause: String,
    /// It was carried out before a restart, and only its alarm remains.
    is_done: bool,
    /// Nobody asked for it, so it is an alarm even when all goes well.
    is_surprise: bool,
}

/// The end of the latest round of writes.
#[derive(Clone, Default)]
struct Round {
    wish: u64,
    problem: Option<String>,
}

pub(crate) struct SafeState {
    pub(super) latch: Latch,
    clock: WallClock,
    state: Option<Arc<StateFile>>,
    wishes: watch::Sender<Wish>,
    rounds: watch::Sender<Round>,
}

impl SafeState {
    pub(super) fn new(clock: WallClock, state: Option<Arc<StateFile>>) -> Self {
        let description = "Trips when the master was lost and the safe values were written";
        let (wishes, rounds) = Default::default();
        Self { latch: Latch::new("safe_state", description), clock, state, wishes, rounds }
    }

    /// Begins to write the safe values. Returns a number for [`outcome`](Self::outcome).
    pub fn begin(&self, cause: &str) -> u64 {
        self.wish(dated(cause, &self.clock), false, false)
    }

    /// Carries on with what a restart broke off.
    pub(super) fn resume(&self, mark: &SafeMark) {
        self.mark(|_| Some(mark.clone()));
        self.wish(mark.cause.clone(), true, mark.is_confirmed);
    }

    /// An operator has seen the alarm. Writes that are not confirmed go on being tried.
    pub(super) fn acknowledge(&self) {
        self.latch.reset(|| self.mark(|mark| mark.filter(|it| !it.is_confirmed)));
    }

    /// Whether it has begun, and a safe value is not confirmed yet.
    pub fn is_unconfirmed(&self) -> bool {
        let round = self.rounds.borrow().clone();
        round.wish < self.count() || round.problem.is_some()
    }

    /// Changes each time that the safe state begins.
    pub fn count(&self) -> u64 {
        self.wishes.borrow().number
    }

    /// Waits until each safe value has been tried once.
    pub async fn outcome(&self, wish: u64) -> Result<(), Failure> {
        let mut rounds = self.rounds.subscribe();
        let round = rounds.wait_for(|round| round.wish >= wish).await;
        round.ok().and_then(|round| round.problem.clone()).map_or(Ok(()), |problem| {
            let reason = format!("the safe state is not confirmed, and is tried again: {problem}");
            Err(Failure::new(Failure::UNFINISHED, reason))
        })
    }

    /// Waits until all are confirmed.
    pub async fn confirmed(&self, wish: u64) {
        let is_confirmed = |round: &Round| round.wish >= wish && round.problem.is_none();
        let _ = self.rounds.subscribe().wait_for(is_confirmed).await;
    }

    /// Once for each silence.
    pub async fn watch_the_master(&self, contact: &Contact, timeout: Duration) {
        let started = Instant::now();
        loop {
            let heard = contact.last_heard();
            sleep_until(heard.unwrap_or(started) + timeout).await;
            if contact.last_heard() == heard {
                let cause = format!("the master was silent for {timeout:?}");
                self.wish(dated(&cause, &self.clock), true, false);
                while contact.last_heard() == heard {
                    sleep(timeout / 2).await;
                }
            }
        }
    }

    pub(super) async fn run(self: Arc<Self>, slots: Vec<Arc<Slot>>, stop: CancellationToken) {
        let safe = |slot: &Arc<Slot>| {
            Some((slot.clone(), slot.point.info.accept(slot.point.safe.clone()?).ok()?))
        };
        let targets: Vec<_> = slots.iter().filter_map(safe).collect();
        let mut wishes = self.wishes.subscribe();
        loop {
            let wish = wishes.borrow_and_update().clone();
            let work = async {
                if wish.number > 0 {
                    self.carry_out(&wish, &targets, &stop).await;
                }
                pending().await
            };
            tokio::select! {
                biased;
                // That cancels the efforts too, which must not pass for their being over.
                () = stop.cancelled() => return,
                _ = wishes.changed() => {}
                () = work => {}
            }
        }
    }

    fn mark(&self, change: impl FnOnce(Option<SafeMark>) -> Option<SafeMark>) {
        if let Some(state) = &self.state {
            state.change_safe_mark(change);
        }
    }

    fn wish(&self, cause: String, is_surprise: bool, is_done: bool) -> u64 {
        let mut number = 0;
        self.wishes.send_modify(|wish| {
            number = wish.number + 1;
            // A stop that comes before the master has looked must not take the alarm away.
            let is_surprise = is_surprise || wish.is_surprise && self.latch.is_tripped();
            *wish = Wish { number, cause, is_done, is_surprise };
        });
        number
    }

    /// A point that fails holds up no other: it is tried again in the next round, until it is
    /// confirmed or somebody writes it.
    async fn carry_out(
        &self,
        wish: &Wish,
        targets: &[(Arc<Slot>, Datum)],
        stop: &CancellationToken,
    ) {
        let cause = &wish.cause;
        let mark = |is_confirmed| Some(SafeMark { is_confirmed, cause: cause.clone() });
        if !wish.is_done {
            tracing::warn!("{cause}, so the safe values are written");
            self.mark(|_| mark(false));
        }
        let efforts: Vec<_> = targets.iter().map(|(slot, _)| slot.begin_effort(stop)).collect();
        let mut left: Vec<_> = targets.iter().zip(&efforts).filter(|_| !wish.is_done).collect();
        if wish.is_surprise {
            self.latch.trip(cause, |_| {});
        }
        for round in 0_u64.. {
            let mut problem = None;
            for (target, effort) in std::mem::take(&mut left) {
                let (slot, value) = target;
                // A tripped interlock knows better.
                if !effort.is_cancelled()
                    && slot.check_holds(value).is_ok()
                    && let Err(failure) = slot.impose(value, effort.child_token()).await
                {
                    problem.get_or_insert(failure);
                    left.push((target, effort));
                }
            }
            match &problem {
                Some(problem) if round == 0 => {
                    tracing::error!(
                        "the safe state is not confirmed, and is tried again: {problem}"
                    );
                }
                None => tracing::info!("the safe state is confirmed"),
                Some(_) => {}
            }
            problem.iter().for_each(|_| self.latch.trip(cause, |_| {}));
            self.latch.report(problem.as_deref());
            self.rounds.send_replace(Round { wish: wish.number, problem });
            if left.is_empty() {
                break;
            }
            sleep(RETRY).await;
        }
        if wish.is_surprise && self.latch.is_tripped() && !efforts.is_empty() {
            self.mark(|_| mark(true));
            // Whoever writes one of these points again has seen what happened.
            select_all(efforts.iter().map(|effort| Box::pin(effort.cancelled()))).await;
        }
        self.mark(|_| None);
        self.latch.reset(|| {});
    }
}
