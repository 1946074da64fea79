//! Reads an instrument, and tells the points and the schedule what came of it.

use super::driver::{Care, Fault, Sample};
use super::equipment::{Equipment, is_any_watched};
use super::readings::Readings;
use super::schedule::Schedule;
use super::suspects::Suspects;
use std::time::Duration;
use tokio::time::Instant;

/// How often it looks which points interlocks watch, since a station may start after it.
const WATCH_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// A point that is sampled faster is soon put right anyway, and has no time to spare for a proof.
const MIN_PROVEN_PERIOD: Duration = Duration::from_millis(100);

/// Its reads change nothing here until the driver has returned, so they can be dropped.
pub(super) struct Sampler {
    pub equipment: Equipment,
    pub schedule: Schedule,
    readings: Readings,
    suspects: Suspects,
    /// Of the samples that have run to their end, good or bad.
    sample_count: u64,
    next_watch_check: Instant,
}

impl Sampler {
    pub fn new(equipment: Equipment) -> Self {
        Self {
            schedule: Schedule::new(equipment.groups()),
            equipment,
            readings: Readings::default(),
            suspects: Suspects::default(),
            sample_count: 0,
            next_watch_check: Instant::now(),
        }
    }

    pub fn sample_count(&self) -> u64 {
        self.sample_count
    }

    pub fn likeliest_suspect(&self) -> Option<usize> {
        self.suspects.likeliest()
    }

    pub fn check_watches(&mut self) {
        let now = Instant::now();
        if now >= self.next_watch_check {
            self.next_watch_check = now + WATCH_CHECK_INTERVAL;
            let members = self.equipment.members();
            self.schedule
                .update_watches(|points| is_any_watched(members, points));
        }
    }

    /// If the driver has heard something unasked, the answers that had no proof are read again.
    pub fn note_slip(&mut self) {
        if self.equipment.take_slip() {
            self.schedule.put_first(&self.suspects.note_slip());
        }
    }

    /// Reads the group with this index, and stores its samples or its fault.
    pub async fn sample(&mut self, group: usize) -> Result<(), Fault> {
        let care = self.care_for(group);
        let points = &self.schedule.group(group).points;
        let outcome = self.equipment.read(points, care).await;

        self.sample_count += 1;
        self.schedule.note_sampled(group);
        self.suspects.forget(group);
        // A slip during this read concerns the answers before it, so this one is noted afterwards.
        self.note_slip();
        let samples = match outcome {
            Ok(samples) => samples,
            Err(fault) => {
                self.note_fault(group, &fault);
                return Err(fault);
            }
        };

        match care {
            Care::Proven => self.suspects.note_proof(),
            Care::Usual => self.suspects.note_unproven(group),
        }
        self.note_answer(group);
        for (&point, sample) in self.schedule.group(group).points.iter().zip(samples) {
            self.readings.store(&self.equipment, point, sample);
        }
        Ok(())
    }

    /// Reads one point of `group` with a proof, and returns what the point then holds.
    pub async fn read_point(&mut self, point: usize, group: usize) -> Sample {
        match self.equipment.read(&[point], Care::Proven).await {
            Ok(mut samples) => {
                self.readings
                    .store(&self.equipment, point, samples.swap_remove(0));
                self.equipment.members()[point].point.get()
            }
            Err(fault) => {
                self.note_fault(group, &fault);
                Err(fault.to_string())
            }
        }
    }

    /// An answer is proved where much depends on it, or where the proof holds up nothing.
    fn care_for(&self, index: usize) -> Care {
        let group = self.schedule.group(index);
        let has_time = group.period >= MIN_PROVEN_PERIOD && !self.schedule.is_another_due(index);
        if group.is_watched || self.suspects.contains(index) || has_time {
            Care::Proven
        } else {
            Care::Usual
        }
    }

    fn note_answer(&mut self, group: usize) {
        let unit = self.schedule.group(group).unit;
        let was_down = self.schedule.is_down(unit);
        self.schedule.note_answer(group);
        if was_down {
            self.readings.note_unit_is_back(&self.equipment, unit);
        }
    }

    /// A fault fails the whole port, one unit or one group, by what it shows.
    fn note_fault(&mut self, group: usize, fault: &Fault) {
        match fault {
            Fault::NeverSent(_) => {
                self.schedule.note_unreachable();
                self.fail_units(fault, |_| true);
            }
            Fault::Unknown(_) => {
                self.schedule.note_silence(group);
                let unit = self.schedule.group(group).unit;
                if self.schedule.is_down(unit) {
                    self.fail_units(fault, |other| other == unit);
                } else {
                    self.fail_group(group, fault);
                }
            }
            Fault::Refused(_) => {
                // A refusal shows that the unit lives.
                self.note_answer(group);
                self.fail_group(group, fault);
            }
        }
    }

    fn fail_group(&mut self, group: usize, fault: &Fault) {
        for &point in &self.schedule.group(group).points {
            self.readings
                .store(&self.equipment, point, Err(fault.to_string()));
        }
    }

    fn fail_units(&mut self, fault: &Fault, is_affected: impl Fn(u8) -> bool) {
        for group in self.schedule.groups() {
            if is_affected(group.unit) {
                self.readings.fail_with_unit(&self.equipment, group, fault);
            }
        }
        self.readings.fail_write_only_points(&self.equipment);
    }
}

impl Drop for Sampler {
    /// The last samples must not pass for fresh ones.
    fn drop(&mut self) {
        let reason = format!("{}: it is no longer sampled", self.equipment.name());
        for member in self.equipment.members() {
            member.point.fail(&reason);
        }
    }
}
