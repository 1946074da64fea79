//! Recovers the clock of a bit-synchronous signal with a phase-locked loop.

use super::edges::Edge;
use crate::event::CapturedFrame;
use bitbus::wire::{Damage, Damaged, Decoded, bitsync};

/// No frame holds a longer run than a flag's, so after one the next sender's phase is its own.
const MAX_RUN: f64 = 7.0;
/// Clean single bits in a row that are taken for preframe sync.
const SYNC_BITS: u32 = 10;
const SENT_SYNC_BITS: f64 = 16.0;
/// Noise misses the clock by a quarter of a bit on average, and a signal by far less.
const CLEAN: f64 = 0.18;
/// How far a sender's clock may differ from the capture's mean.
const PULL: f64 = 0.04;
/// What is left of the shortest frame once a hit has taken a flag and its surroundings.
const MIN_REMAINS: f64 = 24.0;
/// A hit can join runs into one this long. Only a longer one surely ends a transmission.
const MAX_HOLE: f64 = 20.0;

/// A transmission that began with preframe sync and has not been accounted for.
struct Burst {
    began: f64,
    ended: f64,
    /// Up to the last run that was longer than a bit.
    bits: f64,
    roughness: f64,
    runs: f64,
}

pub struct Synchronous {
    nominal: f64,
    bit_time: f64,
    gain: f64,
    /// Whether only what follows preframe sync can be a damaged frame.
    needs_sync: bool,
    /// When the present run should have begun.
    boundary: Option<f64>,
    edges_locked: f64,
    decoder: bitsync::Decoder,
    opened_at: f64,
    /// By how much the runs since then have missed the clock in all, and how many they are.
    since_opened: (f64, f64),
    singles: u32,
    burst: Option<Burst>,
    /// The burst before the flag that is now passing, if that is not yet accounted for.
    overtaken: Option<Burst>,
    /// Damage has been reported, and what follows without a pause is more of the same frame.
    in_wreck: bool,
}

impl Synchronous {
    pub fn new(bit_time: f64, gain: f64, needs_sync: bool) -> Self {
        Self {
            nominal: bit_time,
            bit_time,
            gain,
            needs_sync,
            boundary: None,
            edges_locked: 0.0,
            decoder: bitsync::Decoder::new(),
            opened_at: 0.0,
            since_opened: (0.0, 0.0),
            singles: 0,
            burst: None,
            overtaken: None,
            in_wreck: false,
        }
    }

    /// The line stays at the level of `from` until `end`.
    pub fn run(&mut self, from: Edge, end: f64, frames: &mut Vec<CapturedFrame>) {
        let boundary = self.boundary.unwrap_or(from.time);
        let exact = (end - boundary) / self.bit_time;
        // A step back in time, as where two captures were joined, counts as a pause.
        let bits = if end >= from.time && exact < 99.0 {
            exact.round().max(1.0)
        } else {
            99.0
        };
        let miss = exact - bits;

        let (before, mut decoded) = (self.decoder.pending_bits(), None);
        self.decoder
            .decode_run(from.high, bits as u32, |it| decoded = Some(it));
        match (decoded, self.overtaken.take()) {
            (Some(decoded @ Decoded::Frame(_)), earlier) => {
                let burst = earlier.or(self.burst.take());
                self.report(decoded, burst, from.time + self.bit_time, frames);
            }
            (Some(decoded), None) => {
                let burst = self.burst.take();
                self.report(decoded, burst, from.time + self.bit_time, frames);
            }
            (Some(decoded), Some(earlier)) => {
                // The hit may have made this flag, so what follows may be more of the same frame.
                self.burst = None;
                self.report_remains(Some(decoded), earlier, frames);
            }
            (None, Some(earlier)) => {
                self.report_remains(None, earlier, frames);
                self.in_wreck = false;
            }
            (None, None) => {}
        }
        if self
            .decoder
            .pending_bits()
            .is_some_and(|now| before.is_none_or(|before| now < before || now == 0))
        {
            // A flag's last bit is the first of this run.
            (self.opened_at, self.since_opened) = (from.time - 7.0 * self.bit_time, (0.0, 0.0));
        }
        if bits > MAX_RUN {
            return self.pause(bits, frames);
        }
        self.since_opened = (self.since_opened.0 + miss.abs(), self.since_opened.1 + 1.0);
        self.follow_burst(from.time, bits, miss);
        // The first edges of a frame count most, as in a running mean.
        self.edges_locked += 1.0;
        let gain = self.gain.max(1.0 / (self.edges_locked + 1.0));
        self.boundary = Some(boundary + (bits + gain * miss) * self.bit_time);
        let pulled = self.bit_time * (1.0 + self.gain.min(0.4).powi(2) / 10.0 * miss);
        self.bit_time = pulled
            .max(self.nominal * (1.0 - PULL))
            .min(self.nominal * (1.0 + PULL));
    }

    fn follow_burst(&mut self, time: f64, bits: f64, miss: f64) {
        let is_flag_after_sync = bits == MAX_RUN && self.singles >= SYNC_BITS;
        let is_sync = self.singles == SYNC_BITS && !self.in_wreck;
        if is_flag_after_sync || (is_sync && self.burst.is_none()) {
            let began = time - f64::from(self.singles).min(SENT_SYNC_BITS) * self.bit_time;
            let burst = Burst {
                began,
                ended: time,
                bits: 0.0,
                roughness: 0.0,
                runs: 0.0,
            };
            self.overtaken = self
                .burst
                .replace(burst)
                .filter(|earlier| earlier.bits > 0.0);
            self.in_wreck = false;
        }
        let singles = f64::from(self.singles);
        self.singles = if bits == 1.0 {
            self.singles.saturating_add(1)
        } else {
            0
        };
        if let Some(burst) = &mut self.burst {
            // A mere clock, which is all single bits, never adds up to a frame.
            if bits > 1.0 {
                burst.bits += bits + if burst.bits > 0.0 { singles } else { 0.0 };
                burst.ended = time + bits * self.bit_time;
            }
            (burst.roughness, burst.runs) = (burst.roughness + miss.abs(), burst.runs + 1.0);
        }
    }

    /// A burst has ended that gave no frame, as when one of its flags was hit.
    fn report_remains(
        &mut self,
        decoded: Option<Decoded>,
        burst: Burst,
        frames: &mut Vec<CapturedFrame>,
    ) {
        if burst.bits >= MIN_REMAINS {
            let (unframed, end) = (
                Decoded::Damaged(Damaged::new(Damage::Unframed, &[])),
                burst.ended,
            );
            self.report(decoded.unwrap_or(unframed), Some(burst), end, frames);
        }
    }

    fn report(
        &mut self,
        decoded: Decoded,
        burst: Option<Burst>,
        end: f64,
        frames: &mut Vec<CapturedFrame>,
    ) {
        let is_credible = match (&decoded, &burst) {
            (Decoded::Frame(_), _) => true,
            (Decoded::Damaged(_), Some(burst)) => burst.roughness < CLEAN * burst.runs,
            (Decoded::Damaged(damaged), None) => {
                let is_very_clean =
                    self.since_opened.0 < CLEAN / 2.0 * self.since_opened.1 && !self.in_wreck;
                !self.needs_sync && (damaged.damage() == Damage::BadFcs || is_very_clean)
            }
        };
        if is_credible {
            self.in_wreck = matches!(decoded, Decoded::Damaged(_));
            let began = burst
                .filter(|burst| burst.began < self.opened_at || self.in_wreck)
                .map_or(self.opened_at, |burst| burst.began);
            frames.push(CapturedFrame {
                time: began,
                duration: Some((end - began).max(0.0)),
                decoded,
            });
            // The next sender may follow at once, with a phase of its own.
            self.edges_locked = if self.in_wreck {
                self.edges_locked
            } else {
                0.0
            };
        }
    }

    fn pause(&mut self, bits: f64, frames: &mut Vec<CapturedFrame>) {
        if bits > MAX_HOLE {
            if let Some(burst) = self.burst.take() {
                self.report_remains(None, burst, frames);
            }
            self.in_wreck = false;
        } else if let Some(burst) = &mut self.burst {
            burst.bits += bits;
        }
        (self.boundary, self.edges_locked, self.bit_time) = (None, 0.0, self.nominal);
        self.singles = 0;
    }
}
