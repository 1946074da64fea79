//! The error of a setting.

use alloc::string::{String, ToString};

/// A setting that cannot work. The message says how to fix it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    /// An error with this message.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl From<bitbus_link::AddressError> for ConfigError {
    fn from(error: bitbus_link::AddressError) -> Self {
        Self(error.to_string())
    }
}
