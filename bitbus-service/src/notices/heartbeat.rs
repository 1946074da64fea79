//! Fetches a URL now and then, so that whoever serves it can tell when the master has died.

use crate::config::Url;
use crate::outbound;
use bitbus::alarms::{AlarmBoard, ListedAlarm, Subject};
use bitbus::monitor::{AlarmKind, Level};
use bitbus_common::task;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::sleep;
use ureq::http::HeaderMap;

const FAILURES_FOR_A_WARNING: u32 = 3;
/// A failed beat is tried again this soon, before the watcher takes the master for dead.
const RETRY_DELAY: Duration = Duration::from_secs(10);
/// Once every notifier has failed for this long the beat is withheld, since only the outside
/// watcher can still tell anyone.
const NOTIFIER_OUTAGE_TOLERATED: Duration = Duration::from_secs(300);

pub fn subject() -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, "[heartbeat]")
}

pub struct Heartbeat {
    pub board: AlarmBoard,
    pub url: Url,
    pub period: Duration,
    /// The subjects of the alarms that the notifiers raise when they fail.
    pub notifiers: Vec<Subject>,
    pub masters_runtime: Handle,
}

impl Heartbeat {
    pub async fn run(self) {
        let retry_delay = self.period.min(RETRY_DELAY);
        let mut failures: u32 = 0;
        while self.masters_are_running().await {
            if all_notifiers_are_down(&self.board, &self.notifiers) {
                sleep(retry_delay).await;
                continue;
            }
            match outbound::request(&self.url, HeaderMap::new(), None).await {
                Ok(()) => {
                    failures = 0;
                    self.board.clear(&subject());
                    sleep(self.period).await;
                }
                Err(error) => {
                    failures = failures.saturating_add(1);
                    if failures >= FAILURES_FOR_A_WARNING {
                        let reason = format!("the heartbeat does not get through: {error}");
                        self.board.raise(&subject(), Level::Warning, &reason);
                    }
                    sleep(retry_delay).await;
                }
            }
        }
    }

    /// If the thread that polls the lines hangs, this never returns, and so the beat stops too.
    async fn masters_are_running(&self) -> bool {
        let empty_task = task::spawn_on(&self.masters_runtime, async {});
        empty_task.await.is_ok()
    }
}

pub fn all_notifiers_are_down(board: &AlarmBoard, notifiers: &[Subject]) -> bool {
    let has_long_been_raised = |alarm: &ListedAlarm| {
        let age = board
            .now()
            .duration_since(alarm.changed)
            .unwrap_or_default();
        alarm.stage.is_raised() && age >= NOTIFIER_OUTAGE_TOLERATED
    };
    let alarms = board.list();
    let is_down = |notifier: &Subject| {
        alarms
            .iter()
            .any(|alarm| alarm.subject == *notifier && has_long_been_raised(alarm))
    };
    !notifiers.is_empty() && notifiers.iter().all(is_down)
}
