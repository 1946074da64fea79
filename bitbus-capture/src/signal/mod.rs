//! From samples to frames: levels become edges, and edges become bits.

mod coverage;
mod edges;
mod guess;
mod probe;
mod search;
mod slicer;
mod synchronous;
mod uart;

pub(super) use search::find;

use super::{Hints, Sighting, Signals, Sink};
use anyhow::bail;
use coverage::Coverage;
use edges::Comparator;
use guess::Guess;
use probe::Probe;
use slicer::Slicer;
use std::ops::ControlFlow::{Break, Continue};

/// Where the bus is in a capture, and how to read it.
pub struct Found {
    probe: Probe,
    comparator: Comparator,
    guess: Guess,
    /// Where there are frames too.
    other: Option<Probe>,
}

pub fn decode(signals: &mut dyn Signals, hints: &Hints, sink: &mut dyn Sink) -> anyhow::Result<()> {
    find(signals, hints)?.decode(signals, hints, sink)
}

impl Found {
    pub fn decode(
        mut self,
        signals: &mut dyn Signals,
        hints: &Hints,
        sink: &mut dyn Sink,
    ) -> anyhow::Result<()> {
        let (unit, doubt) = signals.time_base().settle(self.guess.bit_time, hints);
        let (what, probe, kilobits) =
            (signals.describe(), self.probe.label(signals), 1e-3 / (self.guess.bit_time * unit));
        if hints.time_unit.is_some() && !(0.01..1e5).contains(&kilobits) {
            bail!(
                "that would make its bit rate {kilobits:.1e} kbit/s: correct --time-unit or --sample-rate, or leave it out"
            );
        }
        sink.remark(format!("{what}, {probe}, {} at {kilobits:.1} kbit/s", self.guess.mode));
        let other = self.other.map(|other| {
            format!("{} has frames too: see them with --channel", other.label(signals))
        });
        doubt.into_iter().chain(other).for_each(|remark| sink.remark(remark));

        let (mut slicer, mut result) = (Slicer::new(&self.guess), Ok(()));
        let mut coverage = Coverage::new(self.guess.bit_time);
        let mut hand_over = |slicer: &mut Slicer, coverage: &mut Coverage| {
            slicer.found.drain(..).try_for_each(|it| {
                coverage.frame(&it);
                let duration = it.duration.map(|duration| duration * unit);
                sink.sighting(Sighting { time: it.time * unit, duration, ..it })
            })
        };
        let remarks = signals.scan(self.probe.only(), &mut |time, values| {
            if let Some(edge) = self.comparator.edge(time, self.probe.value(values)) {
                coverage.edge(edge.time);
                slicer.push(edge);
                result = hand_over(&mut slicer, &mut coverage);
            }
            if result.is_ok() { Continue(()) } else { Break(()) }
        })?;
        result?;
        slicer.finish();
        hand_over(&mut slicer, &mut coverage)?;
        remarks.into_iter().chain(coverage.remark()).for_each(|remark| sink.remark(remark));
        Ok(())
    }
}
