//! Fetches a URL now and then, so that whoever serves it can tell when the master has died.

use crate::config::Url;
use crate::outbound::request;
use bitbus::alarms::{AlarmBoard, ListedAlarm, Subject};
use bitbus::monitor::{AlarmKind, Level};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::sleep;

/// Failures in a row that make a warning.
const SEVERAL: u32 = 3;
/// A failed beat is tried again sooner, before the watcher's patience ends.
const RETRY: Duration = Duration::from_secs(10);
/// When every notifier has failed for this long, only the outside watcher can still tell anyone.
const MUTE_FOR: Duration = Duration::from_secs(300);

pub fn subject() -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, "[heartbeat]")
}

pub fn can_tell_nobody(board: &AlarmBoard, notifiers: &[Subject]) -> bool {
    let has_long_failed = |it: &ListedAlarm| {
        it.stage.is_raised()
            && board
                .now()
                .duration_since(it.changed)
                .is_ok_and(|it| it >= MUTE_FOR)
    };
    let failing = board
        .list()
        .into_iter()
        .filter(|it| notifiers.contains(&it.subject) && has_long_failed(it));
    !notifiers.is_empty() && failing.count() == notifiers.len()
}

pub async fn run(
    board: AlarmBoard,
    url: Url,
    period: Duration,
    notifiers: Vec<Subject>,
    masters: Handle,
) {
    let mut failures = 0u32;
    // If the thread that polls the lines hangs, the beat stops with it.
    while masters.spawn(async {}).await.is_ok() {
        if can_tell_nobody(&board, &notifiers) {
            sleep(period.min(RETRY)).await;
            continue;
        }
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
        sleep(if failures > 0 {
            period.min(RETRY)
        } else {
            period
        })
        .await;
    }
}
