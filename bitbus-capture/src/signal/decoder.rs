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
use std::ops::{ControlFlow, Range};

/// The user's unit of time is refused if it gives no such rate.
const POSSIBLE_KILOBITS: Range<f64> = 0.01..1e5;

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
        let unit = self.announce(signals, hints, sink)?;

        let mut slicer = Slicer::new(self.guess.bit_time, self.guess.mode);
        let mut coverage = Coverage::new(self.guess.bit_time);
        let remarks = signals.scan(self.probe.only(), &mut |time, values| {
            let Some(edge) = self.comparator.edge(time, self.probe.value(values)) else {
                return ControlFlow::Continue(());
            };
            coverage.edge(edge.time);
            slicer.push(edge);
            hand_over(&mut slicer, &mut coverage, unit, sink)
        })?;
        slicer.finish();

        if hand_over(&mut slicer, &mut coverage, unit, sink).is_continue() {
            for remark in remarks.into_iter().chain(coverage.remark()) {
                sink.remark(remark);
            }
        }
        Ok(())
    }

    /// Says what the capture is taken to be, and returns the seconds in its unit of time.
    fn announce(
        &self,
        signals: &dyn Signals,
        hints: &Hints,
        sink: &mut Sink<'_>,
    ) -> Result<f64, Error> {
        let unit = signals.time_base().settle(self.guess.bit_time, hints);
        let kilobits = 1e-3 / (self.guess.bit_time * unit.seconds);
        if hints.time_unit.is_some() && !POSSIBLE_KILOBITS.contains(&kilobits) {
            return Err(Error::BadHint(format!(
                "that would make its bit rate {kilobits:.1e} kbit/s: correct --time-unit or --sample-rate, or leave it out"
            )));
        }

        let kind = signals.describe();
        let probe = self.probe.label(signals);
        let mode = self.guess.mode;
        sink.remark(format!("{kind}, {probe}, {mode} at {kilobits:.1} kbit/s"));
        if let Some(remark) = unit.remark {
            sink.remark(remark);
        }
        if let Some(other) = self.other {
            let other = other.label(signals);
            sink.remark(format!("{other} has frames too: see them with --channel"));
        }
        Ok(unit.seconds)
    }
}

/// Passes on the frames that the slicer has found, with their times in seconds.
fn hand_over(
    slicer: &mut Slicer,
    coverage: &mut Coverage,
    unit: f64,
    sink: &mut Sink<'_>,
) -> ControlFlow<()> {
    for frame in slicer.frames.drain(..) {
        coverage.frame(&frame);
        let duration = frame.duration.map(|duration| duration * unit);
        sink.frame(CapturedFrame::new(
            frame.time * unit,
            duration,
            frame.decoded,
        ))?;
    }
    ControlFlow::Continue(())
}
