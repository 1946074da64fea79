//! Brings kept values back when the station starts.

use crate::points::{Observer, Slot};
use crate::state_file::StateFile;
use bitbus_core::Failure;
use bitbus_core::points::{Datum, Kind};
use futures_util::future::join_all;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

const RETRY: Duration = Duration::from_secs(1);

/// A value that an instrument must be given.
struct Restore {
    slot: Arc<Slot>,
    value: Datum,
    effort: CancellationToken,
}

/// Switches come last, and only if all else came back: an output must not go on at a current that
/// nobody chose.
#[derive(Default)]
pub(super) struct Restoration {
    settings: Vec<Restore>,
    switches: Vec<Restore>,
    has_lost_one: bool,
}

impl Restoration {
    /// A point with no hook has its value when this returns.
    pub fn add(
        &mut self,
        slot: &Arc<Slot>,
        state: &StateFile,
        text: &str,
        stop: &CancellationToken,
    ) {
        let info = &slot.point.info;
        let value = match slot.admit(text.into()) {
            Ok(value) => value,
            Err(failure) => {
                self.has_lost_one = true;
                return tracing::warn!(
                    "the kept value of {} is dropped: {}",
                    info.name,
                    failure.text()
                );
            }
        };
        state.keep(&info.name, Some(&value));
        if slot.point.write.is_none() {
            return slot.point.set(value);
        }
        let list = if info.kind == Kind::Boolean { &mut self.switches } else { &mut self.settings };
        list.push(Restore { slot: slot.clone(), value, effort: slot.begin_effort(stop) });
    }

    pub async fn run(self) {
        let outcomes = join_all(self.settings.iter().map(Restore::write_once)).await;
        let mut is_whole = !self.has_lost_one && outcomes.into_iter().all(|is_done| is_done);
        for switch in &self.switches {
            if is_whole {
                is_whole = switch.write_once().await;
            } else {
                tracing::warn!(
                    "{} is not restored, since another value was not",
                    switch.slot.point.info.name
                );
            }
        }
    }
}

impl Restore {
    /// Says whether the point now has the value, or a newer one. It is tried again only while it is
    /// known not to have been sent.
    async fn write_once(&self) -> bool {
        let (Self { slot, value, effort }, info) = (self, &self.slot.point.info);
        for hold in slot.holds.iter().filter(|hold| hold.value != *value) {
            // Nothing is switched back on before the interlock has seen that it may be.
            let mut samples = hold.input.cell.held.subscribe();
            let _ = samples.wait_for(|held| held.stored_at.is_some() && held.reading.is_ok()).await;
        }
        while !effort.is_cancelled() {
            let held = slot.pass_on(value, false, effort.child_token()).await;
            match held.and_then(|held| slot.check_near(&held, value)) {
                Err(failure) if failure.code() == Failure::NOT_PASSED_ON => {
                    tokio::time::sleep(RETRY).await
                }
                Err(failure) => {
                    tracing::warn!("{} is not restored to {value}: {}", info.name, failure.text());
                    return false;
                }
                Ok(()) => {
                    tracing::info!("{} is restored to {}", info.name, info.show(value));
                    break;
                }
            }
        }
        true
    }
}

/// Keeps what the application sets, too.
pub(super) fn observer(name: String, state: Arc<StateFile>) -> Arc<Observer> {
    Arc::new(move |reading| reading.iter().for_each(|value| state.keep(&name, Some(value))))
}
