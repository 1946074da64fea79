//! From samples to frames: levels become edges, and edges become bits.

mod coverage;
mod decoder;
mod edges;
mod guess;
mod probe;
mod search;
mod slicer;
mod source;
mod synchronous;
mod uart;

pub use search::find;
pub use source::{MAX_CHANNELS, OVER_RANGE, Signals, Visit};

use crate::error::Error;
use crate::event::Sink;
use crate::hints::Hints;

pub fn decode(signals: &mut dyn Signals, hints: &Hints, sink: &mut Sink<'_>) -> Result<(), Error> {
    find(signals, hints)?.decode(signals, hints, sink)
}
