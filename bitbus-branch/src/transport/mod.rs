//! The byte stream to an instrument, and keeping its answers in step with the questions.
//!
//! | File | Its job |
//! | --- | --- |
//! | `endpoint.rs` | Where an instrument is, as its URL says |
//! | `serial.rs`, `character.rs` | A serial port's options |
//! | `serial_unix.rs`, `serial_windows.rs` | Giving those to the system |
//! | `connection.rs` | Bytes in and out, on a stream that can be opened again |
//! | `framing.rs` | What a protocol must do to cut those bytes into messages |
//! | `conversation.rs` | Which message answers which question. Start here |
//! | `pending.rs` | The answers that are still to come |
//! | `proof.rs` | How much silence proves that an answer was the right one |

mod character;
mod connection;
mod conversation;
mod endpoint;
mod framing;
mod pending;
mod proof;
mod serial;
#[cfg(unix)]
mod serial_unix;
#[cfg(windows)]
mod serial_windows;

pub(crate) use connection::Connection;
pub(crate) use conversation::{Conversation, NoAnswer};
pub use endpoint::Endpoint;
pub(crate) use endpoint::Stream;
pub(crate) use framing::{Framing, Message};
#[cfg(unix)]
pub(crate) use serial_unix::is_pty;
#[cfg(windows)]
pub(crate) use serial_windows::is_pty;
