//! Small rules that several bitbus crates need, each stated once.
//!
//! This crate is not public API: it may change in any release, and its siblings ask for its exact
//! version. Applications use the `bitbus` crate.
//!
//! - [`Backoff`]: how long to wait before trying again.
//! - [`Format`]: the version of a stored file, and the refusal of one that is too new.
//! - `duration`, with the feature `std`: a length of time as users write it.
//! - `task`, with the feature `tokio`: starting tasks at little cost in compile time.
//!
//! ```
//! use bitbus_common::Backoff;
//! use core::time::Duration;
//!
//! const RETRY: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));
//! assert_eq!(RETRY.delay(3), Duration::from_secs(4));
//! ```
#![cfg_attr(not(any(test, feature = "std")), no_std)]

mod backoff;
#[cfg(feature = "std")]
pub mod duration;
mod format;
#[cfg(feature = "tokio")]
pub mod task;

pub use backoff::Backoff;
pub use format::{Format, NewerFormat};
