//! Reads a whole signal, once it is known how.

use super::coverage::Coverage;
use super::edges::Comparator;
use super::guess::Guess;
use super::probe::Probe;
use super::slicer::Slicer;
use super::source::Signals;
use crate::error::Error;
use crate::event::{CapturedFrame, Sink};
use crate::hints::Hints;
use std::ops::ControlFlow::Continue;

/// Where the bus is in a capture, and how to read it.
pub struct Decoder {
    pub(super) probe: Probe,
    pub(super) comparator: Comparator,
    pub(super) guess: Guess,
    /// Where there are frames too.
    pub(super) other: Option<Probe>,
}

impl Decoder {
    pub fn decode(
        mut self,
        signals: &mut dyn Signals,
        hints: &Hints,
        sink: &mut Sink<'_>,
    ) -> Result<(), Error> {
        let (unit, unit_remark) = signals.time_base().settle(self.guess.bit_time, hints);
        let (what, probe, kilobits) = (
            signals.describe(),
            self.probe.label(signals),
            1e-3 / (self.guess.bit_time * unit),
        );
        if hints.time_unit.is_some() && !(0.01..1e5).contains(&kilobits) {
            return Err(Error::BadHint(format!(
                "that would make its bit rate {kilobits:.1e} kbit/s: correct --time-unit or --sample-rate, or leave it out"
            )));
        }
        sink.remark(format!(
            "{what}, {probe}, {} at {kilobits:.1} kbit/s",
            self.guess.mode
        ));
        let other = self.other.map(|other| {
            format!(
                "{} has frames too: see them with --channel",
                other.label(signals)
            )
        });
        unit_remark
            .into_iter()
            .chain(other)
            .for_each(|remark| sink.remark(remark));

        let mut slicer = Slicer::new(self.guess.bit_time, self.guess.mode);
        let mut coverage = Coverage::new(self.guess.bit_time);
        let mut hand_over = |slicer: &mut Slicer, coverage: &mut Coverage| {
            slicer.frames.drain(..).try_for_each(|it| {
                coverage.frame(&it);
                let duration = it.duration.map(|duration| duration * unit);
                sink.frame(CapturedFrame {
                    time: it.time * unit,
                    duration,
                    ..it
                })
            })
        };
        let remarks = signals.scan(self.probe.only(), &mut |time, values| {
            let Some(edge) = self.comparator.edge(time, self.probe.value(values)) else {
                return Continue(());
            };
            coverage.edge(edge.time);
            slicer.push(edge);
            hand_over(&mut slicer, &mut coverage)
        })?;
        slicer.finish();
        if hand_over(&mut slicer, &mut coverage).is_continue() {
            remarks
                .into_iter()
                .chain(coverage.remark())
                .for_each(|remark| sink.remark(remark));
        }
        Ok(())
    }
}
