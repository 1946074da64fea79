//! From samples to frames: levels become edges, edges become bits, and bits become frames.
//!
//! A capture seldom says which channel has the bus, at what threshold or at what rate. But only the
//! right choice gives frames with a right FCS, so [`find`] tries them all. Take an oscilloscope's
//! table with two columns of volts:
//!
//! 1. A first pass learns the levels of each *probe*: either channel, and their difference.
//! 2. A second turns each probe into edges, with a few thresholds. The lengths of the *runs* between
//!    edges suggest bit times, and each is tried as synchronous and as UART signalling.
//! 3. The last pass reads the whole capture in the way that gave the most frames.
//!
//! No pass holds more than some thousands of edges for each way, so a capture may have any size. Times
//! stay in the capture's own unit until a frame is handed over, since that may have to be guessed too.
//!
//! | File | Job |
//! | --- | --- |
//! | `source`, `probe` | A capture's channels, and a place among them |
//! | `search`, `guess` | Finding the probe and the threshold; the bit time and the signalling |
//! | `edges` | From values to edges |
//! | `slicer` | Removes glitches, and feeds `synchronous` or `uart`, which give frames |
//! | `decoder`, `coverage` | The last pass, and its count of edges that no frame explains |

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
