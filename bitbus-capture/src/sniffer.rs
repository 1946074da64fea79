//! Frames from a live line, which gives neither their start nor which damage was a frame.

use crate::event::CapturedFrame;
use crate::octets::has_right_fcs;
use bitbus::wire::{Damage, Damaged, Decoded, Timing};
use std::collections::BTreeSet;
use std::time::{SystemTime, UNIX_EPOCH};

/// Turns what a line receives into captured frames.
pub struct Sniffer {
    timing: Timing,
    stations: BTreeSet<u8>,
    noise_bytes: u64,
}

impl Sniffer {
    /// For a line with this timing, from which the frames get their durations.
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            stations: BTreeSet::new(),
            noise_bytes: 0,
        }
    }

    /// Takes what ended on the line at `end`. Noise is only counted.
    pub fn push(&mut self, decoded: Decoded, end: SystemTime) -> Option<CapturedFrame> {
        let info_bytes = match &decoded {
            Decoded::Frame(frame) => {
                self.stations.insert(frame.address());
                frame.info().len()
            }
            Decoded::Damaged(damaged) if damaged.damage() == Damage::Reported => {
                damaged.bytes().len().saturating_sub(2)
            }
            // It has an address, a control field and an FCS, or it was no frame.
            Decoded::Damaged(damaged) if was_a_frame(damaged, &self.stations) => {
                damaged.bytes().len() - 4
            }
            Decoded::Damaged(noise) => {
                self.noise_bytes += noise.bytes().len() as u64;
                return None;
            }
        };
        let duration = self
            .timing
            .rate()
            .map(|_| self.timing.usual_time(info_bytes).as_secs_f64());
        let end = end
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs_f64();
        Some(CapturedFrame::new(
            end - duration.unwrap_or(0.0),
            duration,
            decoded,
        ))
    }

    /// How many bytes were no frame.
    pub fn noise_bytes(&self) -> u64 {
        self.noise_bytes
    }
}

/// Tells a damaged frame from noise between two frames, by the addresses that have been seen.
fn was_a_frame(damaged: &Damaged, stations: &BTreeSet<u8>) -> bool {
    let bytes = damaged.bytes();
    let [first, second, _, _, ..] = bytes else {
        return false;
    };
    let with_address = |address: &u8| has_right_fcs(&[&[*address], &bytes[1..]].concat());
    matches!(damaged.damage(), Damage::BadFcs | Damage::Broken)
        && (stations.is_empty()
            || stations.contains(first)
            || stations.contains(second)
            || stations.iter().any(with_address))
}
