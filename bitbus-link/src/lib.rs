//! Frames, their two encodings, and the link that numbers and repeats them. Nothing here does I/O,
//! reads a clock or needs a heap.
//!
//! `bitbus-sdlc` re-exports all of this, and adds the lines that carry frames.
#![cfg_attr(not(test), no_std)]

#[cfg(feature = "alloc")]
extern crate alloc;

mod address;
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
