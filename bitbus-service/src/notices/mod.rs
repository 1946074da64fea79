//! Tells people of alarms, and an outside watcher that the master is alive.
//!
//! The alarm board's log is the queue. Each `[[notify]]` table has a task, a *notifier*, with a
//! bookmark in that log. It gathers the entries after its bookmark into one notice, delivers that,
//! and only then moves the bookmark, which the board stores. So a notice waits out an outage or a
//! restart, and is delivered at least once.
//!
//! Say that a line fails, and ten stations fall silent within a second. The notifier wakes at the
//! first entry, waits a second for the rest, and sends one notice of ten alarms. If the mail server
//! is down too, it tries again with a back-off, and raises an alarm of its own for the other
//! notifiers to tell. Each try is composed afresh, so the one that gets through is up to date.
//!
//! - This file starts and stops the tasks as `lab.toml` changes.
//! - `notifier.rs` decides what one notifier says, and when.
//! - `notice.rs` puts that into words.
//! - `deliver.rs` hands it to a URL or a program.
//! - `heartbeat.rs` is for when the master itself can tell nobody.

mod deliver;
mod heartbeat;
mod notice;
mod notifier;
#[cfg(test)]
mod tests;

use crate::config::{Config, NoticeConfig, NotifierConfig};
use crate::lab::Lab;
use crate::report::Delivery;
use bitbus::monitor::AlarmKind;
use bitbus_common::task;
use bitbus_core::internal::lock;
use deliver::deliver;
use futures_util::future::{BoxFuture, join_all};
use heartbeat::Heartbeat;
use notice::Notice;
use notifier::Notifier;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;

/// A laboratory's notifiers and its heartbeat.
pub struct Notices {
    lab: Arc<Lab>,
    /// The service's own, on which their tasks run.
    runtime: Handle,
    running: Mutex<Running>,
}

/// Dropping a task's handle stops it.
#[derive(Default)]
struct Running {
    notifiers: Vec<RunningNotifier>,
    heartbeat: Option<AbortOnDropHandle<()>>,
}

struct RunningNotifier {
    config: NotifierConfig,
    _task: AbortOnDropHandle<()>,
}

impl Notices {
    pub fn new(lab: Arc<Lab>, runtime: Handle) -> Self {
        Self {
            lab,
            runtime,
            running: Mutex::default(),
        }
    }

    /// Makes the tasks match `config`. A notifier whose settings are the same goes on undisturbed.
    ///
    /// Must be called on the masters' runtime, which the heartbeat vouches for.
    pub fn configure(&self, config: &NoticeConfig) {
        let mut running = lock(&self.running);
        let mut unwanted = std::mem::take(&mut running.notifiers);
        for wanted in &config.notifiers {
            let notifier = match unwanted.iter().position(|old| old.config == *wanted) {
                Some(index) => unwanted.remove(index),
                None => self.start_notifier(wanted),
            };
            running.notifiers.push(notifier);
        }
        // A file that was only half saved must not silence the laboratory without a word.
        if config.notifiers.is_empty() {
            for removed in &unwanted {
                self.announce_removal(removed.config.clone());
            }
        }
        drop(unwanted);

        running.heartbeat = self.start_heartbeat(config);
        self.forget_removed(config);
    }

    fn start_notifier(&self, config: &NotifierConfig) -> RunningNotifier {
        let lab = self.lab.clone();
        let describe = move |alarm: &_| lab.alarm(alarm);
        let target = config.clone();
        let send = move |notice: Notice| {
            let target = target.clone();
            async move { deliver(&target, &notice).await }
        };

        let notifier = Notifier::new(self.lab.board.clone(), config.clone());
        let handle = task::spawn_on(&self.runtime, notifier.run(describe, send));
        RunningNotifier {
            config: config.clone(),
            _task: AbortOnDropHandle::new(handle),
        }
    }

    fn announce_removal(&self, config: NotifierConfig) {
        task::spawn_on(&self.runtime, async move {
            let notice = Notice::of_removal(&config.lab, SystemTime::now());
            // It gets one try. The reload's own alarm shows the removal in any case.
            let _ = deliver(&config, &notice).await;
        });
    }

    fn start_heartbeat(&self, config: &NoticeConfig) -> Option<AbortOnDropHandle<()>> {
        let (url, period) = config.heartbeat.clone()?;
        let names = config
            .notifiers
            .iter()
            .map(|notifier| notifier.name.as_str());
        let heartbeat = Heartbeat {
            board: self.lab.board.clone(),
            url,
            period,
            notifiers: names.map(notifier::subject).collect(),
            masters_runtime: Handle::current(),
        };
        let handle = task::spawn_on(&self.runtime, heartbeat.run());
        Some(AbortOnDropHandle::new(handle))
    }

    /// Drops the bookmarks and clears the alarms of tables that are no longer in the file.
    fn forget_removed(&self, config: &NoticeConfig) {
        let board = &self.lab.board;
        // No notifier's name begins with `[`. Such names belong to other parts, as `[mqtt]` does.
        let is_in_use = |name: &str| {
            name.starts_with('[')
                || config
                    .notifiers
                    .iter()
                    .any(|notifier| notifier.name == name)
        };
        board.retain_bookmarks(is_in_use);

        for alarm in board.list() {
            let subject = alarm.subject;
            let is_removed = if subject == heartbeat::subject() {
                config.heartbeat.is_none()
            } else {
                subject.kind == AlarmKind::DeliveryTrouble && !is_in_use(&subject.name)
            };
            if is_removed {
                board.clear(&subject);
            }
        }
    }

    /// Sends a test notice by each notifier. One that arrives clears that notifier's alarm.
    pub async fn test(&self) -> Vec<Delivery> {
        let configs: Vec<NotifierConfig> = lock(&self.running)
            .notifiers
            .iter()
            .map(|notifier| notifier.config.clone())
            .collect();
        let deliveries = test_each(&configs).await;
        for delivery in &deliveries {
            if delivery.error.is_none() {
                self.lab.board.clear(&notifier::subject(&delivery.notifier));
            }
        }
        deliveries
    }
}

/// Sends a test notice by each of the file's notifiers, with no master.
pub fn send_tests(config: &Config) -> BoxFuture<'_, Vec<Delivery>> {
    Box::pin(test_each(&config.notices.notifiers))
}

async fn test_each(notifiers: &[NotifierConfig]) -> Vec<Delivery> {
    join_all(notifiers.iter().map(test_one)).await
}

async fn test_one(config: &NotifierConfig) -> Delivery {
    let notice = Notice::test(&config.lab, SystemTime::now());
    Delivery {
        notifier: config.name.clone(),
        error: deliver(config, &notice).await.err(),
    }
}
