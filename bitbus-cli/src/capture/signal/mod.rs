//! From samples to frames: levels become edges, edges become bits. The channel, its threshold and
//! the bit rate are found by trying, since only the right ones give frames with a right FCS.

mod edges;
mod guess;
mod slicer;
mod synchronous;
mod uart;

use super::{Hints, Sighting, Signals, Sink};
use anyhow::bail;
use edges::{Comparator, Edge, Levels};
use guess::Guess;
use slicer::Slicer;
use std::ops::ControlFlow::{Break, Continue};

/// Edges that are tried together: over a hundred short frames, or several of the longest.
const EDGES_IN_A_TRIAL: usize = 8192;
/// Good frames in one trial that leave no doubt.
const CONVINCING: u32 = 3;
/// Changes after which a logic channel has shown both of its levels.
const LOGIC_CHANGES: u64 = 200;

/// One way to read one channel.
struct Candidate {
    channel: usize,
    fresh: Comparator,
    comparator: Comparator,
    edges: Vec<Edge>,
    edges_seen: u64,
    best: Option<Guess>,
}

impl Candidate {
    fn try_edges(&mut self, bit_time: Option<f64>) {
        self.edges_seen += self.edges.len() as u64;
        let guess = guess::best(&self.edges, bit_time);
        self.best = self.best.into_iter().chain(guess).max_by_key(|guess| guess.good);
        self.edges.clear();
    }

    fn good(&self) -> u32 {
        self.best.map_or(0, |guess| guess.good)
    }
}

/// Where the bus is in a capture, and how to read it.
pub struct Found {
    channel: usize,
    comparator: Comparator,
    guess: Guess,
}

pub fn decode(signals: &mut dyn Signals, hints: &Hints, sink: &mut dyn Sink) -> anyhow::Result<()> {
    find(signals, hints)?.decode(signals, hints, sink)
}

fn label(signals: &dyn Signals, channel: usize) -> String {
    match signals.channels()[channel].as_str() {
        "" => format!("channel {channel}"),
        name => format!("channel {channel} ({:?})", name.chars().take(40).collect::<String>()),
    }
}

fn chosen_channel(signals: &dyn Signals, wanted: &str) -> anyhow::Result<usize> {
    let names = signals.channels();
    let named = names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
    let numbered = || wanted.parse().ok().filter(|number| *number < names.len());
    let begun = || {
        names.iter().position(|name| {
            name.to_lowercase().starts_with(&format!("{} ", wanted.to_lowercase()))
        })
    };
    match named.or_else(numbered).or_else(begun) {
        Some(channel) => Ok(channel),
        None => bail!(
            "it has no channel {wanted:?}, but {}",
            (0..names.len()).map(|it| label(signals, it)).collect::<Vec<_>>().join(", ")
        ),
    }
}

pub fn find(signals: &mut dyn Signals, hints: &Hints) -> anyhow::Result<Found> {
    let only =
        hints.channel.as_deref().map(|wanted| chosen_channel(signals, wanted)).transpose()?;
    let channels: Vec<usize> =
        only.map_or_else(|| (0..signals.channels().len()).collect(), |only| vec![only]);
    let mut levels: Vec<_> = channels.iter().map(|_| Levels::default()).collect();
    signals.scan(only, &mut |_, values| {
        levels.iter_mut().zip(&channels).for_each(|(levels, channel)| levels.add(values[*channel]));
        // An analogue channel may be mere noise so far, so only the end shows its levels.
        let known = levels.iter().all(Levels::is_logic)
            && levels.iter().any(|levels| levels.changes > LOGIC_CHANGES);
        if known { Break(()) } else { Continue(()) }
    })?;

    let mut candidates = Vec::new();
    for (levels, &channel) in levels.iter().zip(&channels) {
        let made = |comparator| Candidate {
            channel,
            fresh: comparator,
            comparator,
            edges: Vec::new(),
            edges_seen: 0,
            best: None,
        };
        candidates.extend(levels.comparators(hints.threshold).into_iter().map(made));
    }
    let bit_time =
        hints.rate.zip(signals.time_base().stated(hints)).map(|(rate, unit)| 1.0 / (rate * unit));
    signals.scan(only, &mut |time, values| {
        for candidate in &mut candidates {
            candidate.edges.extend(candidate.comparator.edge(time, values[candidate.channel]));
            if candidate.edges.len() == EDGES_IN_A_TRIAL {
                candidate.try_edges(bit_time);
                if candidate.good() >= CONVINCING {
                    return Break(());
                }
            }
        }
        Continue(())
    })?;
    candidates.iter_mut().for_each(|candidate| candidate.try_edges(bit_time));

    // Of equals, the first channel.
    let best = candidates.iter().rev().max_by_key(|candidate| candidate.good());
    if let Some((candidate, guess)) =
        best.and_then(|best| Some((best, best.best.filter(Guess::is_credible)?)))
    {
        return Ok(Found { channel: candidate.channel, comparator: candidate.fresh, guess });
    }
    let seen = channels.iter().zip(&levels).take(16).map(|(&channel, levels)| {
        let own = candidates.iter().filter(|candidate| candidate.channel == channel);
        let (edges, damaged) = own
            .map(|it| (it.edges_seen.saturating_sub(1), it.best.map_or(0, |guess| guess.damaged)))
            .max()
            .unwrap_or_default();
        format!(
            "  {}: {edges} edges, {}, {damaged} damaged frames",
            label(signals, channel),
            levels.describe()
        )
    });
    bail!(
        "no frames in what was read as {}:\n{}\nCheck that the probe is on the bus and that there are at least 8 samples a bit, \
         or give --channel, --rate, --time-unit or --threshold",
        signals.describe(),
        seen.collect::<Vec<_>>().join("\n")
    )
}

impl Found {
    pub fn decode(
        mut self,
        signals: &mut dyn Signals,
        hints: &Hints,
        sink: &mut dyn Sink,
    ) -> anyhow::Result<()> {
        let (unit, doubt) = signals.time_base().settle(self.guess.bit_time, hints);
        let (what, channel, kilobits) =
            (signals.describe(), label(signals, self.channel), 1e-3 / (self.guess.bit_time * unit));
        sink.remark(format!("{what}, {channel}, {} at {kilobits:.1} kbit/s", self.guess.mode));
        doubt.into_iter().for_each(|doubt| sink.remark(doubt));

        let (mut slicer, mut result) = (Slicer::new(&self.guess), Ok(()));
        let mut hand_over = |slicer: &mut Slicer| {
            let in_seconds = |it: Sighting| Sighting {
                time: it.time * unit,
                duration: it.duration.map(|duration| duration * unit),
                ..it
            };
            slicer.found.drain(..).map(in_seconds).try_for_each(|sighting| sink.sighting(sighting))
        };
        let remarks = signals.scan(Some(self.channel), &mut |time, values| {
            if let Some(edge) = self.comparator.edge(time, values[self.channel]) {
                slicer.push(edge);
                result = hand_over(&mut slicer);
            }
            if result.is_ok() { Continue(()) } else { Break(()) }
        })?;
        result?;
        slicer.finish();
        hand_over(&mut slicer)?;
        remarks.into_iter().for_each(|remark| sink.remark(remark));
        Ok(())
    }
}
