//! Finds the bit time and the signalling that get the most frames out of some edges.

use super::edges::{Edge, sort};
use super::slicer::{Mode, Slicer};
use bitbus::wire::{Decoded, bitsync};
use std::cmp::Reverse;
use std::collections::HashMap;

/// The loop's gains to try. A low one rides out jitter, and a high one a wandering clock.
const GAINS: [f64; 4] = [0.25, 0.12, 0.5, 1.0];
/// What a bit time that gives frames is multiplied by, in the search for a better one.
const NEARBY: [f64; 5] = [1.0, 0.99, 1.01, 0.98, 1.02];
/// Runs that are averaged in the search for preframe sync.
const SYNC_RUNS: usize = 12;
const SYNC_CANDIDATES: usize = 3;
/// Bins of bit times for each factor of e, so that each is about 7% wide.
const BINS_PER_E: f64 = 15.0;
/// Among fewer edges than this, even one good frame is unlikely to be an accident.
const FEW_EDGES: usize = 3000;

/// One way to read some edges, and what it gave.
#[derive(Clone, Copy, Debug)]
pub struct Guess {
    pub bit_time: f64,
    pub mode: Mode,
    pub good: u32,
    pub damaged: u32,
    /// Good frames that were long enough to have had preframe sync.
    synced: u32,
    edges: usize,
}

impl Guess {
    /// Thousands of edges of noise give a right FCS now and then, but not after preframe sync.
    pub fn is_credible(&self) -> bool {
        self.good >= 2 || self.synced == 1 || (self.good == 1 && self.edges < FEW_EDGES)
    }
}

fn attempt(edges: &[Edge], bit_time: f64, mode: Mode) -> Guess {
    let mut slicer = Slicer::new(bit_time, mode);
    for edge in edges {
        slicer.push(*edge);
    }
    slicer.finish();

    let mut guess = Guess {
        bit_time,
        mode,
        good: 0,
        damaged: 0,
        synced: 0,
        edges: edges.len(),
    };
    for captured in slicer.frames {
        let Decoded::Frame(frame) = &captured.decoded else {
            guess.damaged += 1;
            continue;
        };
        guess.good += 1;
        // The encoder sends 16 bits of sync. Half of them will do.
        let bits_with_sync = bitsync::Encoder::new().encode(frame, &mut Vec::new()) as f64;
        let bits = captured.duration.unwrap_or(0.0) / bit_time;
        if matches!(mode, Mode::Synchronous { .. }) && bits > bits_with_sync - 8.0 {
            guess.synced += 1;
        }
    }
    guess
}

/// The mean length of a bit in the runs that are about 1 to `max_bits` `rough` ones long.
fn refine(runs: &[f64], rough: f64, max_bits: f64) -> f64 {
    let mut total_time = 0.0;
    let mut total_bits = 0.0;
    for run in runs {
        let bits = (run / rough).round();
        if (1.0..=max_bits).contains(&bits) {
            total_time += run;
            total_bits += bits;
        }
    }
    if total_bits > 0.0 {
        total_time / total_bits
    } else {
        rough
    }
}

/// Rows of equal runs that have about the same mean.
#[derive(Default)]
struct Bin {
    rows: u32,
    sum_of_means: f64,
}

/// The commonest bit times of preframe sync. That is a row of equal runs, whose mean neither jitter
/// nor sampling moves much.
fn sync_bit_times(runs: &[f64]) -> Vec<f64> {
    let mut bins = HashMap::<i64, Bin>::new();
    for row in runs.windows(SYNC_RUNS) {
        let mean = row.iter().sum::<f64>() / SYNC_RUNS as f64;
        if row.iter().all(|run| (0.45..1.55).contains(&(run / mean))) {
            let bin = bins
                .entry((mean.ln() * BINS_PER_E).round() as i64)
                .or_default();
            bin.rows += 1;
            bin.sum_of_means += mean;
        }
    }

    let mut bit_times = Vec::new();
    while bit_times.len() < SYNC_CANDIDATES {
        // Of equals, the shortest.
        let fullest = bins
            .iter()
            .min_by_key(|(place, bin)| (Reverse(bin.rows), **place));
        let Some((&place, bin)) = fullest else { break };
        bit_times.push(bin.sum_of_means / f64::from(bin.rows));
        bins.remove(&place);
    }
    bit_times
}

fn rough_bit_times(runs: &[f64]) -> Vec<f64> {
    let mut bit_times = sync_bit_times(runs);
    // Without sync, a single bit is among the shorter runs.
    let mut sorted = runs.to_vec();
    sort(&mut sorted);
    for percentile in [10, 30, 55] {
        bit_times.extend(sorted.get(sorted.len() * percentile / 100));
    }
    bit_times
}

/// The bit times that are worth trying, no two within 1% of each other.
fn candidate_bit_times(edges: &[Edge], given: Option<f64>) -> Vec<f64> {
    let runs: Vec<f64> = edges
        .windows(2)
        .map(|pair| pair[1].time - pair[0].time)
        .filter(|run| run.is_normal() && *run > 0.0)
        .collect();
    let rough_times = match given {
        Some(given) => vec![given],
        None => rough_bit_times(&runs),
    };

    let mut bit_times = Vec::<f64>::new();
    for rough in rough_times {
        // Short runs first, since a rough figure may miscount the bits of a long one.
        let refined = refine(&runs, refine(&runs, rough, 3.0), 7.0);
        // Glitches shorten runs and so mislead the fit: the rough figure gets its chance too.
        for bit_time in [refined, rough] {
            let differs = |other: &f64| (bit_time / other - 1.0).abs() > 0.01;
            if bit_times.iter().all(differs) {
                bit_times.push(bit_time);
            }
        }
    }
    bit_times
}

/// The guess with the most good frames. Of equals, the first.
fn best_of(edges: &[Edge], bit_times: &[f64], modes: &[Mode]) -> Option<Guess> {
    let mut best: Option<Guess> = None;
    for &bit_time in bit_times {
        for &mode in modes {
            let guess = attempt(edges, bit_time, mode);
            if best.is_none_or(|best| guess.good > best.good) {
                best = Some(guess);
            }
        }
    }
    best
}

/// `given` is the user's bit time, which is still fitted to the signal.
pub fn best(edges: &[Edge], given: Option<f64>) -> Option<Guess> {
    let synchronous = GAINS.map(|gain| Mode::Synchronous {
        gain,
        needs_sync: true,
    });
    let modes = [
        synchronous[0],
        Mode::Uart { idles_high: true },
        Mode::Uart { idles_high: false },
    ];
    let rough = best_of(edges, &candidate_bit_times(edges, given), &modes)?;
    if rough.good == 0 || matches!(rough.mode, Mode::Uart { .. }) {
        return Some(rough);
    }

    let nearby = NEARBY.map(|scale| rough.bit_time * scale);
    let mut best = best_of(edges, &nearby, &synchronous)?;
    if let Mode::Synchronous { needs_sync, .. } = &mut best.mode {
        // Some senders have no preframe sync.
        *needs_sync = best.synced * 4 >= best.good * 3;
    }
    Some(best)
}
