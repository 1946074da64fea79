//! The task that owns an instrument: it takes one action after another, until it is stopped.
//!
//! Every action is run by [`unless_overtaken`], which drops it between two exchanges when an urgent
//! write comes. So the [`Sampler`] and the [`Writer`] must be right wherever they are dropped.

use super::driver::ExchangeLock;
use super::equipment::Equipment;
use super::priority::{Action, Priority, write_under_way};
use super::queues::{Job, Queues, Stage};
use super::recent::RecentWrites;
use super::sampler::Sampler;
use super::schedule::{Due, Standing};
use super::writer::{self, Writer};
use std::future::pending;
use tokio::task::yield_now;
use tokio::time::sleep_until;
use tokio_util::sync::CancellationToken;

pub(super) struct Owner {
    sampler: Sampler,
    writer: Writer,
    queues: Queues,
    priority: Priority,
    stop: CancellationToken,
}

impl Owner {
    pub fn new(equipment: Equipment, queues: Queues, stop: CancellationToken) -> Self {
        Self {
            sampler: Sampler::new(equipment),
            writer: Writer::default(),
            queues,
            priority: Priority::default(),
            stop,
        }
    }

    /// Returns what the port's next user must know.
    pub async fn run(mut self) -> RecentWrites {
        while let Some(action) = self.next_action().await {
            self.perform(action).await;
        }
        self.finish_writes().await;
        self.sampler.equipment.finish().await
    }

    /// `None` when it is to stop.
    async fn next_action(&mut self) -> Option<Action> {
        while !self.stop.is_cancelled() {
            self.sampler.check_watches();
            self.queues.collect();
            let next_sample = self.sampler.schedule.next();
            let action = self
                .priority
                .choose(&mut self.queues, &self.sampler, next_sample);
            if action.is_some() {
                return action;
            }
            tokio::select! {
                biased;
                _ = self.stop.cancelled() => {}
                _ = self.queues.arrival() => {}
                group = until_due(next_sample) => return Some(Action::Sample(group)),
            }
        }
        None
    }

    /// Before it stops, each urgent write that waits gets one try.
    async fn finish_writes(&mut self) {
        self.queues.close();
        self.queues.begin_retries();
        while let Some(action) =
            write_under_way(&mut self.queues, &self.sampler.schedule, Standing::Deaf)
        {
            match action {
                // That read would only hold up the port's next user for a timeout.
                Action::ReadBack(job) if self.sampler.schedule.is_failing(job.unit) => {
                    let outcome = Err(writer::sent_into_silence());
                    writer::reply(job, outcome, &self.sampler, &mut self.queues);
                }
                action => self.perform(action).await,
            }
        }
    }

    async fn perform(&mut self, action: Action) {
        let lock = self.sampler.equipment.exchange_lock().clone();
        let samples_before = self.sampler.sample_count();
        let is_write = matches!(action, Action::Send(_));
        match action {
            Action::Sample(group) => self.sample(group, &lock).await,
            Action::Send(job) => self.send(job, &lock).await,
            Action::ReadBack(job) => self.read_back(job, &lock).await,
        }

        // A sample may have been overtaken, and a write may have begun with one.
        if self.sampler.sample_count() != samples_before {
            self.priority.note_sample();
        }
        if is_write {
            self.priority.note_write();
        }
        self.sampler.note_slip();
        // If that tripped an interlock, its write must arrive before the next action is chosen.
        yield_now().await;
    }

    async fn sample(&mut self, group: usize, lock: &ExchangeLock) {
        let first_try = self.queues.first_try(|_| true);
        let overtaker = self.stop.run_until_cancelled(first_try);
        // The points have been told of any fault.
        unless_overtaken(self.sampler.sample(group), overtaker, lock).await;
    }

    async fn send(&mut self, mut job: Job, lock: &ExchangeLock) {
        // A first try is overtaken only by one that is likelier to be heard.
        let is_first_try = job.stage == Stage::FirstTry;
        let better_units = self.sampler.schedule.units_better_than(job.unit);
        let overtaker = self
            .queues
            .first_try(|unit| !is_first_try || better_units.contains(&unit));

        let sending = self.writer.send(&mut job, &mut self.sampler);
        let outcome = unless_overtaken(sending, overtaker, lock).await;
        writer::after_sending(job, outcome, &mut self.sampler, &mut self.queues);
    }

    async fn read_back(&mut self, job: Job, lock: &ExchangeLock) {
        let overtaker = self.queues.first_try(|_| true);
        let reading = writer::read_back(&job, &mut self.sampler);
        match unless_overtaken(reading, overtaker, lock).await {
            Some(outcome) => writer::reply(job, outcome, &self.sampler, &mut self.queues),
            None => self.queues.put_back(job),
        }
    }
}

/// Waits for ever if there is nothing to sample.
async fn until_due(next_sample: Option<Due>) -> usize {
    let Some(due) = next_sample else {
        return pending().await;
    };
    sleep_until(due.time).await;
    due.group
}

/// Runs `action`, unless `overtaker` comes: then it is dropped as soon as no exchange is under way.
async fn unless_overtaken<T>(
    action: impl Future<Output = T>,
    overtaker: impl Future,
    lock: &ExchangeLock,
) -> Option<T> {
    let boundary = async {
        overtaker.await;
        // The lock is fair, so the action cannot begin another exchange.
        lock.hold().await
    };
    tokio::select! {
        biased;
        _ = boundary => None,
        outcome = action => Some(outcome),
    }
}
