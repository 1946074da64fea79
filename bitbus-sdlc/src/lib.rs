//! The lines of bitbus: what carries frames between a master and its stations.
//!
//! Applications use the `bitbus` crate, which re-exports all of this. Depend on this one for a tool
//! that works with frames and needs neither role. It stands on `bitbus-link`, whose frames and
//! encodings it re-exports, and under `bitbus-core`. From the wire upwards:
//!
//! - [`octet`] and [`bitsync`] turn a [`Frame`] into bytes or line levels, and back.
//! - [`link`] numbers, repeats and de-duplicates frames. It does no I/O and reads no clock.
//! - `line` carries frames over serial ports, TCP or any byte stream, and `sim` over a simulated
//!   multi-drop bus. Both need the default feature `lines`; without it the crate is `no_std`.
//!
//! ```
//! use bitbus_sdlc::{Decoded, Frame, octet};
//!
//! let frame = Frame::new(0x18, 0x31, &[])?;
//! let mut wire = Vec::new();
//! octet::encode(&frame, &mut wire);
//! assert_eq!(wire, [0x7e, 0x18, 0x31, 0x1c, 0x74, 0x7e]);
//!
//! let mut decoder = octet::Decoder::new();
//! let mut unread = &wire[..];
//! assert_eq!(decoder.decode(&mut unread), Some(Decoded::Frame(frame)));
//! # Ok::<(), bitbus_sdlc::FrameTooLong>(())
//! ```
#![cfg_attr(not(any(feature = "lines", test)), no_std)]

#[cfg(feature = "lines")]
pub mod line;
#[cfg(feature = "lines")]
pub mod sim;

pub use bitbus_link::{
    Address, AddressError, BROADCAST, Damage, Damaged, Decoded, Encoding, Frame, FrameKind,
    FrameTooLong, MAX_INFO, Timing, bitsync, fcs, link, octet,
};
