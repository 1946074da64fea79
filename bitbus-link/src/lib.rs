//! The lowest layer of bitbus: SDLC frames, their two encodings, and the link that numbers and
//! repeats them. Nothing here does I/O, reads a clock or needs a heap.
//!
//! `bitbus-proto` builds the master and the station on this crate. `bitbus-sdlc` re-exports it, and
//! adds the lines that carry frames. Applications use the `bitbus` crate, and firmware uses
//! `bitbus-embedded`.
//!
//! - A [`Frame`] has a station's [`Address`], a control byte ([`FrameKind`]) and information.
//! - [`octet`] turns frames into bytes for a UART or TCP, and back. `bitsync`, with the feature
//!   `alloc`, does the same for the line levels of real BITBUS. Both give what they find as
//!   [`Decoded`].
//! - [`link`] delivers each frame's information once and in order, over a line that loses frames.
//! - [`Timing`] says how long frames take on a line.
//!
//! A frame goes onto the wire and comes back:
//!
//! ```
//! use bitbus_link::{Decoded, Frame, FrameKind, octet};
//!
//! // A poll of station 24 that acknowledges its frame number 0.
//! let poll = Frame::bare(24, FrameKind::Rr { nr: 1 });
//!
//! let mut wire = Vec::new();
//! octet::encode_with(&poll, |bytes| wire.extend_from_slice(bytes));
//! assert_eq!(wire, [0x7e, 0x18, 0x31, 0x1c, 0x74, 0x7e]);
//!
//! let mut decoder = octet::Decoder::new();
//! let mut unread = &wire[..];
//! assert_eq!(decoder.decode(&mut unread), Some(Decoded::Frame(poll)));
//! ```
#![cfg_attr(not(test), no_std)]

#[cfg(feature = "alloc")]
extern crate alloc;

mod address;
/// For `bitbus-proto`, which holds the election, and `bitbus-sdlc`, whose listening lines say "busy".
#[doc(hidden)]
pub mod beacon;
#[cfg(feature = "alloc")]
pub mod bitsync;
mod decoded;
mod frame;
pub mod link;
pub mod octet;
mod timing;

pub use address::{Address, AddressError, BROADCAST};
pub use decoded::{Damage, Damaged, Decoded};
pub use frame::{Frame, FrameKind, FrameTooLong, MAX_INFO, fcs};
pub use timing::{Encoding, Timing};
