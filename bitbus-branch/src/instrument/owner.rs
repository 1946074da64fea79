//! The task that owns an instrument.
//!
//! It works in *turns*: one sample, the sending of one write, or the reading back of one. A turn
//! may take many exchanges, as when the driver sets the instrument up or drains its errors. Every
//! turn is run by [`unless_overtaken`], which drops it between two exchanges when a safety write
//! comes, so that write waits for one exchange at most. What was dropped is begun again later,
//! unless it has sent a write.
//!
//! [`Owner::turn_ahead_of_sampling`] has the whole order of turns.

use super::driver::{Access, Driver, ExchangeLock, Fault, Sample};
use super::equipment::Equipment;
use super::queues::{Job, Queues, Stage};
use super::schedule::{MAX_SHARED_PAUSE, Schedule, Standing};
use bitbus::points::Datum;
use bitbus::{Failure, printable};
use std::collections::{BTreeMap, BTreeSet};
use std::future::pending;
use std::time::Duration;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

const RELAY_TIME: Duration = Duration::from_millis(200);
/// An ordinary write that has waited this long gets a turn between two rounds of retries.
const MAX_WAIT_BEHIND_RETRIES: Duration = Duration::from_secs(2);
/// How often it looks which points interlocks watch, since a station may start after it.
const WATCH_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A point that is sampled faster is soon put right anyway, and has no time to spare for a proof.
const MIN_PROVEN_PERIOD: Duration = Duration::from_millis(100);

enum Turn {
    Sample(usize),
    Send(Job),
    ReadBack(Job),
}

fn withdrawn() -> Fault {
    Fault::NeverSent("the write was withdrawn".to_owned())
}

fn sent_into_silence() -> Fault {
    Fault::Unknown("it was sent, but the instrument does not answer".to_owned())
}

/// Runs `turn`, unless `overtaker` comes: then it is dropped as soon as no exchange is under way.
async fn unless_overtaken<T>(
    turn: impl Future<Output = T>,
    overtaker: impl Future<Output = ()>,
    lock: &ExchangeLock,
) -> Option<T> {
    let boundary = async {
        overtaker.await;
        // The lock is fair, so the turn cannot begin another exchange.
        lock.hold().await
    };
    tokio::select! {
        biased;
        _ = boundary => None,
        outcome = turn => Some(outcome),
    }
}

pub(super) struct Owner<D: Driver> {
    equipment: Equipment<D>,
    schedule: Schedule,
    /// The units and the points whose failure is in the log.
    logged_units: BTreeSet<u8>,
    logged_points: BTreeSet<usize>,
    /// When each point of such a unit as is a burden was last sent an urgent write.
    last_tries: BTreeMap<usize, Instant>,
    /// Since the last sample.
    has_written: bool,
    /// Safety tries for ever. Between its rounds of retries, others get a turn.
    is_sample_owed: bool,
    is_write_owed: bool,
    /// The groups whose answers were believed since the last proof of being in step, oldest first.
    unproven: Vec<usize>,
    /// Groups that may hold another question's answer.
    suspects: BTreeSet<usize>,
    /// The likeliest of them, which is read at once.
    first_suspect: Option<usize>,
    next_watch_check: Instant,
}

impl<D: Driver> Owner<D> {
    pub fn new(equipment: Equipment<D>) -> Self {
        Self {
            schedule: Schedule::new(equipment.groups()),
            equipment,
            logged_units: BTreeSet::new(),
            logged_points: BTreeSet::new(),
            last_tries: BTreeMap::new(),
            has_written: false,
            is_sample_owed: false,
            is_write_owed: false,
            unproven: Vec::new(),
            suspects: BTreeSet::new(),
            first_suspect: None,
            next_watch_check: Instant::now(),
        }
    }

    pub async fn run(mut self, mut queues: Queues, stop: CancellationToken) {
        while let Some(turn) = self.next_turn(&mut queues, &stop).await {
            self.take_turn(turn, &mut queues, &stop).await;
        }
        queues.close();
        queues.begin_retries();
        while let Some(turn) = self.write_under_way(&mut queues, Standing::Deaf) {
            match turn {
                Turn::ReadBack(job) if self.schedule.is_doubtful(job.unit) => {
                    self.reply(job, Err(sent_into_silence()), &mut queues);
                }
                turn => self.take_turn(turn, &mut queues, &stop).await,
            }
        }
        self.equipment.finish().await;
    }

    /// `None` when it is to stop.
    async fn next_turn(&mut self, queues: &mut Queues, stop: &CancellationToken) -> Option<Turn> {
        while !stop.is_cancelled() {
            self.check_watches();
            queues.collect();
            let next_sample = self.schedule.next();
            if let Some(turn) = self.turn_ahead_of_sampling(queues, next_sample) {
                return Some(turn);
            }
            let sample_due = async {
                let Some((group, when)) = next_sample else {
                    return pending().await;
                };
                sleep_until(when).await;
                group
            };
            tokio::select! {
                biased;
                () = stop.cancelled() => {}
                () = queues.arrival() => {}
                group = sample_due => return Some(Turn::Sample(group)),
            }
        }
        None
    }

    fn turn_ahead_of_sampling(
        &mut self,
        queues: &mut Queues,
        next_sample: Option<(usize, Instant)>,
    ) -> Option<Turn> {
        let standing = |unit| self.schedule.standing(unit);
        if let Some(job) = queues.take(Stage::FirstTry, Standing::Doubtful, standing) {
            return Some(Turn::Send(job));
        }
        if let Some(turn) = self.write_under_way(queues, Standing::Live) {
            return Some(turn);
        }
        // What follows may cost a timeout each. Interlocks on live units see in between.
        if let Some(group) = self.schedule.input_held_up() {
            return Some(Turn::Sample(group));
        }
        if let Some(turn) = self.write_under_way(queues, Standing::Deaf) {
            return Some(turn);
        }

        let due_sample = next_sample.filter(|(_, when)| *when <= Instant::now());
        if self.is_sample_owed
            && let Some((group, _)) = due_sample
        {
            return Some(Turn::Sample(group));
        }
        if self.is_write_owed
            && let Some(job) = queues.take_ordinary(MAX_WAIT_BEHIND_RETRIES)
        {
            self.is_write_owed = false;
            return Some(Turn::Send(job));
        }
        if queues.begin_retries() {
            self.is_sample_owed = true;
            self.is_write_owed = true;
            return self.write_under_way(queues, Standing::Deaf);
        }

        if let Some(group) = self.first_suspect {
            return Some(Turn::Sample(group));
        }
        // A flood of writes must not blind an interlock.
        if let Some((group, when)) = due_sample
            && self.has_written
            && self.schedule.is_starved(group, when)
        {
            return Some(Turn::Sample(group));
        }
        queues.take_ordinary(Duration::ZERO).map(Turn::Send)
    }

    /// All urgent writes are sent before any is read back, so that a trip's second write waits only
    /// for its first.
    fn write_under_way(&self, queues: &mut Queues, worst: Standing) -> Option<Turn> {
        let standing = |unit| self.schedule.standing(unit);
        for stage in [Stage::FirstTry, Stage::RetryInRound] {
            if let Some(job) = queues.take(stage, worst, standing) {
                return Some(Turn::Send(job));
            }
        }
        queues
            .take(Stage::Sent, worst, standing)
            .map(Turn::ReadBack)
    }

    async fn take_turn(&mut self, turn: Turn, queues: &mut Queues, stop: &CancellationToken) {
        let lock = self.equipment.exchange_lock.clone();
        match turn {
            Turn::Sample(group) => {
                let overtaker = async {
                    stop.run_until_cancelled(queues.first_try(|_| true)).await;
                };
                unless_overtaken(self.sample(group), overtaker, &lock).await;
            }
            Turn::Send(mut job) => {
                // Among first tries, only one that is likelier to be heard overtakes.
                let is_first_try = job.stage == Stage::FirstTry;
                let better_units = self.schedule.units_better_than(job.unit);
                let overtaker =
                    queues.first_try(|unit| !is_first_try || better_units.contains(&unit));
                let outcome = unless_overtaken(self.send(&mut job), overtaker, &lock).await;
                self.has_written = true;
                self.after_sending(job, outcome, queues);
            }
            Turn::ReadBack(job) => {
                let overtaker = queues.first_try(|_| true);
                match unless_overtaken(self.read_back(&job), overtaker, &lock).await {
                    Some(outcome) => self.reply(job, outcome, queues),
                    None => queues.put_back(job),
                }
            }
        }
        self.note_slip();
        // If that tripped an interlock, its write comes before the next turn.
        yield_now().await;
    }

    fn note_slip(&mut self) {
        if self.equipment.driver.take_slip() && !self.unproven.is_empty() {
            self.first_suspect = self.unproven.last().copied();
            self.schedule.put_first(&self.unproven);
            self.suspects.extend(self.unproven.drain(..));
        }
    }

    fn check_watches(&mut self) {
        let now = Instant::now();
        if now >= self.next_watch_check {
            self.next_watch_check = now + WATCH_CHECK_INTERVAL;
            for group in &mut self.schedule.groups {
                group.is_watched = self.equipment.is_watched(group);
            }
        }
    }

    async fn sample(&mut self, group: usize) -> Result<(), Fault> {
        let places = self.schedule.groups[group].members.clone();
        let is_suspect = self.suspects.contains(&group);
        let has_time = self.schedule.groups[group].period >= MIN_PROVEN_PERIOD
            && !self.schedule.is_another_due(group);
        let needs_proof = self.schedule.groups[group].is_watched || is_suspect || has_time;
        let outcome = self.equipment.read(&places, needs_proof).await;

        self.schedule.note_turn(group);
        self.has_written = false;
        self.is_sample_owed = false;
        self.unproven.retain(|earlier| *earlier != group);
        self.suspects.remove(&group);
        if self.first_suspect == Some(group) {
            self.first_suspect = None;
        }
        self.note_slip();
        let samples = match outcome {
            Ok(samples) => samples,
            Err(fault) => {
                self.note_fault(group, &fault);
                return Err(fault);
            }
        };
        if needs_proof {
            self.unproven.clear();
        } else {
            self.unproven.push(group);
        }
        self.note_answer(group);
        for (place, sample) in places.into_iter().zip(samples) {
            self.store(place, sample);
        }
        Ok(())
    }

    /// Sets the job's stage to `Sent` from the moment that it may have been.
    async fn send(&mut self, job: &mut Job) -> Result<(), Fault> {
        let is_urgent = job.write.is_urgent;
        if job.is_withdrawn() {
            return Err(withdrawn());
        }
        if is_urgent && self.schedule.is_down_among_others(job.unit) {
            // Each try costs the other units a timeout.
            let now = Instant::now();
            let last_try = self.last_tries.get(&job.point);
            if last_try.is_some_and(|last| now < *last + MAX_SHARED_PAUSE) {
                return Err(Fault::NeverSent("it does not answer".to_owned()));
            }
            self.last_tries.insert(job.point, now);
        }
        if !is_urgent
            && self.schedule.is_doubtful(job.unit)
            && let Some(group) = self.schedule.group_of(job.point)
        {
            // What is sent to an instrument that hangs may take effect at any later time.
            self.sample(group).await.map_err(Fault::before_sending)?;
        }
        if let Err(fault) = self.equipment.prepare(job.point, is_urgent).await {
            self.note_write_fault(job.unit, &fault);
            return Err(fault.before_sending());
        }
        // If a safety write waits for the lock, this is where it overtakes.
        drop(self.equipment.exchange_lock.hold().await);
        if job.is_withdrawn() {
            return Err(withdrawn());
        }
        job.stage = Stage::Sent;
        let outcome = self
            .equipment
            .write(job.point, &job.write.value, is_urgent)
            .await;
        match &outcome {
            Ok(()) => self.schedule.write_taken(job.unit),
            Err(fault) => self.note_write_fault(job.unit, fault),
        }
        outcome
    }

    fn note_write_fault(&mut self, unit: u8, fault: &Fault) {
        if matches!(fault, Fault::Unknown(_)) {
            self.schedule.write_unanswered(unit);
        }
    }

    /// `outcome` is `None` if the turn was overtaken.
    fn after_sending(&mut self, job: Job, outcome: Option<Result<(), Fault>>, queues: &mut Queues) {
        if job.write.is_urgent {
            // Safety counts its write as done only when those that it overrules have ended.
            for overruled in queues.take_withdrawn() {
                self.reply(overruled, Err(withdrawn()), queues);
            }
        }
        if job.stage == Stage::Sent
            && let Some(earlier) = queues.take_overruled(&job)
        {
            let reason = "it was sent, and then a safety write overruled it".to_owned();
            self.reply(earlier, Err(Fault::Unknown(reason)), queues);
        }
        let fault = match outcome {
            Some(Ok(())) => return queues.await_read_back(job),
            Some(Err(fault)) => fault,
            None if job.stage != Stage::Sent => return queues.put_back(job),
            None => Fault::Unknown(
                "it was sent, but a safety write came before it was confirmed".to_owned(),
            ),
        };
        let Some(group) = self.schedule.group_of(job.point) else {
            return self.reply(job, Err(fault), queues);
        };
        self.schedule.hurry(group);
        // Safety asks only whether the instrument holds the value now.
        if job.write.is_urgent
            && matches!(fault, Fault::Unknown(_))
            && !self.schedule.is_down_among_others(job.unit)
        {
            queues.await_read_back(job);
        } else {
            self.reply(job, Err(fault), queues);
        }
    }

    fn reply(&self, job: Job, outcome: Result<Datum, Fault>, queues: &mut Queues) {
        queues.note_outcome(&job, outcome.as_ref() == Ok(&job.write.value));
        let failure = |fault: Fault| {
            let code = match fault {
                Fault::NeverSent(_) => Failure::NOT_PASSED_ON,
                Fault::Refused(_) => Failure::FAILED,
                Fault::Unknown(_) => Failure::UNFINISHED,
            };
            Failure::new(code, format!("{}: {fault}", self.name_for(job.point)))
        };
        let outcome = outcome.map_err(failure);
        let _ = job.reply.send(outcome);
    }

    /// An instrument may round a number, but not a state. A relay gets a moment to move.
    async fn read_back(&mut self, job: &Job) -> Result<Datum, Fault> {
        let wanted = &job.write.value;
        let mut held = self.read_once(job).await?;
        // Safety judges for itself, and tries again.
        if job.write.is_urgent || !self.equipment.members[job.point].wired.info.is_state() {
            return Ok(held);
        } else if held != *wanted {
            sleep(RELAY_TIME).await;
            held = self.read_once(job).await?;
        }
        let info = &self.equipment.members[job.point].wired.info;
        let reason = format!(
            "{} was set to {}, but reads back {}",
            info.name,
            info.show(wanted),
            info.show(&held)
        );
        if held == *wanted {
            Ok(held)
        } else {
            Err(Fault::Unknown(reason))
        }
    }

    async fn read_once(&mut self, job: &Job) -> Result<Datum, Fault> {
        let Some(group) = self.schedule.group_of(job.point) else {
            if self.schedule.is_doubtful(job.unit) {
                return Err(sent_into_silence());
            }
            return Ok(job.write.value.clone());
        };
        if self.schedule.is_down_among_others(job.unit)
            && self.schedule.has_ignored_a_write(job.unit)
        {
            return Err(sent_into_silence());
        }
        let sample = match self.equipment.read(&[job.point], true).await {
            Ok(mut samples) => {
                self.store(job.point, samples.swap_remove(0));
                self.equipment.members[job.point].point.get()
            }
            Err(fault) => {
                self.note_fault(group, &fault);
                Err(fault.to_string())
            }
        };
        sample.map_err(|reason| {
            Fault::Unknown(format!("it was sent, but cannot be read back: {reason}"))
        })
    }

    fn name_for(&self, place: usize) -> &str {
        self.equipment.name_of(self.equipment.unit_of(place))
    }

    fn note_answer(&mut self, group: usize) {
        let unit = self.schedule.groups[group].unit;
        if self.schedule.answered(group) && self.logged_units.remove(&unit) {
            tracing::info!(
                "the instrument {} answers now",
                self.equipment.name_of(unit)
            );
        }
    }

    fn note_fault(&mut self, group: usize, fault: &Fault) {
        let unit = self.schedule.groups[group].unit;
        let down: Vec<_> = match fault {
            Fault::NeverSent(_) => {
                self.schedule.unreachable();
                self.schedule.groups.iter().collect()
            }
            Fault::Unknown(_) if self.schedule.silent(group) => self
                .schedule
                .groups
                .iter()
                .filter(|it| it.unit == unit)
                .collect(),
            _ => {
                if matches!(fault, Fault::Refused(_)) {
                    self.note_answer(group);
                }
                let places = self.schedule.groups[group].members.clone();
                return places
                    .into_iter()
                    .for_each(|it| self.store(it, Err(fault.to_string())));
            }
        };
        for group in down {
            let (name, members) = (self.equipment.name_of(group.unit), &self.equipment.members);
            let reason = printable(&format!("{name}: {fault}"));
            if self.logged_units.insert(group.unit) {
                tracing::warn!("an instrument is down, and is tried until it answers. {reason}");
            }
            group
                .members
                .iter()
                .for_each(|&place| members[place].point.fail(&reason));
        }
        // What was written to a point that is never read may be lost with it.
        for (place, member) in self.equipment.members.iter().enumerate() {
            if member.access == Access::Write
                && self.logged_units.contains(&self.equipment.unit_of(place))
            {
                member.point.fail(&format!(
                    "{}: it has been down since this was written",
                    self.name_for(place)
                ));
            }
        }
    }

    fn store(&mut self, place: usize, sample: Sample) {
        let point = &self.equipment.members[place].point;
        match sample {
            Ok(value) => point.set(value),
            Err(reason) => point.fail(&printable(&format!("{}: {reason}", self.name_for(place)))),
        }
        match point.get() {
            Err(reason) if self.logged_points.insert(place) => {
                tracing::warn!("the point {} has failed. {reason}", point.info().name);
            }
            Ok(_) if self.logged_points.remove(&place) => {
                tracing::info!("the point {} has a value again", point.info().name);
            }
            _ => {}
        }
    }
}

impl<D: Driver> Drop for Owner<D> {
    /// The last samples must not pass for fresh ones.
    fn drop(&mut self) {
        let reason = format!("{}: it is no longer sampled", self.equipment.name);
        self.equipment
            .members
            .iter()
            .for_each(|member| member.point.fail(&reason));
    }
}
