//! The bitbus protocol above the link. It does no I/O, reads no clock and spawns nothing, and it
//! is `no_std`.
//!
//! - The layouts: [`message`], [`rac`], the nine [`function`]s, the [`extension`]s, [`service`] and
//!   [`result`] codes, [`points`] and [`time`].
//! - The two roles, as state machines that take frames and the time, and return frames, things to
//!   do and a deadline: [`station`] and `master`.
//!
//! The master needs the default feature `alloc`. The station needs no heap: see [`memory`].
//!
//! Applications use a driver of this crate: `bitbus` on tokio, or `bitbus-embedded` in firmware.
#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;

mod checksum;
#[cfg(feature = "alloc")]
mod config_error;
#[cfg(feature = "alloc")]
mod describe;
#[cfg(feature = "alloc")]
mod error;
pub mod extension;
#[cfg(feature = "alloc")]
mod failure;
#[doc(hidden)]
pub mod fields;
pub mod function;
mod instant;
#[cfg(feature = "alloc")]
pub mod master;
pub mod memory;
pub mod message;
pub mod points;
pub mod rac;
pub mod result;
pub mod service;
pub mod station;
#[cfg(feature = "alloc")]
pub mod status;
#[doc(hidden)]
pub mod text;
pub mod time;

#[cfg(feature = "alloc")]
pub use describe::{describe_frame, describe_message};
#[cfg(feature = "alloc")]
pub use error::{Cause, Error, Refusal, decode_reply, join_call};
pub use extension::Priority;
#[cfg(feature = "alloc")]
pub use failure::{Failure, HandlerResult, encode_reply};
pub use instant::Instant;
#[cfg(feature = "alloc")]
pub use {config_error::ConfigError, text::printable};
