//! Finds the bit time and the signalling that get the most frames out of some edges.

use super::edges::Edge;
use super::slicer::{Mode, Slicer};
use bitbus::wire::Decoded;
use std::collections::BTreeMap;

/// The loop's gains to try. A low one rides out jitter, and a high one a wandering clock.
const GAINS: [f64; 4] = [0.25, 0.12, 0.5, 1.0];
/// Runs that are averaged in the search for preframe sync.
const SYNC_RUNS: usize = 12;
const SYNC_CANDIDATES: usize = 3;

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
        self.good >= 2 || self.synced == 1 || (self.good == 1 && self.edges < 3000)
    }
}

fn attempt(edges: &[Edge], bit_time: f64, mode: Mode) -> Guess {
    let mut guess = Guess {
        bit_time,
        mode,
        good: 0,
        damaged: 0,
        synced: 0,
        edges: edges.len(),
    };
    let mut slicer = Slicer::new(bit_time, mode);
    edges.iter().for_each(|edge| slicer.push(*edge));
    slicer.finish();
    for captured in slicer.frames {
        let Decoded::Frame(frame) = &captured.decoded else {
            guess.damaged += 1;
            continue;
        };
        let sent_bits = bitbus::wire::bitsync::Encoder::new().encode(frame, &mut Vec::new()) as f64;
        let has_sync = matches!(mode, Mode::Synchronous { .. })
            && captured.duration.unwrap_or(0.0) / bit_time > sent_bits - 8.0;
        (guess.good, guess.synced) = (guess.good + 1, guess.synced + u32::from(has_sync));
    }
    guess
}

/// The mean length of a bit in the runs that are near a whole number of `rough` ones.
fn refine(runs: &[f64], rough: f64, longest: f64) -> f64 {
    let counted = runs
        .iter()
        .map(|run| (*run, (run / rough).round()))
        .filter(|(_, bits)| (1.0..=longest).contains(bits));
    let (time, bits) = counted.fold((0.0, 0.0), |sum, (run, bits)| (sum.0 + run, sum.1 + bits));
    if bits > 0.0 { time / bits } else { rough }
}

fn rough_bit_times(runs: &[f64]) -> Vec<f64> {
    // Preframe sync is a row of equal runs, whose mean neither jitter nor sampling moves much.
    let mut rows = BTreeMap::<i64, (u32, f64)>::new();
    for row in runs.windows(SYNC_RUNS) {
        let mean = row.iter().sum::<f64>() / SYNC_RUNS as f64;
        if row.iter().all(|run| (0.45..1.55).contains(&(run / mean))) {
            let bin = rows.entry((mean.ln() * 15.0).round() as i64).or_default();
            *bin = (bin.0 + 1, bin.1 + mean);
        }
    }
    let mut common: Vec<_> = rows.into_values().collect();
    common.sort_by_key(|(count, _)| std::cmp::Reverse(*count));
    // Without sync, a single bit is among the shorter runs.
    let mut sorted = runs.to_vec();
    sorted.sort_by(f64::total_cmp);
    let quantiles = [10, 30, 55]
        .into_iter()
        .filter_map(|percent| sorted.get(sorted.len() * percent / 100).copied());
    common
        .iter()
        .take(SYNC_CANDIDATES)
        .map(|(count, sum)| sum / f64::from(*count))
        .chain(quantiles)
        .collect()
}

/// `given` is the user's bit time, which is still fitted to the signal.
pub fn best(edges: &[Edge], given: Option<f64>) -> Option<Guess> {
    let runs: Vec<f64> = edges
        .windows(2)
        .map(|pair| pair[1].time - pair[0].time)
        .filter(|run| run.is_normal() && *run > 0.0)
        .collect();
    let mut bit_times = Vec::<f64>::new();
    for rough in given.map_or_else(|| rough_bit_times(&runs), |given| vec![given]) {
        // Glitches shorten runs and so mislead the fit: the rough figure gets its chance too.
        for bit_time in [refine(&runs, refine(&runs, rough, 3.0), 7.0), rough] {
            if bit_times
                .iter()
                .all(|other| (bit_time / other - 1.0).abs() > 0.01)
            {
                bit_times.push(bit_time);
            }
        }
    }
    let synchronous = |gain: f64| Mode::Synchronous {
        gain,
        needs_sync: true,
    };
    let modes = [
        synchronous(GAINS[0]),
        Mode::Uart { idles_high: true },
        Mode::Uart { idles_high: false },
    ];
    let first_best = |guesses: &mut dyn Iterator<Item = Guess>| {
        guesses.reduce(|best, next| if next.good > best.good { next } else { best })
    };
    let rough = first_best(
        &mut bit_times
            .iter()
            .flat_map(|bit_time| modes.map(|mode| attempt(edges, *bit_time, mode))),
    )?;
    if rough.good == 0 || matches!(rough.mode, Mode::Uart { .. }) {
        return Some(rough);
    }
    let nearby = [1.0, 0.99, 1.01, 0.98, 1.02]
        .into_iter()
        .flat_map(|scale| GAINS.map(|gain| (rough.bit_time * scale, gain)));
    let mut best = first_best(
        &mut nearby.map(|(bit_time, gain)| attempt(edges, bit_time, synchronous(gain))),
    )?;
    if let Mode::Synchronous { needs_sync, .. } = &mut best.mode {
        *needs_sync = best.synced * 4 >= best.good * 3;
    }
    Some(best)
}
