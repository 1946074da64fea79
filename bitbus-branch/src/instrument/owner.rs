//! The task that owns an instrument.

use super::driver::{Access, Driver, Fault, Sample, Wired};
use super::job::{Job, Queues};
use super::schedule::{Group, LONGEST_SHARED_PAUSE, Schedule};
use bitbus::points::Datum;
use bitbus::station::AnyPoint;
use bitbus::{Failure, printable};
use futures_util::FutureExt;
use std::collections::{BTreeMap, BTreeSet};
use std::future::pending;
use std::panic::AssertUnwindSafe;
use std::time::Duration;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

/// A driver that takes longer than this over one call is taken to be stuck.
const LONGEST_CALL: Duration = Duration::from_secs(20);

const RELAY_TIME: Duration = Duration::from_millis(200);

pub(super) struct Member<Channel> {
    pub point: AnyPoint,
    pub wired: Wired<Channel>,
    pub access: Access,
    pub period: Duration,
}

/// An instrument with its points, at work or not.
pub(super) struct Equipment<D: Driver> {
    pub name: String,
    /// Of those that have a name of their own.
    pub unit_names: BTreeMap<u8, String>,
    pub driver: D,
    pub members: Vec<Member<D::Channel>>,
}

impl<D: Driver> Equipment<D> {
    pub fn name_of(&self, unit: u8) -> &str {
        self.unit_names.get(&unit).unwrap_or(&self.name)
    }

    /// Only points of one period and one unit are read together.
    pub fn groups(&self) -> Vec<Group> {
        let mut alike = BTreeMap::<_, Vec<usize>>::new();
        for (place, it) in self.members.iter().enumerate().filter(|it| it.1.access != Access::Write)
        {
            alike.entry((it.period, self.driver.unit(&it.wired.channel))).or_default().push(place);
        }
        let groups = alike.into_iter().flat_map(|((period, unit), places)| {
            let wired: Vec<_> = places.iter().map(|&place| &self.members[place].wired).collect();
            self.driver.groups(&wired).into_iter().map(move |group| {
                let members = group.into_iter().filter_map(|it| places.get(it).copied());
                Group::new(members.collect(), unit, period)
            })
        });
        groups.collect()
    }

    /// There is a sample for each of `places`.
    pub async fn read(&mut self, places: &[usize]) -> Result<Vec<Sample>, Fault> {
        let wired: Vec<_> = places.iter().map(|&place| &self.members[place].wired).collect();
        let mut samples = bounded(longest_call(&self.driver), self.driver.read(&wired)).await?;
        samples.resize(places.len(), Err("its driver gave no sample".to_owned()));
        Ok(samples)
    }
}

fn longest_call(driver: &impl Driver) -> Duration {
    driver
        .interruptible_after()
        .map_or(LONGEST_CALL, |usual| usual.saturating_mul(20).max(LONGEST_CALL))
}

async fn bounded<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, Fault>>,
) -> Result<T, Fault> {
    match timeout(limit, AssertUnwindSafe(call).catch_unwind()).await {
        Ok(Ok(result)) => result,
        Ok(Err(_)) => Err(Fault::Unknown("its driver panicked".to_owned())),
        Err(_) => Err(Fault::Unknown(format!("it took over {limit:?}"))),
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
}

impl<D: Driver> Owner<D> {
    pub fn new(equipment: Equipment<D>) -> Self {
        let (schedule, (logged_units, logged_points, last_tries)) =
            (Schedule::new(equipment.groups()), Default::default());
        Self { equipment, schedule, logged_units, logged_points, last_tries }
    }

    pub async fn run(mut self, mut queues: Queues, stop: CancellationToken) {
        let (mut has_written, mut interrupter) = (false, None);
        loop {
            let waiting = std::iter::from_fn(|| queues.next_urgent().now_or_never());
            let urgent = interrupter.take().into_iter().chain(waiting).collect();
            self.write_all(urgent, &mut queues).await;
            if stop.is_cancelled() {
                queues.close();
                let driver = &mut self.equipment.driver;
                let _ = bounded(longest_call(driver), driver.finish().map(Ok)).await;
                return;
            }
            let next = self.schedule.next();
            // A flood of writes must not blind an interlock.
            let must_sample =
                has_written && next.is_some_and(|it| self.schedule.is_starved(it.0, it.1));
            let sample_due = async {
                let Some((group, when)) = next else { return pending().await };
                sleep_until(when).await;
                group
            };
            tokio::select! {
                biased;
                () = stop.cancelled() => {}
                (job, is_ahead) = queues.next(!must_sample) => match is_ahead {
                    true => interrupter = Some(job),
                    false => {
                        self.write_all(vec![job], &mut queues).await;
                        has_written = true;
                    }
                },
                group = sample_due => {
                    let patience = self.equipment.driver.interruptible_after();
                    let interruption = async {
                        let Some(patience) = patience else { return pending().await };
                        sleep(patience).await;
                        queues.next_urgent().await
                    };
                    tokio::select! {
                        biased;
                        _ = self.sample(group) => has_written = false,
                        job = interruption => interrupter = Some(job),
                    }
                    // If that tripped an interlock, its write comes before the next sample.
                    yield_now().await;
                }
            }
        }
    }

    async fn sample(&mut self, group: usize) -> Result<(), Fault> {
        let places = self.schedule.groups[group].members.clone();
        // The station may have been started after the instrument.
        let is_watched =
            places.iter().any(|&place| self.equipment.members[place].point.is_watched());
        self.schedule.groups[group].is_watched = is_watched;
        self.schedule.begin(group);
        let samples =
            self.equipment.read(&places).await.inspect_err(|it| self.note_fault(group, it))?;
        self.note_answer(group);
        places.into_iter().zip(samples).for_each(|(place, sample)| self.store(place, sample));
        Ok(())
    }

    /// All are sent before any is read back, so that a trip's second write waits only for its first.
    async fn write_all(&mut self, jobs: Vec<Job>, queues: &mut Queues) {
        let mut sent = Vec::new();
        for job in jobs {
            sent.push((self.send(&job).await, job));
        }
        for (outcome, job) in sent {
            let outcome = match outcome {
                Ok(()) => self.read_back(&job).await,
                // Safety asks only whether the instrument holds the value now.
                Err(Fault::Unknown(_))
                    if job.write.is_urgent
                        && self.group_of(&job).is_some()
                        && !self.is_a_burden(job.point) =>
                {
                    self.read_back(&job).await
                }
                Err(fault) => {
                    self.group_of(&job).into_iter().for_each(|group| self.schedule.hurry(group));
                    Err(fault)
                }
            };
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
    }

    async fn send(&mut self, job: &Job) -> Result<(), Fault> {
        let (is_urgent, group) = (job.write.is_urgent, self.group_of(job));
        let unsent = |fault: Fault| match fault {
            Fault::Unknown(reason) => Fault::NeverSent(reason),
            fault => fault,
        };
        let withdrawn = || Fault::NeverSent("the write was withdrawn".to_owned());
        let is_doubtful =
            |group: &usize| self.schedule.is_doubtful(self.schedule.groups[*group].unit);
        if job.is_withdrawn() {
            return Err(withdrawn());
        } else if is_urgent && self.is_a_burden(job.point) {
            let now = Instant::now();
            if self
                .last_tries
                .get(&job.point)
                .is_some_and(|last| now < *last + LONGEST_SHARED_PAUSE)
            {
                return Err(Fault::NeverSent("it does not answer".to_owned()));
            }
            self.last_tries.insert(job.point, now);
        } else if let Some(group) = group.filter(|_| !is_urgent).filter(is_doubtful) {
            // What is sent to an instrument that hangs may take effect at any later time.
            self.sample(group).await.map_err(unsent)?;
        }
        let Equipment { driver, members, .. } = &mut self.equipment;
        let wired = &members[job.point].wired;
        bounded(longest_call(driver), driver.prepare(wired, is_urgent)).await.map_err(unsent)?;
        match job.is_withdrawn() {
            true => Err(withdrawn()),
            false => {
                bounded(longest_call(driver), driver.write(wired, &job.write.value, is_urgent))
                    .await
            }
        }
    }

    /// An instrument may round a number, but not a state. A relay gets a moment to move.
    async fn read_back(&mut self, job: &Job) -> Result<Datum, Fault> {
        let (mut held, wanted) = (self.read_once(job).await?, &job.write.value);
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
        if held == *wanted { Ok(held) } else { Err(Fault::Unknown(reason)) }
    }

    async fn read_once(&mut self, job: &Job) -> Result<Datum, Fault> {
        let Some(group) = self.group_of(job) else {
            return match self.schedule.is_doubtful(self.unit_of(job.point)) {
                true => Err(Fault::Unknown(
                    "it was sent, but the instrument does not answer".to_owned(),
                )),
                false => Ok(job.write.value.clone()),
            };
        };
        let sample = match self.equipment.read(&[job.point]).await {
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

    /// Whether each try at the point's unit costs other units a timeout.
    fn is_a_burden(&self, place: usize) -> bool {
        self.schedule.is_down_among_others(self.unit_of(place))
    }

    fn group_of(&self, job: &Job) -> Option<usize> {
        self.schedule.group_of(job.point)
    }

    fn unit_of(&self, place: usize) -> u8 {
        self.equipment.driver.unit(&self.equipment.members[place].wired.channel)
    }

    fn name_for(&self, place: usize) -> &str {
        self.equipment.name_of(self.unit_of(place))
    }

    fn note_answer(&mut self, group: usize) {
        let unit = self.schedule.groups[group].unit;
        if self.schedule.answered(group) && self.logged_units.remove(&unit) {
            tracing::info!("the instrument {} answers now", self.equipment.name_of(unit));
        }
    }

    fn note_fault(&mut self, group: usize, fault: &Fault) {
        let unit = self.schedule.groups[group].unit;
        let down: Vec<_> = match fault {
            Fault::NeverSent(_) => {
                self.schedule.unreachable();
                self.schedule.groups.iter().collect()
            }
            Fault::Unknown(_) if self.schedule.silent(group) => {
                self.schedule.groups.iter().filter(|it| it.unit == unit).collect()
            }
            _ => {
                if matches!(fault, Fault::Refused(_)) {
                    self.note_answer(group);
                }
                let places = self.schedule.groups[group].members.clone();
                return places.into_iter().for_each(|it| self.store(it, Err(fault.to_string())));
            }
        };
        for group in down {
            let (name, members) = (self.equipment.name_of(group.unit), &self.equipment.members);
            let reason = printable(&format!("{name}: {fault}"));
            if self.logged_units.insert(group.unit) {
                tracing::warn!("an instrument is down, and is tried until it answers. {reason}");
            }
            group.members.iter().for_each(|&place| members[place].point.fail(&reason));
        }
        // What was written to a point that is never read may be lost with it.
        for (place, member) in self.equipment.members.iter().enumerate() {
            if member.access == Access::Write && self.logged_units.contains(&self.unit_of(place)) {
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
        self.equipment.members.iter().for_each(|member| member.point.fail(&reason));
    }
}
