//! The byte stream to an instrument, and keeping its answers in step with the questions.

mod connection;
mod conversation;
mod endpoint;
mod serial;

pub(crate) use connection::Connection;
pub(crate) use conversation::{Conversation, Framing, Silence};
pub use endpoint::Endpoint;
pub(crate) use endpoint::Stream;
pub(crate) use serial::is_pty;
