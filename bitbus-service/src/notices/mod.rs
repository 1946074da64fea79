//! Tells people of alarms, and an outside watcher that the master lives.
//!
//! The board's log is the queue, and each notifier has a bookmark in it. So a notice waits out an
//! outage or a restart, and is delivered at least once.

mod deliver;
mod heartbeat;
mod notice;
mod notifier;
#[cfg(test)]
mod tests;

use crate::config::{Config, NoticeConfig, NotifierConfig};
use crate::lab::Lab;
use crate::report::Delivery;
use crate::sync::lock;
use bitbus::monitor::AlarmKind;
use deliver::deliver;
use futures_util::future::join_all;
use notice::Notice;
use notifier::Notifier;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;

pub struct Notices {
    lab: Arc<Lab>,
    /// Where they run, apart from the masters.
    runtime: Handle,
    running: Mutex<Running>,
}

#[derive(Default)]
struct Running {
    notifiers: Vec<(NotifierConfig, AbortOnDropHandle<()>)>,
    _heartbeat: Option<AbortOnDropHandle<()>>,
}

impl Notices {
    pub fn new(lab: Arc<Lab>, runtime: Handle) -> Self {
        Self {
            lab,
            runtime,
            running: Mutex::default(),
        }
    }

    /// A notifier whose settings are the same goes on undisturbed. Must be called on the masters'
    /// runtime, which the heartbeat vouches for.
    pub fn configure(&self, config: &NoticeConfig) {
        let (mut running, board) = (lock(&self.running), &self.lab.board);
        let mut before = std::mem::take(&mut running.notifiers);
        for notifier in &config.notifiers {
            let same = before
                .extract_if(.., |(earlier, _)| earlier == notifier)
                .next();
            running
                .notifiers
                .push(same.unwrap_or_else(|| (notifier.clone(), self.start(notifier.clone()))));
        }
        // A file that was only half saved must not silence the laboratory without a word.
        for (gone, _) in before.into_iter().filter(|_| config.notifiers.is_empty()) {
            self.runtime.spawn(async move {
                deliver(&gone, &Notice::farewell(&gone.lab, SystemTime::now())).await
            });
        }
        let notifiers: Vec<_> = config
            .notifiers
            .iter()
            .map(|it| notifier::subject(&it.name))
            .collect();
        running._heartbeat = config.heartbeat.clone().map(|(url, period)| {
            let beat = heartbeat::run(board.clone(), url, period, notifiers, Handle::current());
            AbortOnDropHandle::new(self.runtime.spawn(beat))
        });
        let is_configured = |name: &str| config.notifiers.iter().any(|it| it.name == name);
        board.retain_bookmarks(|name| is_configured(name) || name.starts_with('['));
        for subject in board.list().into_iter().map(|alarm| alarm.subject) {
            // A notifier's name has no [ first, and those that have are other tables'.
            let is_wanted = match subject == heartbeat::subject() {
                true => config.heartbeat.is_some(),
                false => is_configured(&subject.name) || subject.name.starts_with('['),
            };
            if subject.kind == AlarmKind::DeliveryTrouble && !is_wanted {
                board.clear(&subject);
            }
        }
    }

    fn start(&self, config: NotifierConfig) -> AbortOnDropHandle<()> {
        let (lab, notifier) = (
            self.lab.clone(),
            Notifier::new(self.lab.board.clone(), config.clone()),
        );
        let send = move |notice: Notice| {
            let config = config.clone();
            async move { deliver(&config, &notice).await }
        };
        AbortOnDropHandle::new(
            self.runtime
                .spawn(notifier.run(move |alarm| lab.alarm(alarm), send)),
        )
    }

    /// A test that arrives also shows that a notifier is mended.
    pub async fn test(&self) -> Vec<Delivery> {
        let notifiers: Vec<_> = lock(&self.running)
            .notifiers
            .iter()
            .map(|it| it.0.clone())
            .collect();
        let deliveries = test_each(&notifiers).await;
        for delivery in deliveries
            .iter()
            .filter(|delivery| delivery.error.is_none())
        {
            self.lab.board.clear(&notifier::subject(&delivery.notifier));
        }
        deliveries
    }
}

/// Sends a test notice by each of the file's notifiers, with no master.
pub async fn send_tests(config: &Config) -> Vec<Delivery> {
    test_each(&config.notices.notifiers).await
}

async fn test_each(notifiers: &[NotifierConfig]) -> Vec<Delivery> {
    let test = async |config: &NotifierConfig| {
        let error = deliver(config, &Notice::test(&config.lab, SystemTime::now()))
            .await
            .err();
        Delivery {
            notifier: config.name.clone(),
            error,
        }
    };
    join_all(notifiers.iter().map(test)).await
}
