//! A point on a running station. Every write goes through here, whoever wants it.

use super::any::AnyPoint;
use super::write::Write;
use crate::state_file::StateFile;
use bitbus_core::internal::{cancelling, lock};
use bitbus_core::points::{Class, Datum, Kind, Value};
use bitbus_core::{Cancellation, Failure};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

const OUT_OF_DATE: [u8; 3] =
    [Failure::STALE_LIST, Failure::NO_SUCH_POINT, Failure::UNKNOWN_FUNCTION];

/// What an interlock wants of a point while it is tripped.
pub(crate) struct Hold {
    pub interlock: String,
    /// Why it is tripped, if it is.
    pub cause: watch::Receiver<Option<String>>,
    pub value: Datum,
    pub input: AnyPoint,
}

/// A write that is under way.
struct Pending {
    value: Datum,
    token: CancellationToken,
}

pub(crate) struct Slot {
    pub point: AnyPoint,
    /// Of those that are tripped, the first counts.
    pub holds: Vec<Hold>,
    /// Where its value is kept, if it is.
    pub state: Option<Arc<StateFile>>,
    pub is_measuring: watch::Sender<bool>,
    /// Tells a measurement that a write has overtaken it.
    pub writes_done: AtomicU64,
    is_closed: AtomicBool,
    limit: Duration,
    pending: Mutex<Vec<Weak<Pending>>>,
    /// See [`begin_effort`](Self::begin_effort).
    effort: Mutex<CancellationToken>,
}

impl Slot {
    pub fn new(point: AnyPoint, limit: Duration) -> Self {
        let (holds, state, is_measuring, writes_done, is_closed, pending, effort) =
            Default::default();
        Self { point, holds, state, is_measuring, writes_done, is_closed, limit, pending, effort }
    }

    /// The value as it would be written, or why it may not be.
    pub fn admit(&self, datum: Datum) -> Result<Datum, Failure> {
        let info = &self.point.info;
        if !info.writable {
            return Err(Failure::new(
                Failure::READ_ONLY,
                format!("{} can only be read", info.name),
            ));
        } else if self.is_closed.load(Ordering::SeqCst) {
            return Err(Failure::new(Failure::BUSY, "the station is stopping"));
        }
        let value = info.accept(datum).map_err(|it| Failure::new(Failure::OUT_OF_RANGE, it))?;
        self.check_holds(&value).map(|()| value)
    }

    /// Refuses all later writes but safety's.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
    }

    /// Refuses a value that is contrary to a tripped interlock.
    pub fn check_holds(&self, value: &Datum) -> Result<(), Failure> {
        let tripped = self.holds.iter().find_map(|hold| Some((hold, hold.cause.borrow().clone()?)));
        let Some((hold, cause)) = tripped.filter(|it| it.0.value != *value) else { return Ok(()) };
        let (info, name) = (&self.point.info, &hold.interlock);
        let reason = format!(
            "the interlock {name} is tripped, and holds {} at {}: {cause}. Once that is mended, call reset_interlocks",
            info.name,
            info.show(&hold.value)
        );
        Err(Failure::new(Failure::INTERLOCKED, reason))
    }

    /// A write that the master or the application asks for. It is tried once.
    pub async fn write(&self, datum: Datum, token: CancellationToken) -> Result<Datum, Failure> {
        let value = self.admit(datum)?;
        // An effort that begins while this is under way comes after it.
        let earlier_effort = lock(&self.effort).clone();
        for hold in self.holds.iter().filter(|hold| hold.value != value) {
            // Just after a start, the interlock has yet to say whether it would trip.
            if hold.input.cell.held.borrow().stored_at.is_none() {
                hold.input.cell.measured().await;
            }
        }
        let held =
            self.pass_on(&value, false, token.clone()).await.and_then(|it| self.judge(it, &value));
        let held = held.inspect_err(|failure| {
            if failure.code() == Failure::UNFINISHED && !token.is_cancelled() {
                // The older value must not come back at a restart, as this one may have replaced it.
                self.keep(None);
            }
        })?;
        let is_overruled = token.is_cancelled() || self.check_holds(&value).is_err();
        earlier_effort.cancel();
        if let Some(state) = self.state.as_ref().filter(|_| !is_overruled) {
            self.keep(Some(&value));
            state.save().await.map_err(|problem| {
                Failure::new(Failure::UNFINISHED, format!("it was written, but {problem}"))
            })?;
        }
        Ok(held)
    }

    /// One try at a write that safety wants. It overrules the writes that are under way, and fails
    /// unless the instrument confirms it.
    pub async fn impose(&self, value: &Datum, token: CancellationToken) -> Result<(), String> {
        self.overrule(value);
        // A restart must not bring back what was overruled, even if this write fails.
        self.keep(Some(value));
        match self.pass_on(value, true, token).await {
            Ok(_) if self.overrule(value) => {
                Err(format!("an earlier write of {} has not ended", self.point.info.name))
            }
            Ok(held) if self.point.confirms(&held, value) => Ok(()),
            Ok(held) => Err(self.mismatch(&held, value)),
            Err(failure) => Err(format!("{}: {}", self.point.info.name, failure.text())),
        }
    }

    /// Begins a series of tries, to restore a value or make it safe. The token is cancelled when
    /// a write succeeds, or another effort begins.
    pub fn begin_effort(&self, stop: &CancellationToken) -> CancellationToken {
        let token = stop.child_token();
        std::mem::replace(&mut *lock(&self.effort), token.clone()).cancel();
        token
    }

    /// Hands an accepted value to the hook, and returns the value now held.
    pub async fn pass_on(
        &self,
        value: &Datum,
        is_urgent: bool,
        token: CancellationToken,
    ) -> Result<Datum, Failure> {
        let write = Arc::new(Pending { value: value.clone(), token: token.clone() });
        {
            // A trip comes before its `impose`, so this write is either refused here or seen there.
            let mut pending = lock(&self.pending);
            self.check_holds(value)?;
            pending.retain(|it| it.strong_count() > 0);
            pending.push(Arc::downgrade(&write));
        }
        let mut held = value.clone();
        if let Some(hook) = &self.point.write {
            let cancellation = Cancellation::by(token.clone());
            let work =
                async { hook(Write { value: value.clone(), is_urgent, cancellation }).await };
            held = match cancelling(token, work, self.limit).await? {
                Err(failure) if failure.code() == Failure::NOT_PASSED_ON => {
                    return self.check_holds(value).and(Err(failure));
                }
                // These tell a master that the hook never ran, and it would write again.
                Err(failure) if OUT_OF_DATE.contains(&failure.code()) => {
                    return Err(Failure::new(Failure::FAILED, failure.body()));
                }
                result => (self.point.fit(result?))
                    .map_err(|problem| Failure::new(Failure::UNFINISHED, problem))?,
            };
        }
        self.writes_done.fetch_add(1, Ordering::SeqCst);
        // An interlock shows its own state, which may have changed again by now.
        if self.point.info.class != Class::Interlock {
            self.point.cell.store(Ok(held.clone()));
        }
        Ok(held)
    }

    /// Whether further steps may build on `held`. Without a tolerance, a float may be rounded, by
    /// up to 5% and a hundredth of its range.
    pub fn check_near(&self, held: &Datum, wanted: &Datum) -> Result<(), Failure> {
        let span = self.point.info.range.map_or(0.0, |(low, high)| high.as_f64() - low.as_f64());
        let is_rounded = match (held.value(), wanted.value(), self.point.tolerance) {
            (Some(Value::Float(held)), Some(Value::Float(wanted)), None) => {
                (held - wanted).abs() <= 0.05 * wanted.abs() + 0.01 * span
            }
            _ => false,
        };
        match is_rounded || self.point.confirms(held, wanted) {
            true => Ok(()),
            false => Err(Failure::new(Failure::UNFINISHED, self.mismatch(held, wanted))),
        }
    }

    /// Withdraws the writes of other values that are under way, and says whether there are any.
    fn overrule(&self, value: &Datum) -> bool {
        let pending = lock(&self.pending);
        let contrary = pending.iter().filter_map(Weak::upgrade).filter(|it| it.value != *value);
        contrary.map(|write| write.token.cancel()).count() > 0
    }

    /// An instrument that holds something else may yet obey, as a slow valve does.
    fn judge(&self, held: Datum, wanted: &Datum) -> Result<Datum, Failure> {
        let must_match = self.point.tolerance.is_some();
        match must_match && !self.point.confirms(&held, wanted) {
            true => Err(Failure::new(Failure::UNFINISHED, self.mismatch(&held, wanted))),
            false => Ok(held),
        }
    }

    fn keep(&self, value: Option<&Datum>) {
        self.state.iter().for_each(|state| state.keep(&self.point.info.name, value));
    }

    fn mismatch(&self, held: &Datum, wanted: &Datum) -> String {
        let info = &self.point.info;
        let mend =
            if info.kind == Kind::Float { ": if that will do, raise its tolerance" } else { "" };
        format!(
            "{} was set to {}, but reads back {}{mend}",
            info.name,
            info.show(wanted),
            info.show(held)
        )
    }
}
