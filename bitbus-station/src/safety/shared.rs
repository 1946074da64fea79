//! The machine behind its lock.
//!
//! All that must be in step with a change happens before the lock is given up: contrary writes are
//! withdrawn, and the interlocks' points show their new states. So a write is either refused by a
//! trip, or seen and withdrawn by it. Nothing that is done under the lock can wait.

use super::assemble::Assembly;
use super::machine::{Action, Author, Guard, Indication, Now, Outcome, WriteId};
use crate::contact::Contact;
use crate::points::{AnyPoint, PointTable, Slot};
use bitbus_core::Failure;
use bitbus_core::points::{Datum, TripState};
use bitbus_core::time::WallClock;
#[cfg(all(test, bitbus_loom))]
use loom::sync::{Mutex, MutexGuard};
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError};
#[cfg(not(all(test, bitbus_loom)))]
use std::sync::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::Level;

/// Lines that may wait for the driver to log them. Only changes of state make any.
const MAX_LOG_LINES: usize = 10_000;

/// A write that the machine has started, and the driver has yet to pass on.
pub(super) struct DueWrite {
    pub slot: Arc<Slot>,
    pub id: WriteId,
    pub value: Datum,
    pub is_urgent: bool,
    pub token: CancellationToken,
}

/// It waits for the driver, since logging may block.
pub(super) struct LogLine {
    pub level: Level,
    pub text: String,
}

/// The point that shows the state of an interlock or the safe state, and what it shows now.
struct Indicator {
    point: AnyPoint,
    shown: Indication,
}

struct Inner {
    guard: Guard,
    /// Counts reloads. Whatever names a point by its place must say in which generation.
    generation: u64,
    table: Arc<PointTable>,
    /// In the order of the machine's indications.
    indicators: Vec<Indicator>,
    /// Of the writes that are under way. To withdraw a write is to cancel its token.
    tokens: HashMap<WriteId, CancellationToken>,
    due: Vec<DueWrite>,
    log: Vec<LogLine>,
}

pub(super) struct SharedGuard {
    inner: Mutex<Inner>,
    clock: WallClock,
    contact: Arc<Contact>,
    /// Wakes the driver.
    pub has_work: Notify,
    /// Is sent after each step of the machine.
    pub steps: watch::Sender<()>,
    /// A copy of what every command must know, so that none needs the lock.
    safe_states: AtomicU64,
}

impl SharedGuard {
    pub fn new(guard: Guard, assembly: Assembly, clock: WallClock, contact: Arc<Contact>) -> Self {
        let shared = Self {
            inner: Mutex::new(Inner::new(guard, assembly, 0)),
            clock,
            contact,
            has_work: Notify::new(),
            steps: watch::Sender::new(()),
            safe_states: AtomicU64::new(0),
        };
        shared.take_first_step();
        shared
    }

    /// Advances a new machine with no event, so that trips from before the start show at once.
    fn take_first_step(&self) {
        self.change(|guard, _| debug_assert!(guard.needs_advance()));
    }

    pub fn look<T>(&self, look: impl FnOnce(&Guard, Now) -> T) -> T {
        let inner = self.lock();
        look(&inner.guard, self.now())
    }

    /// Gives the machine an event, and carries out what follows from it.
    pub fn change<T>(&self, change: impl FnOnce(&mut Guard, Now) -> T) -> T {
        self.change_inner(&mut self.lock(), |inner, now| change(&mut inner.guard, now))
    }

    /// Like [`change`](Self::change), unless there has been a reload since `generation`.
    pub fn change_in<T>(
        &self,
        generation: u64,
        change: impl FnOnce(&mut Guard, Now) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        self.change_inner(&mut self.lock(), |inner, now| {
            inner.check_generation(generation)?;
            change(&mut inner.guard, now)
        })
    }

    /// Begins an ordinary write. `token` is cancelled if it is overruled.
    pub fn begin_write(
        &self,
        slot: &Slot,
        value: &Datum,
        author: Author,
        as_of: u64,
        token: &CancellationToken,
    ) -> Result<Underway<'_>, Failure> {
        let id = self.change_inner(&mut self.lock(), |inner, now| {
            inner.check_generation(slot.generation)?;
            let id = inner
                .guard
                .begin_write(slot.place, value, author, as_of, now)?;
            inner.tokens.insert(id, token.clone());
            Ok::<_, Failure>(id)
        })?;
        Ok(self.underway(slot, id))
    }

    pub fn underway(&self, slot: &Slot, id: WriteId) -> Underway<'_> {
        Underway {
            shared: self,
            generation: slot.generation,
            id,
            outcome: None,
        }
    }

    /// Puts a successor in the machine's place, in one step. `make` gets its generation.
    pub fn replace<E>(
        &self,
        make: impl FnOnce(&Guard, u64, Now) -> Result<(Guard, Assembly), E>,
    ) -> Result<(), E> {
        self.change_inner(&mut self.lock(), |inner, now| {
            let generation = inner.generation + 1;
            let (guard, assembly) = make(&inner.guard, generation, now)?;
            let earlier = std::mem::replace(inner, Inner::new(guard, assembly, generation));
            for token in earlier.tokens.values() {
                token.cancel();
            }
            inner.log = earlier.log;
            Ok(())
        })
    }

    pub fn table(&self) -> Arc<PointTable> {
        self.lock().table.clone()
    }

    pub fn generation(&self) -> u64 {
        self.lock().generation
    }

    pub fn take_due_writes(&self) -> Vec<DueWrite> {
        std::mem::take(&mut self.lock().due)
    }

    pub fn take_log(&self) -> Vec<LogLine> {
        std::mem::take(&mut self.lock().log)
    }

    pub fn safe_states(&self) -> u64 {
        self.safe_states.load(Ordering::SeqCst)
    }

    fn now(&self) -> Now {
        Now {
            instant: Instant::now(),
            date: self.clock.now(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Inner> {
        self.inner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Every event comes through here, with the lock held.
    fn change_inner<T>(&self, inner: &mut Inner, change: impl FnOnce(&mut Inner, Now) -> T) -> T {
        let now = self.now();
        let revision_before = inner.guard.saving().revision();
        if let Some(heard) = self.contact.last_heard() {
            inner.guard.hear_master(heard);
        }
        let result = change(inner, now);
        self.follow_up(inner, revision_before, now);
        result
    }

    fn follow_up(&self, inner: &mut Inner, revision_before: u64, now: Now) {
        if inner.guard.needs_advance() {
            inner.guard.advance(now);
            inner.show(now.instant);
            let safe_states = inner.guard.safe_state().count();
            self.safe_states.store(safe_states, Ordering::SeqCst);
            self.steps.send_replace(());
        }
        inner.carry_out_actions();

        // A new revision is to be saved, and may have moved the deadline.
        let has_new_revision = inner.guard.saving().revision() != revision_before;
        if has_new_revision || !inner.due.is_empty() {
            self.has_work.notify_one();
        }
    }
}

impl Inner {
    fn new(guard: Guard, assembly: Assembly, generation: u64) -> Self {
        let armed = |point| Indicator {
            point,
            shown: Indication::ARMED,
        };
        Self {
            guard,
            generation,
            table: assembly.table,
            indicators: assembly.indicators.into_iter().map(armed).collect(),
            tokens: HashMap::new(),
            due: Vec::new(),
            log: Vec::new(),
        }
    }

    fn check_generation(&self, generation: u64) -> Result<(), Failure> {
        if generation == self.generation {
            return Ok(());
        }
        Err(Failure::new(
            Failure::STALE_LIST,
            "the station's points have changed: list them again",
        ))
    }

    fn carry_out_actions(&mut self) {
        for action in self.guard.take_actions() {
            match action {
                Action::Write {
                    id,
                    value,
                    is_urgent,
                } => {
                    let token = CancellationToken::new();
                    self.tokens.insert(id, token.clone());
                    let slot = self.table.slots()[id.point].clone();
                    self.due.push(DueWrite {
                        slot,
                        id,
                        value,
                        is_urgent,
                        token,
                    });
                }
                Action::Withdraw(id) => {
                    if let Some(token) = self.tokens.get(&id) {
                        token.cancel();
                    }
                }
                Action::Log(level, text) if self.log.len() < MAX_LOG_LINES => {
                    self.log.push(LogLine { level, text });
                }
                Action::Log(..) => {}
            }
        }
    }

    fn show(&mut self, now: Instant) {
        let indications = self.guard.report().indications(now);
        debug_assert_eq!(indications.len(), self.indicators.len());
        for (indicator, indication) in self.indicators.iter_mut().zip(indications) {
            if indicator.shown != indication {
                self.log.extend(indicator.log_line_for(&indication));
                indicator.show(indication);
            }
        }
    }
}

impl Indicator {
    /// What to log if it becomes unconfirmed, or ceases to be.
    fn log_line_for(&self, next: &Indication) -> Option<LogLine> {
        let name = &self.point.info.name;
        let was_unconfirmed = self.shown.state() == TripState::Unconfirmed;
        match &next.problem {
            None if was_unconfirmed => Some(LogLine {
                level: Level::INFO,
                text: format!("{name} is confirmed"),
            }),
            Some(problem) if !was_unconfirmed => Some(LogLine {
                level: Level::ERROR,
                text: format!("{name} is not confirmed, and keeps trying: {problem}"),
            }),
            _ => None,
        }
    }

    fn show(&mut self, indication: Indication) {
        let parts = indication.cause.iter().chain(&indication.problem);
        let note = parts.map(String::as_str).collect::<Vec<_>>().join("; ");
        let state = indication.state().into();
        self.point.cell.store_noted(Ok(state), note);
        self.shown = indication;
    }
}

/// A write that the machine knows of. If it is dropped unfinished, its outcome is unknown.
pub(super) struct Underway<'a> {
    shared: &'a SharedGuard,
    generation: u64,
    id: WriteId,
    outcome: Option<Outcome>,
}

impl Underway<'_> {
    pub fn finish(mut self, result: &Result<Datum, Failure>) {
        self.outcome = Some(match result {
            Ok(held) => Outcome::Held(held.clone()),
            Err(failure) => match failure.code() {
                Failure::NOT_PASSED_ON => Outcome::NeverSent(failure.text()),
                Failure::UNFINISHED => Outcome::Unknown(failure.text()),
                _ => Outcome::Refused(failure.text()),
            },
        });
    }
}

impl Drop for Underway<'_> {
    fn drop(&mut self) {
        let outcome = self
            .outcome
            .take()
            .unwrap_or_else(|| Outcome::Unknown("it was given up".into()));
        self.shared
            .change_inner(&mut self.shared.lock(), |inner, now| {
                if inner.generation == self.generation {
                    inner.tokens.remove(&self.id);
                    inner.guard.finish_write(self.id, &outcome, now);
                }
            });
    }
}
