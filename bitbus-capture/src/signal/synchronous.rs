//! Recovers the clock of a bit-synchronous signal with a phase-locked loop.
//!
//! Each run between two edges is rounded to whole bits, which go to the decoder. By how much it missed
//! then corrects the [`Clock`].
//!
//! The harder job is to tell a damaged frame from the noise of an idle line. A real transmission begins
//! with *preframe sync*, a row of single bits, and its edges keep to the clock. So a [`Burst`] is
//! followed from each sync on. If it ends with no good frame, and was long and clean, it was a damaged
//! one.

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
/// Any longer pause counts as this many bits.
const LONG_PAUSE: f64 = 99.0;

/// How far some runs have missed the clock.
#[derive(Clone, Copy, Default)]
struct Roughness {
    /// In bits.
    total_miss: f64,
    runs: f64,
}

impl Roughness {
    fn add(&mut self, miss: f64) {
        self.total_miss += miss.abs();
        self.runs += 1.0;
    }

    fn is_below(self, mean_miss: f64) -> bool {
        self.total_miss < mean_miss * self.runs
    }
}

/// A run as the clock measures it.
#[derive(Clone, Copy)]
struct Run {
    /// When it should have begun.
    boundary: f64,
    /// A whole number, at least 1.
    bits: f64,
    /// By how many bits it was longer than that.
    miss: f64,
}

/// The phase-locked loop.
struct Clock {
    /// The capture's mean bit time.
    nominal: f64,
    /// The present sender's.
    bit_time: f64,
    /// The share of each miss by which the phase moves.
    gain: f64,
    /// When the next run should begin. `None` after a pause.
    boundary: Option<f64>,
    /// The edges that the present phase rests on.
    edges_locked: f64,
}

impl Clock {
    fn measure(&self, start: f64, end: f64) -> Run {
        let boundary = self.boundary.unwrap_or(start);
        let exact = (end - boundary) / self.bit_time;
        // A step back in time, as where two captures were joined, counts as a pause.
        let bits = if end >= start && exact < LONG_PAUSE {
            exact.round().max(1.0)
        } else {
            LONG_PAUSE
        };
        Run {
            boundary,
            bits,
            miss: exact - bits,
        }
    }

    fn follow(&mut self, run: Run) {
        // The first edges of a frame count most, as in a running mean.
        self.edges_locked += 1.0;
        let phase_gain = self.gain.max(1.0 / (self.edges_locked + 1.0));
        self.boundary = Some(run.boundary + (run.bits + phase_gain * run.miss) * self.bit_time);

        // The rate follows far more slowly than the phase, so that the loop does not ring.
        let rate_gain = self.gain.min(0.4).powi(2) / 10.0;
        let pulled = self.bit_time * (1.0 + rate_gain * run.miss);
        self.bit_time = pulled
            .max(self.nominal * (1.0 - PULL))
            .min(self.nominal * (1.0 + PULL));
    }

    fn reset(&mut self) {
        self.boundary = None;
        self.edges_locked = 0.0;
        self.bit_time = self.nominal;
    }
}

/// A transmission that began with preframe sync and has not been accounted for.
struct Burst {
    began: f64,
    ended: f64,
    /// From the first to the last run that was longer than a bit.
    bits: f64,
    roughness: Roughness,
}

pub struct Synchronous {
    clock: Clock,
    /// Whether only what follows preframe sync can be a damaged frame.
    needs_sync: bool,
    decoder: bitsync::Decoder,
    /// When the last flag began.
    opened_at: f64,
    since_opened: Roughness,
    /// The single bits in a row just before the present run.
    singles: u32,
    burst: Option<Burst>,
    /// The burst before the flag that is now passing, if that is not yet accounted for.
    overtaken: Option<Burst>,
    /// Damage has been reported, and what follows without a pause is more of the same frame.
    in_damaged_frame: bool,
}

impl Synchronous {
    pub fn new(bit_time: f64, gain: f64, needs_sync: bool) -> Self {
        let clock = Clock {
            nominal: bit_time,
            bit_time,
            gain,
            boundary: None,
            edges_locked: 0.0,
        };
        Self {
            clock,
            needs_sync,
            decoder: bitsync::Decoder::new(),
            opened_at: 0.0,
            since_opened: Roughness::default(),
            singles: 0,
            burst: None,
            overtaken: None,
            in_damaged_frame: false,
        }
    }

    /// The line stays at the level of `from` until `end`.
    pub fn run(&mut self, from: Edge, end: f64, frames: &mut Vec<CapturedFrame>) {
        let run = self.clock.measure(from.time, end);
        let pending_before = self.decoder.pending_bits();
        let mut decoded = None;
        self.decoder
            .decode_run(from.high, run.bits as u32, |found| decoded = Some(found));

        // A flag's last bit is the first of this run.
        self.account_for(decoded, from.time + self.clock.bit_time, frames);
        if self.has_passed_flag(pending_before) {
            self.opened_at = from.time - MAX_RUN * self.clock.bit_time;
            self.since_opened = Roughness::default();
        }

        if run.bits > MAX_RUN {
            self.pause(run.bits, frames);
            return;
        }
        self.since_opened.add(run.miss);
        self.follow_burst(from.time, run);
        self.clock.follow(run);
    }

    /// Whether the decoder has begun a new frame since it had `pending_before` bits of one.
    fn has_passed_flag(&self, pending_before: Option<usize>) -> bool {
        let Some(pending) = self.decoder.pending_bits() else {
            return false;
        };
        pending == 0 || pending_before.is_none_or(|before| pending < before)
    }

    /// Matches what the decoder has found, which ended at `end`, with the burst that it came from.
    fn account_for(&mut self, decoded: Option<Decoded>, end: f64, frames: &mut Vec<CapturedFrame>) {
        match (decoded, self.overtaken.take()) {
            (Some(decoded @ Decoded::Frame(_)), earlier) => {
                let present = self.burst.take();
                self.report(decoded, earlier.or(present), end, frames);
            }
            (Some(decoded), None) => {
                let burst = self.burst.take();
                self.report(decoded, burst, end, frames);
            }
            (Some(decoded), Some(earlier)) => {
                // The hit may have made this flag, so what follows may be more of the same frame.
                self.burst = None;
                self.report_remains(Some(decoded), earlier, frames);
            }
            (None, Some(earlier)) => {
                self.report_remains(None, earlier, frames);
                self.in_damaged_frame = false;
            }
            (None, None) => {}
        }
    }

    fn follow_burst(&mut self, time: f64, run: Run) {
        let is_flag_after_sync = run.bits == MAX_RUN && self.singles >= SYNC_BITS;
        let is_sync = self.singles == SYNC_BITS && !self.in_damaged_frame;
        if is_flag_after_sync || (is_sync && self.burst.is_none()) {
            self.begin_burst(time);
        }

        if let Some(burst) = &mut self.burst {
            // A mere clock, which is all single bits, never adds up to a frame.
            if run.bits > 1.0 {
                if burst.bits > 0.0 {
                    burst.bits += f64::from(self.singles);
                }
                burst.bits += run.bits;
                burst.ended = time + run.bits * self.clock.bit_time;
            }
            burst.roughness.add(run.miss);
        }
        self.singles = if run.bits == 1.0 {
            self.singles.saturating_add(1)
        } else {
            0
        };
    }

    fn begin_burst(&mut self, time: f64) {
        let sync_bits = f64::from(self.singles).min(SENT_SYNC_BITS);
        self.overtaken = self.burst.take().filter(|earlier| earlier.bits > 0.0);
        self.burst = Some(Burst {
            began: time - sync_bits * self.clock.bit_time,
            ended: time,
            bits: 0.0,
            roughness: Roughness::default(),
        });
        self.in_damaged_frame = false;
    }

    /// A burst has ended that gave no frame, as when one of its flags was hit.
    fn report_remains(
        &mut self,
        decoded: Option<Decoded>,
        burst: Burst,
        frames: &mut Vec<CapturedFrame>,
    ) {
        if burst.bits < MIN_REMAINS {
            return;
        }
        let unframed = Decoded::Damaged(Damaged::new(Damage::Unframed, &[]));
        let end = burst.ended;
        self.report(decoded.unwrap_or(unframed), Some(burst), end, frames);
    }

    /// Whether damage is that of a frame, and not mere noise.
    fn was_a_frame(&self, damaged: &Damaged, burst: Option<&Burst>) -> bool {
        if let Some(burst) = burst {
            return burst.roughness.is_below(CLEAN);
        }
        let is_very_clean = self.since_opened.is_below(CLEAN / 2.0) && !self.in_damaged_frame;
        !self.needs_sync && (damaged.damage() == Damage::BadFcs || is_very_clean)
    }

    fn report(
        &mut self,
        decoded: Decoded,
        burst: Option<Burst>,
        end: f64,
        frames: &mut Vec<CapturedFrame>,
    ) {
        match &decoded {
            Decoded::Frame(_) => {
                self.in_damaged_frame = false;
                // The next sender may follow at once, with a phase of its own.
                self.clock.edges_locked = 0.0;
            }
            Decoded::Damaged(damaged) if self.was_a_frame(damaged, burst.as_ref()) => {
                self.in_damaged_frame = true;
            }
            Decoded::Damaged(_) => return,
        }

        // A good frame's own data may have looked like sync, and so have begun a later burst.
        let began = match burst {
            Some(burst) if burst.began < self.opened_at || self.in_damaged_frame => burst.began,
            _ => self.opened_at,
        };
        let duration = (end - began).max(0.0);
        frames.push(CapturedFrame::new(began, Some(duration), decoded));
    }

    fn pause(&mut self, bits: f64, frames: &mut Vec<CapturedFrame>) {
        if bits > MAX_HOLE {
            if let Some(burst) = self.burst.take() {
                self.report_remains(None, burst, frames);
            }
            self.in_damaged_frame = false;
        } else if let Some(burst) = &mut self.burst {
            burst.bits += bits;
        }
        self.clock.reset();
        self.singles = 0;
    }
}
