//! A relayed request: what one station asks the master to do at another. `docs/protocol.md` gives
//! the layout.

use super::command::Values;
use super::datum::Datum;
use super::described::{put_values, take_values};
use crate::fields::{Fields, Malformed, Put};
use alloc::borrow::ToOwned;
use alloc::string::String;
use alloc::vec::Vec;

/// What is done at the other station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Access {
    Read,
    Write,
    Call,
}

/// The arguments of [`RELAY`](crate::service::RELAY). Its body is `values` too.
#[derive(Clone, Debug, PartialEq)]
pub struct RelayedRequest {
    /// What is done.
    pub access: Access,
    /// An address, or whatever else the master knows the station by.
    pub station: String,
    /// The point or the command.
    pub name: String,
    /// A call's arguments, or a [`single_value`] to write.
    pub values: Values,
}

/// A point's value as `values`.
pub fn single_value(datum: Datum) -> Values {
    Values([(String::new(), datum)].into())
}

impl RelayedRequest {
    /// Texts are cut to 255 bytes, so check them first.
    pub fn to_bytes(&self) -> Vec<u8> {
        let out = Vec::new()
            .u8(self.access as u8)
            .text(&self.station)
            .text(&self.name);
        put_values(out, &self.values)
    }

    /// Reads a request's arguments.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let access = match fields.u8()? {
            0 => Access::Read,
            1 => Access::Write,
            2 => Access::Call,
            _ => return Err(Malformed),
        };
        Ok(Self {
            access,
            station: fields.text()?.to_owned(),
            name: fields.text()?.to_owned(),
            values: take_values(&mut fields)?,
        })
    }
}
