//! Alarms that a monitor has cleared on the word of a bench which may not be the one that raised
//! them. They end only once the bench that has the address has been read.

use super::listed::Subject;
use crate::monitor::{Monitor, Quality, START_UP};
use std::collections::BTreeMap;
use std::time::SystemTime;
use tokio::time::Instant;

#[derive(Clone, Copy)]
enum Proof {
    AwaitsOwner,
    /// The owner has been heard since then, by the master's clock and by the runtime's.
    AwaitsSample(SystemTime, Instant),
    /// The monitor gets until the next review to raise the alarm again.
    Sampled,
}

/// It has at most one entry for each alarm on the board.
#[derive(Default)]
pub(super) struct HeldClears(BTreeMap<Subject, Proof>);

impl HeldClears {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Holds back the end of an alarm if need be, and returns whether it did.
    pub fn hold(&mut self, subject: &Subject, monitor: &Monitor) -> bool {
        let bus = monitor.master().bus();
        if subject
            .station
            .is_some_and(|station| !bus.hears_owner(station))
        {
            self.0.insert(subject.clone(), Proof::AwaitsOwner);
        }
        self.0.contains_key(subject)
    }

    /// The monitor has raised it again.
    pub fn cancel(&mut self, subject: &Subject) {
        self.0.remove(subject);
    }

    /// Returns those that are now proved to be over.
    pub fn review(&mut self, monitor: &Monitor) -> Vec<Subject> {
        let mut over = Vec::new();
        for (subject, proof) in std::mem::take(&mut self.0) {
            match advance(proof, &subject, monitor) {
                Some(proof) => {
                    self.0.insert(subject, proof);
                }
                None => over.push(subject),
            }
        }
        over
    }
}

/// `None` when the proof is complete.
fn advance(proof: Proof, subject: &Subject, monitor: &Monitor) -> Option<Proof> {
    let bus = monitor.master().bus();
    let station = subject
        .station
        .filter(|station| bus.admissions.is_watched(*station))?;
    if !bus.hears_owner(station) || !monitor.master().station(station).status().awake {
        return Some(Proof::AwaitsOwner);
    }
    match proof {
        Proof::AwaitsOwner => Some(Proof::AwaitsSample(bus.clock.now(), Instant::now())),
        Proof::AwaitsSample(since, began) => {
            let point = monitor.get(station, &subject.name);
            let sampled = point
                .as_ref()
                .and_then(|point| point.sample)
                .map(|(_, time)| time);
            let has_had_its_time = began.elapsed() >= START_UP;
            // A point that this bench lacks, or has no value for, never gets a sample.
            let gives_none = point.is_none_or(|point| point.quality == Quality::Failed);
            let is_sampled = sampled > Some(since) || (gives_none && has_had_its_time);
            Some(if is_sampled { Proof::Sampled } else { proof })
        }
        Proof::Sampled => None,
    }
}
