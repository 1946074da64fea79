//! One run of a station, from its start to its end: how the last one ended, whether the master is
//! there, and what must be told of this one's end.

use super::action::Now;
use super::incidents::Incident;
use super::plan::PointSpec;
use super::restore::Outage;
use crate::safety::settings::Safety;
use crate::state::{Found, Saved, SavedRun};
use bitbus_core::internal::since_1970;
use bitbus_core::points::Datum;
use std::time::Duration;
use tokio::time::Instant;

/// A clock may be set back by this many seconds without making the time of an outage unknown.
const CLOCK_SLACK: u64 = 5;

/// What a station finds when it starts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Start {
    pub saved: Saved,
    /// Why something may be missing from that.
    pub problem: Option<String>,
    /// Differs after each restart of the computer. Empty where that cannot be known.
    pub boot: String,
    /// The same for every run in this directory.
    pub born: u64,
}

impl Start {
    /// `date` is the time since 1970.
    pub fn new(Found { saved, problem }: Found, boot: String, date: Duration) -> Self {
        let born = match (&saved.run, &problem) {
            (Some(run), _) => run.born,
            // It might never be saved, and would then differ at each start.
            (None, Some(_)) => 0,
            (None, None) => date.as_nanos() as u64,
        };
        Self {
            saved,
            problem,
            boot,
            born,
        }
    }

    pub(super) fn outage(&self, safety: &Safety, now: Now) -> Outage {
        // The first format says nothing of its run.
        let Some(run) = &self.saved.run else {
            return Outage {
                too_long: None,
                may_have_lost_power: true,
            };
        };
        let limit = humantime::format_duration(safety.keep_within);
        let date = since_1970(now.date).as_secs();
        let too_long = if date + CLOCK_SLACK < run.alive {
            Some("the clock has gone back, so the length of the outage is not known".to_owned())
        } else if date.saturating_sub(run.alive) > safety.keep_within.as_secs() {
            Some(format!(
                "the station was away for longer than keep_within, which is {limit}"
            ))
        } else {
            None
        };
        let has_rebooted = if self.boot.is_empty() {
            run.is_running
        } else {
            self.boot != run.boot
        };
        Outage {
            too_long,
            may_have_lost_power: has_rebooted,
        }
    }

    /// What to tell, unless the last run is known to have ended in order.
    pub(super) fn crash(&self, safety: &Safety) -> Option<Incident> {
        let has_crashed = self.saved.run.as_ref().is_some_and(|run| run.is_running);
        let event = match &self.problem {
            _ if has_crashed => {
                "the station started again after a crash, a kill or a power cut".into()
            }
            Some(problem) => format!("the station started, but {problem}"),
            None => return None,
        };
        let outputs = if safety.on_crash {
            "the safe state was begun"
        } else {
            "no safe value was written: look at the bench"
        };
        let text = format!("{event}. A test that was running has ended, and {outputs}");
        Some(Incident::alarm("restart", text))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Running,
    /// Only safety still writes.
    Stopping,
    Stopped,
}

#[derive(Clone, Copy, Debug)]
enum Master {
    /// Its time limit counts from then.
    Heard(Instant),
    /// The safe state has begun for the silence since then.
    Lost(Instant),
}

#[derive(Clone, Debug)]
pub(super) struct Run {
    phase: Phase,
    /// As in [`Start`].
    born: u64,
    boot: String,
    /// When the last run was last known to be alive, in seconds since 1970.
    earlier_alive: Option<u64>,
    master: Master,
    /// The guarded points that are on now, each once.
    switched_on: Vec<usize>,
    /// Any has been on in this run.
    has_switched_on: bool,
}

impl Run {
    pub fn new(start: &Start, now: Instant) -> Self {
        Self {
            phase: Phase::Running,
            born: start.born,
            boot: start.boot.clone(),
            earlier_alive: start.saved.run.as_ref().map(|run| run.alive),
            master: Master::Heard(now),
            switched_on: Vec::new(),
            has_switched_on: false,
        }
    }

    /// The same run, for points that are numbered anew.
    pub fn reloaded(&self) -> Self {
        Self {
            switched_on: Vec::new(),
            ..self.clone()
        }
    }

    pub fn begin_stop(&mut self) {
        debug_assert_eq!(self.phase, Phase::Running);
        self.phase = Phase::Stopping;
    }

    pub fn end(&mut self) {
        self.phase = Phase::Stopped;
    }

    pub fn is_stopping(&self) -> bool {
        self.phase != Phase::Running
    }

    pub fn has_ended(&self) -> bool {
        self.phase == Phase::Stopped
    }

    pub fn note_write(&mut self, point: usize, spec: &PointSpec, value: &Datum) {
        if spec.is_guarded() && !spec.is_off(value) && !self.switched_on.contains(&point) {
            self.switched_on.push(point);
            self.has_switched_on = true;
        }
    }

    /// A number that is merely not at its safe value, as a supply's limit is, counts for nothing.
    pub fn note_sample(&mut self, point: usize, spec: &PointSpec, held: &Datum) {
        if spec.is_guarded() && spec.is_off(held) {
            self.switched_on.retain(|other| *other != point);
        } else if spec.safe.is_some() && spec.is_switch() {
            self.note_write(point, spec, held);
        }
    }

    /// What to tell of an orderly end. A test may be resting with all its outputs off, so it is
    /// enough that one has been on.
    pub fn incident_of_stop(
        &self,
        cause: &str,
        is_failure: bool,
        safety: &Safety,
    ) -> Option<Incident> {
        if !is_failure && !self.has_switched_on {
            return None;
        }
        let outputs = if safety.on_shutdown {
            "the safe state was begun"
        } else {
            "outputs were left as they were"
        };
        Some(Incident {
            name: "restart",
            is_alarm: is_failure || !self.switched_on.is_empty(),
            text: format!("{cause}. A test that was running has ended, and {outputs}"),
        })
    }

    pub fn hear_master(&mut self, at: Instant) {
        let (Master::Heard(last) | Master::Lost(last)) = self.master;
        if at > last {
            self.master = Master::Heard(at);
        }
    }

    /// Somebody has reset the alarm. If the master is still silent, that counts anew.
    pub fn restart_master_timeout(&mut self, now: Instant) {
        if self.is_master_lost() {
            self.master = Master::Heard(now);
        }
    }

    pub fn is_master_lost(&self) -> bool {
        matches!(self.master, Master::Lost(_))
    }

    /// Marks a master that has been silent for `timeout` as lost. Returns true once for each
    /// silence.
    pub fn check_master(&mut self, timeout: Duration, now: Instant) -> bool {
        match self.master {
            Master::Heard(last) if now >= last + timeout => {
                self.master = Master::Lost(last);
                true
            }
            _ => false,
        }
    }

    pub fn master_deadline(&self, timeout: Duration, now: Instant) -> Instant {
        match self.master {
            Master::Heard(last) => last + timeout,
            // Soon enough to learn that it has come back and gone again.
            Master::Lost(_) => now + timeout / 2,
        }
    }

    /// The time of last being alive changes only once a heartbeat, and only while it matters.
    pub fn saved(
        &self,
        is_restoring: bool,
        is_kept_on: bool,
        safety: &Safety,
        now: Now,
    ) -> SavedRun {
        let date = since_1970(now.date).as_secs();
        let alive = match self.earlier_alive {
            _ if !is_kept_on => 0,
            // A station that keeps restarting must not keep its old values young.
            Some(earlier) if is_restoring => earlier,
            _ if self.phase == Phase::Stopped => date,
            _ => date - date % safety.heartbeat().as_secs(),
        };
        SavedRun {
            born: self.born,
            is_running: !self.has_ended(),
            alive,
            boot: self.boot.clone(),
        }
    }
}
