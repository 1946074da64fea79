//! Who a station is, and what it has to tell a person, as that travels. `docs/protocol.md` gives
//! the layout of [`STATUS`](crate::service::STATUS).
//!
//! The master asks on each new link. A station that was asked posts a request with the same
//! function whenever its answer would differ, so a master that never asks never hears of this.

use crate::fields::{Fields, Malformed, Put};
use crate::text::printable;
use alloc::string::String;
use alloc::vec::Vec;

/// The most conditions in one status.
pub const MAX_CONDITIONS: usize = 32;

/// The first argument. Each operation is answered with the [`Status`] as it then is.
pub mod operation {
    /// Only asks.
    pub const GET: u8 = 0;
    /// A person has seen the incident whose number follows, so the station may forget it.
    pub const SEEN: u8 = 1;
}

/// In a status's flags.
const IS_FORGETFUL: u8 = 1;
/// In a condition's flags.
const IS_ALARM: u8 = 1;
const IS_INCIDENT: u8 = 2;

/// Something that a person should know of a station.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Condition {
    /// What it concerns, such as `restart` or `configuration`. A status has each name once.
    pub name: String,
    /// Differs each time that it happens anew.
    pub number: u64,
    /// Otherwise it is a warning.
    pub is_alarm: bool,
    /// An incident is over, and is listed until a person has seen it. Any other condition is
    /// listed for as long as it lasts.
    pub is_incident: bool,
    /// The cause and the remedy, in up to 255 bytes.
    pub text: String,
}

/// A station's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    /// The same after a restart, and different on another computer or in another directory.
    pub identity: [u8; 16],
    /// Random for each start. It tells apart two copies of one disk.
    pub run: u64,
    /// The computer and the directory, for people.
    pub place: String,
    /// It has interlocks or safe values but no directory, so it cannot tell of its own restart.
    pub is_forgetful: bool,
    /// Up to [`MAX_CONDITIONS`].
    pub conditions: Vec<Condition>,
}

impl Status {
    /// The body of the reply.
    pub fn to_bytes(&self) -> Vec<u8> {
        let conditions = &self.conditions[..self.conditions.len().min(MAX_CONDITIONS)];
        let mut bytes = Vec::new()
            .bytes(&self.identity)
            .u64(self.run)
            .text(&self.place)
            .u8(if self.is_forgetful { IS_FORGETFUL } else { 0 })
            .u8(conditions.len() as u8);
        for condition in conditions {
            let alarm = if condition.is_alarm { IS_ALARM } else { 0 };
            let incident = if condition.is_incident {
                IS_INCIDENT
            } else {
                0
            };
            bytes = bytes
                .text(&condition.name)
                .u64(condition.number)
                .u8(alarm | incident)
                .text(&condition.text);
        }
        bytes
    }

    /// Reads the body of the reply. Its texts are made fit to print, and what a later version
    /// appends is skipped.
    ///
    /// # Errors
    ///
    /// [`Malformed`] if the bytes end early, a text is not UTF-8, or there are more than
    /// [`MAX_CONDITIONS`].
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let identity = fields.array()?;
        let run = fields.u64()?;
        let place = printable(fields.text()?);
        let is_forgetful = fields.u8()? & IS_FORGETFUL != 0;
        let count = usize::from(fields.u8()?);
        if count > MAX_CONDITIONS {
            return Err(Malformed);
        }

        let mut conditions = Vec::new();
        for _ in 0..count {
            let name = printable(fields.text()?);
            let number = fields.u64()?;
            let flags = fields.u8()?;
            conditions.push(Condition {
                name,
                number,
                is_alarm: flags & IS_ALARM != 0,
                is_incident: flags & IS_INCIDENT != 0,
                text: printable(fields.text()?),
            });
        }
        Ok(Self {
            identity,
            run,
            place,
            is_forgetful,
            conditions,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_comes_back_whole_and_a_part_of_one_is_refused() {
        let crash = Condition {
            name: "restart".into(),
            number: 7,
            is_alarm: true,
            is_incident: true,
            text: "it died".into(),
        };
        let status = Status {
            identity: [9; 16],
            run: 3,
            place: "pi:/bench".into(),
            is_forgetful: false,
            conditions: alloc::vec![crash],
        };
        let bytes = status.to_bytes();
        assert_eq!(Status::parse(&bytes).as_ref(), Ok(&status));
        assert_eq!(Status::parse(&bytes.clone().u32(1)), Ok(status));
        for length in 0..bytes.len() {
            assert_eq!(Status::parse(&bytes[..length]), Err(Malformed));
        }
    }
}
