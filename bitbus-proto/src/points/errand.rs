//! What one station asks the master to do at another. `docs/protocol.md` gives the layout.

use super::described::{put_values, take_values};
use super::{Datum, Values};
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
pub struct Errand {
    /// What is done.
    pub access: Access,
    /// An address, or whatever else the master knows the station by.
    pub station: String,
    /// The point or the command.
    pub name: String,
    /// A call's arguments, or [`one`] value to write.
    pub values: Values,
}

/// A point's value as `values`.
pub fn one(datum: Datum) -> Values {
    Values([(String::new(), datum)].into())
}

impl Errand {
    /// Texts are cut to 255 bytes, so check them first.
    pub fn to_bytes(&self) -> Vec<u8> {
        put_values(
            Vec::new()
                .u8(self.access as u8)
                .text(&self.station)
                .text(&self.name),
            &self.values,
        )
    }

    /// Reads a request's arguments.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let access = *[Access::Read, Access::Write, Access::Call]
            .get(usize::from(fields.u8()?))
            .ok_or(Malformed)?;
        let (station, name) = (fields.text()?.to_owned(), fields.text()?.to_owned());
        Ok(Self {
            access,
            station,
            name,
            values: take_values(&mut fields)?,
        })
    }
}
