//! Fetches a URL now and then, so that whoever serves it can tell when the master has died.

use crate::config::Url;
use crate::outbound::request;
use bitbus::alarms::{AlarmBoard, Subject};
use bitbus::monitor::{AlarmKind, Level};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::sleep;

/// Failures in a row that make a warning.
const SEVERAL: u32 = 3;
/// A failed beat is tried again sooner, before the watcher's patience ends.
const RETRY: Duration = Duration::from_secs(10);

pub fn subject() -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, "[heartbeat]")
}

pub async fn run(board: AlarmBoard, url: Url, period: Duration, masters: Handle) {
    let mut failures = 0u32;
    // If the thread that polls the lines hangs, the beat stops with it.
    while masters.spawn(async {}).await.is_ok() {
        match request(&url, Default::default(), None).await {
            Ok(()) => {
                failures = 0;
                board.clear(&subject());
            }
            Err(error) => {
                failures = failures.saturating_add(1);
                if failures >= SEVERAL {
                    board.raise(
                        &subject(),
                        Level::Warning,
                        &format!("the heartbeat does not get through: {error}"),
                    );
                }
            }
        }
        sleep(if failures > 0 { period.min(RETRY) } else { period }).await;
    }
}
