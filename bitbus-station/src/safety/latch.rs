//! Whether something has tripped and why, and the point that shows it to the master.

use crate::points::AnyPoint;
use bitbus_core::points::{Class, Datum, Kind, PointInfo, TripState, Value};
use bitbus_core::time::WallClock;
use bitbus_core::{Failure, printable};
use std::time::Duration;
use tokio::sync::watch;

/// Between two tries at a write that safety wants.
pub(super) const RETRY: Duration = Duration::from_millis(250);

const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);

pub(super) struct Latch {
    pub point: AnyPoint,
    /// `None` while it is armed.
    pub cause: watch::Sender<Option<String>>,
}

impl Latch {
    pub fn new(name: &str, description: &str) -> Self {
        let states = [
            (TripState::Armed as i64, "armed"),
            (TripState::Tripped as i64, "tripped"),
            (TripState::Unconfirmed as i64, "unconfirmed"),
        ];
        let mut info = PointInfo::new(name, Kind::Integer).with_labels(states);
        (info.class, info.description) = (Class::Interlock, description.to_owned());
        let point = AnyPoint::holding(info, Ok(TripState::Armed.into()));
        Self { point, cause: watch::Sender::new(None) }
    }

    pub fn name(&self) -> &str {
        &self.point.info.name
    }

    pub fn is_tripped(&self) -> bool {
        self.cause.borrow().is_some()
    }

    /// The first cause stands until the reset. `also` runs if this is it, in step with the change.
    pub fn trip(&self, cause: &str, also: impl FnOnce(&str)) {
        self.cause.send_if_modified(|held| {
            if held.is_some() {
                return false;
            }
            // On the wire, "; " ends the cause.
            let cause = held.insert(printable(cause).replace("; ", ", "));
            self.point.cell.store_noted(Ok(TripState::Tripped.into()), cause.clone());
            also(cause);
            true
        });
    }

    /// `also` runs if it was tripped, in step with the change.
    pub fn reset(&self, also: impl FnOnce()) {
        self.cause.send_if_modified(|held| {
            let was_tripped = held.take().is_some();
            if was_tripped {
                self.point.set(TripState::Armed);
                also();
            }
            was_tripped
        });
    }

    /// Shows what keeps a trip from having its full effect, or that nothing does.
    pub fn report(&self, problem: Option<&str>) {
        if let Some(cause) = &*self.cause.borrow() {
            let (state, note) = match problem {
                Some(problem) => (TripState::Unconfirmed, format!("{cause}; {problem}")),
                None => (TripState::Tripped, cause.clone()),
            };
            self.point.cell.store_noted(Ok(state.into()), note);
        }
    }
}

/// A master that was away learns of a trip late, so the cause says when it was.
pub(super) fn dated(cause: &str, clock: &WallClock) -> String {
    let time = bitbus_core::internal::since_1970(clock.now()).min(END_OF_9999);
    format!("at {}, {cause}", humantime::format_rfc3339_seconds(std::time::UNIX_EPOCH + time))
}

/// An operator may write only "armed".
pub(super) fn check_is_reset(written: &Datum) -> Result<(), Failure> {
    match written.value() == Some(Value::from(TripState::Armed)) {
        true => Ok(()),
        false => Err(Failure::new(Failure::OUT_OF_RANGE, "write armed, which resets it")),
    }
}
