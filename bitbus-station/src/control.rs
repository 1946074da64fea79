//! What the application can do with its own station's points, under the same rules as the master.

use crate::Station;
use crate::safety::Safeguards;
use bitbus_core::points::{Datum, Values};
use bitbus_core::{Cancellation, Failure};

impl Station {
    /// Writes a point as the master would: within its range, through its `on_write`, and not
    /// against an interlock. Returns the value now held.
    pub async fn write(&self, point: &str, value: impl Into<Datum>) -> Result<Datum, Failure> {
        let slot = self.shared.safeguards.table.find(point)?;
        slot.write(value.into(), self.shared.epoch().child_token()).await.map_err(|failure| {
            // A handler that passes this on may have done other things, so it is not safe to repeat.
            let is_unsent = failure.code() == Failure::NOT_PASSED_ON;
            if is_unsent { Failure::new(Failure::FAILED, failure.body()) } else { failure }
        })
    }

    /// Writes several points in order, and returns the values now held.
    ///
    /// Nothing is written unless all may be. It stops if a point reads back far from its value, or
    /// the safe state begins. A failure after the first write has the code [`Failure::UNFINISHED`].
    pub async fn write_all(&self, values: &Values) -> Result<Values, Failure> {
        let Safeguards { table, safe_state, .. } = &self.shared.safeguards;
        let admit = |(point, value): &(String, Datum)| {
            let slot = table.find(point)?;
            Ok((slot, slot.admit(value.clone())?))
        };
        let steps = values.0.iter().map(admit).collect::<Result<Vec<_>, Failure>>()?;
        let safe_states = || safe_state.as_ref().map(|it| it.count());
        let (mut held, at_first) = (Values::new(), safe_states());
        for (slot, wanted) in steps {
            let point = &slot.point.info.name;
            let written = match safe_states() == at_first {
                true => self.write(point, wanted.clone()).await,
                false => Err(Failure::new(Failure::FAILED, "the station went to its safe state")),
            };
            held = match (
                written.and_then(|it| slot.check_near(&it, &wanted).map(|()| it)),
                held.0.last(),
            ) {
                (Ok(value), _) => held.with(point, value),
                (Err(failure), None) => return Err(failure),
                (Err(failure), Some((last, _))) => {
                    let reason =
                        format!("all up to {last} was written, but then {}", failure.text());
                    return Err(Failure::new(Failure::UNFINISHED, reason));
                }
            };
        }
        Ok(held)
    }

    /// Goes to the safe state now, and returns once each safe value has been tried. Those that were
    /// not confirmed go on being tried.
    pub async fn make_safe(&self) -> Result<(), Failure> {
        self.make_safe_because("the application asked for it").await
    }

    /// Whether the safe state has begun, and an instrument has not confirmed its value.
    pub fn is_safe_state_unconfirmed(&self) -> bool {
        self.shared.safeguards.safe_state.as_ref().is_some_and(|it| it.is_unconfirmed())
    }

    /// Changes each time that the safe state begins, so that a long handler can notice.
    #[doc(hidden)]
    pub fn safe_states_begun(&self) -> u64 {
        self.shared.safeguards.safe_state.as_ref().map_or(0, |it| it.count())
    }

    /// Why a tripped interlock would refuse this write.
    #[doc(hidden)]
    pub fn interlock_against(&self, point: &str, value: Datum) -> Option<String> {
        let slot = self.shared.safeguards.table.find(point).ok()?;
        slot.check_holds(&slot.point.info.accept(value).ok()?).err().map(|it| it.text())
    }

    /// The name of an interlock that is tripped, if any is.
    pub fn tripped_interlock(&self) -> Option<&str> {
        self.shared.safeguards.tripped()
    }

    /// Is cancelled at the station's next reset, before `on_reset` is called, or when it is shut
    /// down.
    pub fn cancellation(&self) -> Cancellation {
        Cancellation::by(self.shared.epoch())
    }

    pub(crate) async fn make_safe_because(&self, cause: &str) -> Result<(), Failure> {
        match &self.shared.safeguards.safe_state {
            Some(safe_state) => safe_state.outcome(safe_state.begin(cause)).await,
            None => Ok(()),
        }
    }
}
