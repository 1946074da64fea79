//! Guesses the cause of trouble from the pattern of good and bad turns.

use crate::instant::Instant;
use crate::master::status::Diagnosis;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

const PERIOD: Duration = Duration::from_secs(5);
/// The same diagnosis is not announced again for this long.
const QUIET_FOR: Duration = Duration::from_secs(600);
/// Occurrences that make a pattern.
const SEVERAL: u32 = 3;

/// What was seen in one period.
#[derive(Default)]
pub(crate) struct Symptoms {
    pub answered: u32,
    pub silent: u32,
    /// Frames and damage that no turn explains.
    pub unasked: u32,
    pub late_polls: u32,
    /// By station: turns that ended in garbage, and second answers.
    pub garbled: BTreeMap<Address, u32>,
    pub doubled: BTreeMap<Address, u32>,
    /// A bit for each station that answered properly.
    heard_from: [u128; 2],
}

impl Symptoms {
    pub fn answer_from(&mut self, address: Address) {
        self.answered = self.answered.saturating_add(1);
        self.heard_from[usize::from(address.get() / 128)] |= 1 << (address.get() % 128);
    }

    fn has_answered(&self, address: Address) -> bool {
        self.heard_from[usize::from(address.get() / 128)] >> (address.get() % 128) & 1 == 1
    }

    fn diagnose(&self, ever_answered: bool) -> Option<Diagnosis> {
        let garbled: u32 = self.garbled.values().sum();
        let twice = self.doubled.iter().find(|(_, count)| **count >= SEVERAL);
        let never_clear = self
            .garbled
            .iter()
            .find(|(address, count)| **count >= SEVERAL && !self.has_answered(**address));
        Some(match (twice, never_clear) {
            (Some((address, _)), _) => Diagnosis::SharedAddress(*address),
            _ if self.unasked >= 10 && self.unasked > garbled => Diagnosis::Babbling,
            (_, Some((address, _))) if self.garbled.len() == 1 => {
                Diagnosis::SharedAddress(*address)
            }
            _ if garbled >= SEVERAL && self.answered == 0 => Diagnosis::WrongBaudRate,
            _ if garbled >= SEVERAL && garbled > self.answered / 10 => Diagnosis::Noise,
            _ if self.late_polls >= SEVERAL => Diagnosis::WaitTooShort,
            _ if self.silent >= SEVERAL && !ever_answered => Diagnosis::NobodyAnswers,
            _ => return None,
        })
    }
}

pub(crate) struct Health {
    pub symptoms: Symptoms,
    pub diagnosis: Option<Diagnosis>,
    period_end: Instant,
    ever_answered: bool,
    announced: Vec<(Diagnosis, Instant)>,
}

impl Health {
    pub fn new(now: Instant) -> Self {
        Self {
            symptoms: Symptoms::default(),
            diagnosis: None,
            period_end: now + PERIOD,
            ever_answered: false,
            announced: Vec::new(),
        }
    }

    /// Closes the period if it is over, and returns a diagnosis that is news.
    pub fn review(&mut self, now: Instant) -> Option<Diagnosis> {
        if now < self.period_end {
            return None;
        }
        self.period_end = now + PERIOD;
        self.ever_answered |= self.symptoms.answered > 0;
        self.diagnosis = core::mem::take(&mut self.symptoms).diagnose(self.ever_answered);
        let diagnosis = self.diagnosis?;
        self.announced.retain(|(_, seen)| now < *seen + QUIET_FOR);
        let known = self
            .announced
            .extract_if(.., |(earlier, _)| *earlier == diagnosis)
            .count()
            > 0;
        self.announced.push((diagnosis, now));
        (!known).then_some(diagnosis)
    }
}
