//! Finds the channel, threshold and bit rate by trying, since only the right ones give frames with
//! a right FCS.

use super::decoder::Decoder;
use super::edges::{Comparator, Edge, Levels};
use super::guess::{self, Guess};
use super::probe::Probe;
use super::source::{MAX_CHANNELS, Signals};
use crate::error::Error;
use crate::hints::Hints;
use std::cmp::Reverse;
use std::ops::ControlFlow::{Break, Continue};

/// Edges that are tried together: over a hundred short frames, or several of the longest.
const EDGES_IN_A_TRIAL: usize = 8192;
/// Good frames in one trial that end the search.
const CONVINCING: u32 = 3;
/// Changes after which a logic channel has shown both of its levels.
const LOGIC_CHANGES: u64 = 200;
/// Channels that an error describes.
const MAX_SHOWN: usize = 16;

/// One way to read one probe.
struct Candidate {
    probe: Probe,
    is_logic: bool,
    /// The comparator before it has seen any value, for the next pass.
    fresh: Comparator,
    comparator: Comparator,
    /// Those of the present trial.
    edges: Vec<Edge>,
    edges_seen: u64,
    /// Of all trials so far.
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
        if let Some(guess) = guess::best(&self.edges, bit_time)
            && guess.good >= self.good()
        {
            self.best = Some(guess);
        }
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
    /// The user's, or else each channel in order and then the differences of neighbours.
    probes: Vec<Probe>,
}

/// How far a survey of the levels reads.
#[derive(Clone, Copy, PartialEq)]
enum Extent {
    /// Only until the channels have shown that they are logic.
    Start,
    Whole,
}

struct Survey {
    /// Of each probe.
    levels: Vec<Levels>,
    /// How much was read.
    extent: Extent,
}

pub fn find(signals: &mut dyn Signals, hints: &Hints) -> Result<Decoder, Error> {
    let mut search = Search::new(signals, hints)?;
    let mut extent = Extent::Start;
    loop {
        let survey = search.survey(extent)?;
        let mut candidates = search.candidates(&survey.levels);
        search.try_all(&mut candidates)?;
        if let Some(decoder) = search.choose(&candidates)? {
            return Ok(decoder);
        }
        if survey.extent == Extent::Whole {
            return Err(Error::NoFrames(search.explain(&survey.levels, &candidates)));
        }
        // A channel that is flat at first may yet turn out to be analogue.
        extent = Extent::Whole;
    }
}

impl<'a> Search<'a> {
    fn new(signals: &'a mut dyn Signals, hints: &'a Hints) -> Result<Self, Error> {
        if let Some(wanted) = &hints.channel {
            let probe = Probe::named(signals, wanted)?;
            return Ok(Self {
                signals,
                hints,
                only: probe.only(),
                probes: vec![probe],
            });
        }

        let count = signals.channels().len();
        if count > MAX_CHANNELS {
            return Err(Error::BadHint(format!(
                "it has {count} channels, and at most {MAX_CHANNELS} are searched: name the bus's with --channel"
            )));
        }
        let channels = (0..count).map(Probe::Channel);
        let neighbours = (1..count).map(|second| Probe::Difference(second - 1, second));
        Ok(Self {
            signals,
            hints,
            only: None,
            probes: channels.chain(neighbours).collect(),
        })
    }

    fn survey(&mut self, wanted: Extent) -> Result<Survey, Error> {
        let mut levels: Vec<_> = self.probes.iter().map(|_| Levels::default()).collect();
        let channel_count = self.probes.iter().filter_map(|probe| probe.only()).count();
        let mut extent = Extent::Whole;
        self.signals.scan(self.only, &mut |_, values| {
            for (levels, probe) in levels.iter_mut().zip(&self.probes) {
                levels.add(probe.value(values));
            }
            // An analogue channel may be mere noise so far, so only the end shows its levels.
            let channels = &levels[..channel_count];
            if wanted == Extent::Start
                && channels.iter().all(Levels::is_logic)
                && channels.iter().any(|levels| levels.changes > LOGIC_CHANGES)
            {
                extent = Extent::Start;
                return Break(());
            }
            Continue(())
        })?;
        Ok(Survey { levels, extent })
    }

    fn candidates(&self, levels: &[Levels]) -> Vec<Candidate> {
        let is_only_probe = self.probes.len() == 1;
        let mut candidates = Vec::new();
        for (own_levels, &probe) in levels.iter().zip(&self.probes) {
            // Unless the user says so, only analogue channels are the legs of a pair.
            if let Probe::Difference(plus, minus) = probe
                && !is_only_probe
                && (levels[plus].is_logic() || levels[minus].is_logic())
            {
                continue;
            }
            for comparator in own_levels.comparators(self.hints.threshold) {
                candidates.push(Candidate::new(probe, own_levels.is_logic(), comparator));
            }
        }
        candidates
    }

    /// In the capture's unit, if the user has given the rate and that unit is known.
    fn given_bit_time(&self) -> Option<f64> {
        let unit = self.signals.time_base().stated(self.hints)?;
        Some(1.0 / (self.hints.rate? * unit))
    }

    /// Reads the capture until one of `candidates` is convincing.
    fn try_all(&mut self, candidates: &mut [Candidate]) -> Result<(), Error> {
        let bit_time = self.given_bit_time();
        self.signals.scan(self.only, &mut |time, values| {
            for candidate in &mut *candidates {
                let value = candidate.probe.value(values);
                let Some(edge) = candidate.comparator.edge(time, value) else {
                    continue;
                };
                candidate.edges.push(edge);
                if candidate.edges.len() == EDGES_IN_A_TRIAL {
                    candidate.try_edges(bit_time);
                    if candidate.good() >= CONVINCING {
                        return Break(());
                    }
                }
            }
            Continue(())
        })?;
        for candidate in candidates {
            candidate.try_edges(bit_time);
        }
        Ok(())
    }

    fn choose(&mut self, candidates: &[Candidate]) -> Result<Option<Decoder>, Error> {
        let Some(best) = best_among(candidates, &|_| true) else {
            return Ok(None);
        };
        // The two legs of an analogue pair hold the same frames, so one of the two must be logic.
        let is_other =
            |other: &Candidate| other.probe != best.probe && (other.is_logic || best.is_logic);
        let Some(other) = best_among(candidates, &is_other) else {
            return Ok(best.decoder());
        };
        let Some((first, second)) = best.probe.only().zip(other.probe.only()) else {
            return Ok(best.decoder());
        };

        if best.is_logic && other.is_logic {
            // A transceiver's two sides take turns, so nothing is lost by reading them as one.
            let probe = Probe::Either(first.min(second), first.max(second));
            let either = Candidate::new(probe, true, Comparator::logic(0.5));
            let mut trial = [either, best.again(), other.again()];
            self.try_all(&mut trial)?;
            let [together, of_best, of_other] = trial.each_ref().map(Candidate::good);
            if together > of_best.max(of_other) && together + 1 >= of_best + of_other {
                return Ok(trial[0].decoder());
            }
        }
        Ok(best.decoder().map(|decoder| Decoder {
            other: Some(other.probe),
            ..decoder
        }))
    }

    /// What was seen on each channel, for a capture with no frames.
    fn explain(&self, levels: &[Levels], candidates: &[Candidate]) -> String {
        let is_only_probe = self.probes.len() == 1;
        let shown: Vec<_> = self
            .probes
            .iter()
            .zip(levels)
            .filter(|(probe, _)| probe.only().is_some() || is_only_probe)
            .collect();
        let mut lines = Vec::new();
        for &(&probe, levels) in shown.iter().take(MAX_SHOWN) {
            lines.push(self.describe_probe(probe, levels, candidates));
        }
        if shown.len() > MAX_SHOWN {
            lines.push(format!("  and {} more channels", shown.len() - MAX_SHOWN));
        }
        format!(
            "no frames in what was read as {}:\n{}\nCheck that the probe is on the bus and that there are at least 8 samples a bit, \
             or give --channel, --rate, --time-unit or --threshold",
            self.signals.describe(),
            lines.join("\n")
        )
    }

    fn describe_probe(&self, probe: Probe, levels: &Levels, candidates: &[Candidate]) -> String {
        let own = candidates
            .iter()
            .filter(|candidate| candidate.probe == probe);
        // The first edge only says how the line starts.
        let counts = own.map(|candidate| {
            let edges = candidate.edges_seen.saturating_sub(1);
            (edges, candidate.best.map_or(0, |guess| guess.damaged))
        });
        let (edges, damaged) = counts.max().unwrap_or_default();
        format!(
            "  {}: {edges} edges, {}, {damaged} damaged frames",
            probe.label(self.signals),
            levels.describe()
        )
    }
}

/// The credible candidate with the most good frames. Of equals, the first.
fn best_among<'a>(
    candidates: &'a [Candidate],
    is_eligible: &dyn Fn(&Candidate) -> bool,
) -> Option<&'a Candidate> {
    candidates
        .iter()
        .filter(|candidate| candidate.decoder().is_some() && is_eligible(candidate))
        .min_by_key(|candidate| Reverse(candidate.good()))
}
