//! BITBUS frames out of capture files: a logic analyser's or an oscilloscope's, pcap, or a dump of
//! bytes.
//!
//! It is the library behind `bitbus decode`, and stands on the `bitbus` crate, whose frames it gives.
//!
//! - [`read()`] finds the format, channel and bit rate by itself, and hands over each frame. It
//!   takes files of any size in bounded memory. [`Hints`] overrule what it finds.
//! - [`Analyser`] works out who sent each frame, and keeps each station's figures.
//! - [`PcapWriter`] writes frames for Wireshark.
//!
//! ```
//! use bitbus::wire::{Frame, FrameKind};
//! use bitbus_capture::{Analyser, Direction, Error, Event, Hints, PcapWriter};
//!
//! // The master opens a link to station 27, which answers 2 ms later.
//! let mut file = Vec::new();
//! let mut pcap = PcapWriter::new(&mut file)?;
//! pcap.write(0.0, &Frame::bare(27, FrameKind::Snrm))?;
//! pcap.write(0.002, &Frame::bare(27, FrameKind::Ua))?;
//!
//! let mut analyser = Analyser::new();
//! let mut directions = Vec::new();
//! bitbus_capture::read(std::io::Cursor::new(file), &Hints::new(), |event| {
//!     if let Event::Frame(frame) = event {
//!         let annotation = analyser.push(&frame);
//!         directions.push(annotation.direction);
//!     }
//!     Ok::<_, Error>(())
//! })?;
//! assert_eq!(directions, [Direction::ToStation, Direction::FromStation]);
//!
//! let station = &analyser.summary().stations[0];
//! assert_eq!(station.address, 27);
//! assert_eq!(station.response_time.unwrap().max, 0.002);
//! # Ok::<_, Error>(())
//! ```

// `read` tells the formats apart. `pcap` and `octets` hold frames or bytes, and give events directly.
// `table`, `vcd` and `sigrok` hold levels, which `signal` turns into frames. `analyser` joins
// `direction` and `summary`. `capture_file` and `sniffer` are for live lines.

mod analyser;
mod capture_file;
mod direction;
mod error;
mod event;
mod hints;
mod input;
mod octets;
mod pcap;
mod pcap_writer;
mod read;
mod signal;
mod sigrok;
mod sniffer;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod units;
mod vcd;

pub use analyser::Analyser;
pub use direction::{Annotation, Direction};
pub use error::Error;
pub use event::{CapturedFrame, Event};
pub use hints::{Format, Hints};
pub use pcap_writer::PcapWriter;
pub use read::read;
pub use summary::{ResponseTimes, StationSummary, Summary};

/// What `bitbus-cli` needs for `--capture`, `sniff` and the options of `decode`. It is not public API.
#[doc(hidden)]
pub mod internal {
    pub use crate::capture_file::{CaptureFile, Waits};
    pub use crate::sniffer::Sniffer;
    pub use crate::units::{parse_rate, parse_time_unit};
}

/// Makes the manual's code run as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../docs/captures.md")]
    mod captures {}
}
