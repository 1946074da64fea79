//! The byte stream to an instrument, and keeping its answers in step with the questions.

mod connection;
mod conversation;
mod endpoint;
mod character;
mod serial;
#[cfg(unix)]
mod serial_unix;
#[cfg(windows)]
mod serial_windows;
mod proof;

pub(crate) use connection::Connection;
pub(crate) use conversation::{Conversation, Framing, Silence};
pub use endpoint::Endpoint;
pub(crate) use endpoint::Stream;
#[cfg(unix)]
pub(crate) use serial_unix::is_pty;
#[cfg(windows)]
pub(crate) use serial_windows::is_pty;
pub(crate) use proof::Care;
