//! Frames from a live line, which gives neither their start nor which damage was a frame.

use crate::event::CapturedFrame;
use crate::octets::{MIN_FRAME, has_right_fcs};
use bitbus::wire::{Damage, Damaged, Decoded, Timing};
use std::time::{SystemTime, UNIX_EPOCH};

/// Turns what a line receives into captured frames.
pub struct Sniffer {
    timing: Timing,
    /// The addresses of the good frames so far, each once.
    stations: Vec<u8>,
    noise_bytes: u64,
}

impl Sniffer {
    /// For a line with this timing, from which the frames get their durations.
    pub fn new(timing: Timing) -> Self {
        Self {
            timing,
            stations: Vec::new(),
            noise_bytes: 0,
        }
    }

    /// Takes what ended on the line at `end`. Noise is only counted.
    pub fn push(&mut self, decoded: Decoded, end: SystemTime) -> Option<CapturedFrame> {
        let info_bytes = match &decoded {
            Decoded::Frame(frame) => {
                if !self.stations.contains(&frame.address()) {
                    self.stations.push(frame.address());
                }
                frame.info().len()
            }
            // An adapter reports the address and the control byte, but no FCS.
            Decoded::Damaged(damaged) if damaged.damage() == Damage::Reported => {
                damaged.bytes().len().saturating_sub(2)
            }
            // It has an address, a control field and an FCS, or it was no frame.
            Decoded::Damaged(damaged) if was_a_frame(damaged, &self.stations) => {
                damaged.bytes().len() - MIN_FRAME
            }
            Decoded::Damaged(noise) => {
                self.noise_bytes += noise.bytes().len() as u64;
                return None;
            }
        };
        let has_rate = self.timing.rate().is_some();
        let duration = has_rate.then(|| self.timing.usual_time(info_bytes).as_secs_f64());
        let end = end.duration_since(UNIX_EPOCH).unwrap_or_default();
        let start = end.as_secs_f64() - duration.unwrap_or(0.0);
        Some(CapturedFrame::new(start, duration, decoded))
    }

    /// How many bytes were no frame.
    pub fn noise_bytes(&self) -> u64 {
        self.noise_bytes
    }
}

/// Tells a damaged frame from noise between two frames, by the addresses that have been seen.
fn was_a_frame(damaged: &Damaged, stations: &[u8]) -> bool {
    let bytes = damaged.bytes();
    let [first, second, _, _, ..] = bytes else {
        return false;
    };
    // The address may be the very byte that was hit, or follow what is left of a hit flag.
    let is_right_with = |address: &u8| has_right_fcs(&[&[*address], &bytes[1..]].concat());
    matches!(damaged.damage(), Damage::BadFcs | Damage::Broken)
        && (stations.is_empty()
            || stations.contains(first)
            || stations.contains(second)
            || stations.iter().any(is_right_with))
}
