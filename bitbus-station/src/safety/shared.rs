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
use std::collections::BTreeMap;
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

struct Inner {
    guard: Guard,
    /// Counts reloads. What names a point by its place says in which generation.
    generation: u64,
    table: Arc<PointTable>,
    indicators: Vec<(AnyPoint, Indication)>,
    /// Of the writes that are under way.
    tokens: BTreeMap<WriteId, CancellationToken>,
    due: Vec<DueWrite>,
    log: Vec<(Level, String)>,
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
        shared.change(|_, _| ());
        shared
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

    pub fn take_log(&self) -> Vec<(Level, String)> {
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

    fn change_inner<T>(&self, inner: &mut Inner, change: impl FnOnce(&mut Inner, Now) -> T) -> T {
        let now = self.now();
        let revision = inner.guard.revision();
        if let Some(heard) = self.contact.last_heard() {
            inner.guard.hear_master(heard);
        }
        let result = change(inner, now);
        if inner.guard.needs_advance() {
            inner.guard.advance(now);
            inner.show(now.instant);
            self.safe_states
                .store(inner.guard.safe_state().count(), Ordering::SeqCst);
            self.steps.send_replace(());
        }
        inner.carry_out_actions();
        if inner.guard.revision() != revision {
            self.has_work.notify_one();
        }
        result
    }
}

impl Inner {
    fn new(guard: Guard, Assembly { table, indicators }: Assembly, generation: u64) -> Self {
        let indicators = indicators
            .into_iter()
            .map(|point| (point, Indication::ARMED))
            .collect();
        let tokens = BTreeMap::new();
        Self {
            guard,
            generation,
            table,
            indicators,
            tokens,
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
                    self.log.push((level, text));
                }
                Action::Log(..) => {}
            }
        }
    }

    fn show(&mut self, now: Instant) {
        let indications = self.guard.indications(now);
        for ((point, shown), indication) in self.indicators.iter_mut().zip(indications) {
            if *shown == indication {
                continue;
            }
            let name = &point.info.name;
            let line = match (shown.state(), &indication.problem) {
                (TripState::Unconfirmed, None) => {
                    Some((Level::INFO, format!("{name} is confirmed")))
                }
                (TripState::Unconfirmed, Some(_)) | (_, None) => None,
                (_, Some(problem)) => {
                    let text = format!("{name} is not confirmed, and keeps trying: {problem}");
                    Some((Level::ERROR, text))
                }
            };
            self.log.extend(line);
            let parts = indication.cause.iter().chain(&indication.problem);
            let note = parts.map(String::as_str).collect::<Vec<_>>().join("; ");
            point.cell.store_noted(Ok(indication.state().into()), note);
            *shown = indication;
        }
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
