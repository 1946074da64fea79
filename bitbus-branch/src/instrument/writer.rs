//! A write's way: [`Writer::send`], [`after_sending`], [`read_back`] and [`reply`].
//!
//! A write is sent at most once, and its reply says truly whether it was. The job's stage becomes
//! [`Stage::Sent`] before the first byte can leave. So wherever the owner drops an action, it can
//! tell a write that may be begun again from one whose outcome is unknown.

use super::driver::{Fault, Urgency};
use super::queues::{Job, Queues, Stage};
use super::sampler::Sampler;
use super::schedule::{MAX_SHARED_PAUSE, Schedule};
use bitbus::Failure;
use bitbus::points::Datum;
use std::collections::HashMap;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// How long a relay is given to move.
const RELAY_TIME: Duration = Duration::from_millis(200);

fn withdrawn() -> Fault {
    Fault::NeverSent("the write was withdrawn".to_owned())
}

pub(super) fn sent_into_silence() -> Fault {
    Fault::Unknown("it was sent, but the instrument does not answer".to_owned())
}

#[derive(Default)]
pub(super) struct Writer {
    /// By point: when an urgent write was last tried while its unit was down among live ones.
    last_tries: HashMap<usize, Instant>,
}

impl Writer {
    /// Sets the job's stage to `Sent` from the moment that it may have been.
    pub async fn send(&mut self, job: &mut Job, sampler: &mut Sampler) -> Result<(), Fault> {
        if job.is_withdrawn() {
            return Err(withdrawn());
        }
        let urgency = Urgency::of(job.write.is_urgent);
        match urgency {
            Urgency::Urgent => self.ration_tries(job, &sampler.schedule)?,
            Urgency::Ordinary => check_unit_answers(job, sampler).await?,
        }
        if let Err(fault) = sampler.equipment.prepare(job.point, urgency).await {
            note_write_fault(job, &fault, &mut sampler.schedule);
            return Err(fault.before_sending());
        }

        // If an urgent write waits for the lock, this is where it overtakes.
        drop(sampler.equipment.exchange_lock().hold().await);
        if job.is_withdrawn() {
            return Err(withdrawn());
        }

        job.stage = Stage::Sent;
        let outcome = sampler
            .equipment
            .write(job.point, &job.write.value, urgency)
            .await;
        match &outcome {
            Ok(()) => sampler.schedule.note_write_taken(job.unit),
            Err(fault) => note_write_fault(job, fault, &mut sampler.schedule),
        }
        outcome
    }

    /// Each try at a unit that is down costs the others on its port a timeout, so most are refused.
    fn ration_tries(&mut self, job: &Job, schedule: &Schedule) -> Result<(), Fault> {
        if !schedule.is_down_among_others(job.unit) {
            return Ok(());
        }
        let now = Instant::now();
        if let Some(&last_try) = self.last_tries.get(&job.point)
            && now < last_try + MAX_SHARED_PAUSE
        {
            return Err(Fault::NeverSent("it does not answer".to_owned()));
        }
        self.last_tries.insert(job.point, now);
        Ok(())
    }
}

/// What is sent to an instrument that hangs may take effect at any later time. So one that has
/// missed its last answer must first answer a sample.
async fn check_unit_answers(job: &Job, sampler: &mut Sampler) -> Result<(), Fault> {
    if sampler.schedule.is_failing(job.unit)
        && let Some(group) = sampler.schedule.group_of(job.point)
    {
        sampler.sample(group).await.map_err(Fault::before_sending)?;
    }
    Ok(())
}

fn note_write_fault(job: &Job, fault: &Fault, schedule: &mut Schedule) {
    if matches!(fault, Fault::Unknown(_)) {
        schedule.note_write_unanswered(job.unit);
    }
}

/// Replies to the job, or queues it for its next action. `outcome` is `None` if it was overtaken.
pub(super) fn after_sending(
    job: Job,
    outcome: Option<Result<(), Fault>>,
    sampler: &mut Sampler,
    queues: &mut Queues,
) {
    end_overruled(&job, sampler, queues);
    match outcome {
        Some(Ok(())) => queues.await_read_back(job),
        Some(Err(fault)) => after_fault(job, fault, sampler, queues),
        None if job.stage == Stage::Sent => {
            let reason = "it was sent, but a safety write came before it was confirmed";
            after_fault(job, Fault::Unknown(reason.to_owned()), sampler, queues);
        }
        None => queues.put_back(job),
    }
}

/// Replies to the writes that `job` has made pointless.
fn end_overruled(job: &Job, sampler: &Sampler, queues: &mut Queues) {
    if job.write.is_urgent {
        // Safety counts its write as done only when those that it overrules have ended.
        for overruled in queues.take_withdrawn() {
            reply(overruled, Err(withdrawn()), sampler, queues);
        }
    }
    if job.stage == Stage::Sent
        && let Some(earlier) = queues.take_overruled(job)
    {
        let reason = "it was sent, and then a safety write overruled it".to_owned();
        reply(earlier, Err(Fault::Unknown(reason)), sampler, queues);
    }
}

fn after_fault(job: Job, fault: Fault, sampler: &mut Sampler, queues: &mut Queues) {
    if let Some(group) = sampler.schedule.group_of(job.point) {
        // The point must soon show what became of it.
        sampler.schedule.hurry(group);

        // Safety asks only whether the instrument holds the value now, and a read can tell that.
        let may_have_run = matches!(fault, Fault::Unknown(_));
        if job.write.is_urgent && may_have_run && !sampler.schedule.is_down_among_others(job.unit) {
            queues.await_read_back(job);
            return;
        }
    }
    reply(job, Err(fault), sampler, queues);
}

/// What the instrument holds after the write. It may round a number, but not a state.
pub(super) async fn read_back(job: &Job, sampler: &mut Sampler) -> Result<Datum, Fault> {
    let wanted = &job.write.value;
    let held = read_once(job, sampler).await?;
    let is_state = sampler.equipment.members()[job.point]
        .point
        .info()
        .is_state();
    // Safety judges for itself, and tries again.
    if job.write.is_urgent || !is_state || held == *wanted {
        return Ok(held);
    }

    sleep(RELAY_TIME).await;
    let held = read_once(job, sampler).await?;
    if held == *wanted {
        return Ok(held);
    }
    let info = sampler.equipment.members()[job.point].point.info();
    Err(Fault::Unknown(format!(
        "{} was set to {}, but reads back {}",
        info.name,
        info.show(wanted),
        info.show(&held)
    )))
}

async fn read_once(job: &Job, sampler: &mut Sampler) -> Result<Datum, Fault> {
    let schedule = &sampler.schedule;
    let Some(group) = schedule.group_of(job.point) else {
        // A point that cannot be read is taken to hold the value, if its unit seems to live.
        if schedule.is_failing(job.unit) {
            return Err(sent_into_silence());
        }
        return Ok(job.write.value.clone());
    };
    // That read would cost the other units a second timeout.
    if schedule.is_down_among_others(job.unit) && schedule.has_ignored_a_write(job.unit) {
        return Err(sent_into_silence());
    }
    let sample = sampler.read_point(job.point, group).await;
    sample
        .map_err(|reason| Fault::Unknown(format!("it was sent, but cannot be read back: {reason}")))
}

/// Ends the job.
pub(super) fn reply(
    job: Job,
    outcome: Result<Datum, Fault>,
    sampler: &Sampler,
    queues: &mut Queues,
) {
    queues.note_outcome(&job, &outcome);
    let outcome = outcome.map_err(|fault| {
        let code = match fault {
            Fault::NeverSent(_) => Failure::NOT_PASSED_ON,
            Fault::Refused(_) => Failure::FAILED,
            Fault::Unknown(_) => Failure::UNFINISHED,
        };
        Failure::new(
            code,
            format!("{}: {fault}", sampler.equipment.name_of(job.unit)),
        )
    });
    // Whoever wrote may have stopped waiting.
    let _ = job.reply.send(outcome);
}
