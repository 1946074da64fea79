//! Guesses the cause of a line's faults from the pattern of good and bad turns.
//!
//! Symptoms are counted for 5 s, judged together, and then forgotten.

use crate::instant::Instant;
use crate::master::by_address::ByAddress;
use crate::master::status::Diagnosis;
use crate::sets::ByteSet;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

const PERIOD: Duration = Duration::from_secs(5);
/// A diagnosis is announced again only after it has been absent for this long.
const QUIET_FOR: Duration = Duration::from_secs(600);
/// Occurrences that make a pattern.
const SEVERAL: u32 = 3;
/// Unexplained frames that count as babbling.
const MIN_BABBLE: u32 = 10;
/// It is noise once there is more than one garbled turn for this many good ones.
const GOOD_TURNS_PER_GARBLED: u32 = 10;

/// What was seen in one period.
#[derive(Default)]
struct Symptoms {
    /// Turns that ended in a proper answer.
    answered: u32,
    /// The stations that gave those answers.
    heard_from: ByteSet,
    /// Turns in which nothing came.
    silent: u32,
    /// By station: turns in which only damaged frames came.
    garbled: ByAddress<u32>,
    /// By station: second answers to one turn.
    doubled: ByAddress<u32>,
    /// Frames and damage that no turn explains.
    unasked: u32,
    late_polls: u32,
}

impl Symptoms {
    /// The first explanation that fits, from the most specific to the least.
    fn diagnose(&self, ever_answered: bool) -> Option<Diagnosis> {
        let garbled: u32 = self.garbled.iter().map(|(_, count)| count).sum();
        if let Some(address) = self.station_that_answers_twice() {
            Some(Diagnosis::SharedAddress(address))
        } else if self.unasked >= MIN_BABBLE && self.unasked > garbled {
            Some(Diagnosis::Babbling)
        } else if let Some(address) = self.only_garbled_station() {
            Some(Diagnosis::SharedAddress(address))
        } else if garbled >= SEVERAL && self.answered == 0 {
            Some(Diagnosis::WrongBaudRate)
        } else if garbled >= SEVERAL && garbled > self.answered / GOOD_TURNS_PER_GARBLED {
            Some(Diagnosis::Noise)
        } else if self.late_polls >= SEVERAL {
            Some(Diagnosis::WaitTooShort)
        } else if self.silent >= SEVERAL && !ever_answered {
            Some(Diagnosis::NobodyAnswers)
        } else {
            None
        }
    }

    fn station_that_answers_twice(&self) -> Option<Address> {
        let (address, _) = self.doubled.iter().find(|(_, count)| **count >= SEVERAL)?;
        Some(address)
    }

    /// The one station with garbled answers, if all of its answers are. Two that collide look so.
    fn only_garbled_station(&self) -> Option<Address> {
        let mut stations = self.garbled.iter().filter(|(_, count)| **count > 0);
        let (address, count) = stations.next()?;
        let is_alone = stations.next().is_none();
        let is_always_garbled = *count >= SEVERAL && !self.heard_from.contains(address.get());
        (is_alone && is_always_garbled).then_some(address)
    }
}

/// A diagnosis that has been announced.
struct Announced {
    diagnosis: Diagnosis,
    last_seen: Instant,
}

pub(super) struct Health {
    symptoms: Symptoms,
    period_end: Instant,
    /// That of the last whole period.
    diagnosis: Option<Diagnosis>,
    /// Whether any station has answered in an earlier period.
    ever_answered: bool,
    /// Whose answer ended the last turn. Another from there means that two share the address.
    last_answered: Option<Address>,
    announced: Vec<Announced>,
}

impl Health {
    pub fn new() -> Self {
        Self {
            symptoms: Symptoms::default(),
            period_end: Instant::START + PERIOD,
            diagnosis: None,
            ever_answered: false,
            last_answered: None,
            announced: Vec::new(),
        }
    }

    pub fn diagnosis(&self) -> Option<Diagnosis> {
        self.diagnosis
    }

    /// Whether the last turn ended in an answer, and no second one has come.
    pub fn was_last_turn_answered(&self) -> bool {
        self.last_answered.is_some()
    }

    pub fn note_answer(&mut self, address: Address) {
        self.symptoms.answered = self.symptoms.answered.saturating_add(1);
        self.symptoms.heard_from.insert(address.get());
        self.last_answered = Some(address);
    }

    pub fn note_silent_turn(&mut self) {
        self.symptoms.silent += 1;
        self.last_answered = None;
    }

    pub fn note_garbled_turn(&mut self, address: Address) {
        *self.symptoms.garbled.get_mut(address) += 1;
        self.last_answered = None;
    }

    /// A frame has come from a station that owes no answer.
    pub fn note_extra_frame(&mut self, address: Address) {
        if self.last_answered == Some(address) {
            self.last_answered = None;
            *self.symptoms.doubled.get_mut(address) += 1;
        } else {
            self.note_unasked();
        }
    }

    /// Something has come that no turn explains.
    pub fn note_unasked(&mut self) {
        self.symptoms.unasked += 1;
    }

    pub fn note_late_poll(&mut self) {
        self.symptoms.late_polls += 1;
    }

    /// Closes the period if it is over, and returns its diagnosis if that is to be announced.
    pub fn review(&mut self, now: Instant) -> Option<Diagnosis> {
        if now < self.period_end {
            return None;
        }
        self.period_end = now + PERIOD;
        let symptoms = core::mem::take(&mut self.symptoms);
        self.ever_answered |= symptoms.answered > 0;
        self.diagnosis = symptoms.diagnose(self.ever_answered);
        let diagnosis = self.diagnosis?;

        self.announced
            .retain(|earlier| now < earlier.last_seen + QUIET_FOR);
        for earlier in &mut self.announced {
            if earlier.diagnosis == diagnosis {
                earlier.last_seen = now;
                return None;
            }
        }
        self.announced.push(Announced {
            diagnosis,
            last_seen: now,
        });
        Some(diagnosis)
    }
}
