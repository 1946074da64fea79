//! The bitbus protocol, from the frame upwards.

mod describe;
mod error;
pub mod extension;
mod failure;
pub mod fields;
pub mod function;
pub mod message;
pub mod points;
pub mod rac;
pub mod service;

pub use describe::{describe_frame, describe_message, is_unprintable, printable};
pub use error::{Cause, ConfigError, Error, Refusal};
pub use extension::Priority;
pub use failure::{Failure, HandlerResult, decode_reply, encode_reply};
