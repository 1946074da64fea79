//! Brings a kept value back when the station starts.

use crate::points::{Observer, Slot};
use crate::state_file::StateFile;
use bitbus_core::Failure;
use bitbus_core::internal::BoxFuture;
use bitbus_core::points::Datum;
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

const RETRY: Duration = Duration::from_secs(1);

/// A point with no hook has its value when this returns. For any other, this returns the work.
pub(super) fn restore(
    slot: &Arc<Slot>,
    state: &StateFile,
    text: &str,
    stop: &CancellationToken,
) -> Option<BoxFuture<()>> {
    let name = &slot.point.info.name;
    let value = (slot.admit(text.into()))
        .inspect_err(|it| tracing::warn!("the kept value of {name} is dropped: {}", it.text()))
        .ok()?;
    state.keep(name, Some(&value));
    if slot.point.write.is_none() {
        slot.point.set(value);
        return None;
    }
    Some(Box::pin(write_once(slot.clone(), value, slot.begin_effort(stop))))
}

/// Keeps what the application sets, too.
pub(super) fn observer(name: String, state: Arc<StateFile>) -> Arc<Observer> {
    Arc::new(move |reading| reading.iter().for_each(|value| state.keep(&name, Some(value))))
}

/// It is tried again only while it is known not to have been sent.
async fn write_once(slot: Arc<Slot>, value: Datum, effort: CancellationToken) {
    let info = &slot.point.info;
    for hold in slot.holds.iter().filter(|hold| hold.value != value) {
        // Nothing is switched back on before the interlock has seen that it may be.
        let mut samples = hold.input.cell.held.subscribe();
        let _ = samples.wait_for(|held| held.stored_at.is_some() && held.reading.is_ok()).await;
    }
    while !effort.is_cancelled() {
        match slot.pass_on(&value, false, effort.child_token()).await {
            Ok(held) => return tracing::info!("{} is restored to {}", info.name, info.show(&held)),
            Err(failure) if failure.code() == Failure::NOT_PASSED_ON => {
                tokio::time::sleep(RETRY).await
            }
            Err(failure) => {
                return tracing::warn!(
                    "{} is not restored to {value}: {}",
                    info.name,
                    failure.text()
                );
            }
        }
    }
}
