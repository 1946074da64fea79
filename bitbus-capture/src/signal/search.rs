//! Finds the channel, threshold and bit rate by trying, since only the right ones give frames with
//! a right FCS.

use super::decoder::Decoder;
use super::edges::{Comparator, Edge, Levels};
use super::guess::{self, Guess};
use super::probe::Probe;
use super::source::{MAX_CHANNELS, Signals};
use crate::error::Error;
use crate::hints::Hints;
use std::ops::ControlFlow::{Break, Continue};

/// Edges that are tried together: over a hundred short frames, or several of the longest.
const EDGES_IN_A_TRIAL: usize = 8192;
/// Good frames in one trial that leave no doubt.
const CONVINCING: u32 = 3;
/// Changes after which a logic channel has shown both of its levels.
const LOGIC_CHANGES: u64 = 200;
/// Channels that an error describes.
const MAX_SHOWN: usize = 16;

/// One way to read one probe.
struct Candidate {
    probe: Probe,
    is_logic: bool,
    fresh: Comparator,
    comparator: Comparator,
    edges: Vec<Edge>,
    edges_seen: u64,
    best: Option<Guess>,
}

impl Candidate {
    fn new(probe: Probe, is_logic: bool, comparator: Comparator) -> Self {
        Self {
            probe,
            is_logic,
            fresh: comparator,
            comparator,
            edges: Vec::new(),
            edges_seen: 0,
            best: None,
        }
    }

    fn again(&self) -> Self {
        Self::new(self.probe, self.is_logic, self.fresh)
    }

    fn try_edges(&mut self, bit_time: Option<f64>) {
        self.edges_seen += self.edges.len() as u64;
        let guess = guess::best(&self.edges, bit_time);
        self.best = self
            .best
            .into_iter()
            .chain(guess)
            .max_by_key(|guess| guess.good);
        self.edges.clear();
    }

    fn good(&self) -> u32 {
        self.best.map_or(0, |guess| guess.good)
    }

    fn decoder(&self) -> Option<Decoder> {
        let guess = self.best.filter(Guess::is_credible)?;
        Some(Decoder {
            probe: self.probe,
            comparator: self.fresh,
            guess,
            other: None,
        })
    }
}

struct Search<'a> {
    signals: &'a mut dyn Signals,
    hints: &'a Hints,
    /// The one channel that need be read.
    only: Option<usize>,
    probes: Vec<Probe>,
}

pub fn find(signals: &mut dyn Signals, hints: &Hints) -> Result<Decoder, Error> {
    let chosen = hints
        .channel
        .as_deref()
        .map(|wanted| Probe::named(signals, wanted))
        .transpose()?;
    let count = signals.channels().len();
    if chosen.is_none() && count > MAX_CHANNELS {
        return Err(Error::BadHint(format!(
            "it has {count} channels, and at most {MAX_CHANNELS} are searched: name the bus's with --channel"
        )));
    }
    let neighbours = (1..count).map(|second| Probe::Difference(second - 1, second));
    let probes = chosen.map_or_else(
        || (0..count).map(Probe::Channel).chain(neighbours).collect(),
        |it| vec![it],
    );
    let mut search = Search {
        signals,
        hints,
        only: chosen.and_then(Probe::only),
        probes,
    };
    // A channel that is flat at first may yet turn out to be analogue.
    let mut may_stop_early = true;
    loop {
        let (levels, stopped_early) = search.survey(may_stop_early)?;
        let mut candidates = search.candidates(&levels);
        search.try_all(&mut candidates)?;
        match search.choose(&candidates)? {
            Some(decoder) => return Ok(decoder),
            None if stopped_early => may_stop_early = false,
            None => return Err(Error::NoFrames(search.explain(&levels, &candidates))),
        }
    }
}

impl Search<'_> {
    /// Each probe's levels, and whether they are from just the capture's start.
    fn survey(&mut self, may_stop_early: bool) -> Result<(Vec<Levels>, bool), Error> {
        let mut levels: Vec<_> = self.probes.iter().map(|_| Levels::default()).collect();
        let (probes, mut known) = (&self.probes, false);
        self.signals.scan(self.only, &mut |_, values| {
            levels
                .iter_mut()
                .zip(probes)
                .for_each(|(levels, probe)| levels.add(probe.value(values)));
            let channels = || {
                levels
                    .iter()
                    .zip(probes)
                    .filter(|(_, probe)| probe.only().is_some())
            };
            // An analogue channel may be mere noise so far, so only the end shows its levels.
            known = may_stop_early
                && channels().all(|(levels, _)| levels.is_logic())
                && channels().any(|(levels, _)| levels.changes > LOGIC_CHANGES);
            if known { Break(()) } else { Continue(()) }
        })?;
        Ok((levels, known))
    }

    fn candidates(&self, levels: &[Levels]) -> Vec<Candidate> {
        let is_worth_trying = |probe: Probe| match probe {
            Probe::Difference(a, b) if self.probes.len() > 1 => {
                !levels[a].is_logic() && !levels[b].is_logic()
            }
            _ => true,
        };
        let mut candidates = Vec::new();
        for (levels, &probe) in levels
            .iter()
            .zip(&self.probes)
            .filter(|(_, probe)| is_worth_trying(**probe))
        {
            let comparators = levels.comparators(self.hints.threshold).into_iter();
            candidates.extend(comparators.map(|it| Candidate::new(probe, levels.is_logic(), it)));
        }
        candidates
    }

    fn try_all(&mut self, candidates: &mut [Candidate]) -> Result<(), Error> {
        let unit = self.signals.time_base().stated(self.hints);
        let bit_time = self
            .hints
            .rate
            .zip(unit)
            .map(|(rate, unit)| 1.0 / (rate * unit));
        self.signals.scan(self.only, &mut |time, values| {
            for candidate in &mut *candidates {
                candidate.edges.extend(
                    candidate
                        .comparator
                        .edge(time, candidate.probe.value(values)),
                );
                if candidate.edges.len() == EDGES_IN_A_TRIAL {
                    candidate.try_edges(bit_time);
                    if candidate.good() >= CONVINCING {
                        return Break(());
                    }
                }
            }
            Continue(())
        })?;
        candidates
            .iter_mut()
            .for_each(|candidate| candidate.try_edges(bit_time));
        Ok(())
    }

    fn choose(&mut self, candidates: &[Candidate]) -> Result<Option<Decoder>, Error> {
        let mut ranked: Vec<_> = candidates
            .iter()
            .filter(|it| it.decoder().is_some())
            .collect();
        // Of equals, the first.
        ranked.sort_by_key(|candidate| std::cmp::Reverse(candidate.good()));
        let Some(best) = ranked.first() else {
            return Ok(None);
        };
        // The two legs of an analogue pair hold the same frames.
        let other = ranked
            .iter()
            .find(|it| it.probe != best.probe && (it.is_logic || best.is_logic));
        let Some((other, (a, b))) =
            other.and_then(|it| Some((it, best.probe.only().zip(it.probe.only())?)))
        else {
            return Ok(best.decoder());
        };
        if best.is_logic && other.is_logic {
            // A transceiver's two sides take turns, so nothing is lost by reading them as one.
            let either = Candidate::new(
                Probe::Either(a.min(b), a.max(b)),
                true,
                Comparator::logic(0.5),
            );
            let mut three = [either, best.again(), other.again()];
            self.try_all(&mut three)?;
            let [together, first, second] = three.each_ref().map(Candidate::good);
            if together > first.max(second) && together + 1 >= first + second {
                return Ok(three[0].decoder());
            }
        }
        Ok(best.decoder().map(|decoder| Decoder {
            other: Some(other.probe),
            ..decoder
        }))
    }

    fn explain(&self, levels: &[Levels], candidates: &[Candidate]) -> String {
        let shown = self
            .probes
            .iter()
            .zip(levels)
            .filter(|(probe, _)| probe.only().is_some() || levels.len() == 1);
        let more = shown
            .clone()
            .count()
            .checked_sub(MAX_SHOWN + 1)
            .map(|it| format!("  and {} more channels", it + 1));
        let seen = shown.take(MAX_SHOWN).map(|(&probe, levels)| {
            let own = candidates
                .iter()
                .filter(|candidate| candidate.probe == probe);
            let (edges, damaged) = own
                .map(|it| {
                    (
                        it.edges_seen.saturating_sub(1),
                        it.best.map_or(0, |guess| guess.damaged),
                    )
                })
                .max()
                .unwrap_or_default();
            format!(
                "  {}: {edges} edges, {}, {damaged} damaged frames",
                probe.label(self.signals),
                levels.describe()
            )
        });
        format!(
            "no frames in what was read as {}:\n{}\nCheck that the probe is on the bus and that there are at least 8 samples a bit, \
             or give --channel, --rate, --time-unit or --threshold",
            self.signals.describe(),
            seen.chain(more).collect::<Vec<_>>().join("\n")
        )
    }
}
