//! A station's description of itself, and the functions that use it, as they travel.
//! `docs/protocol.md` gives the layouts.
//!
//! Each `take_` function reads what its `put_` function appends, and fails as [`Malformed`] on
//! anything else.
#![allow(missing_docs, reason = "pairs of conversions")]

use super::command::{CommandInfo, MAX_COMMANDS, Values};
use super::datum::Datum;
use super::declaration::MAX_POINTS;
use super::info::{Class, PointInfo, Reading};
use super::value::Value;
use super::wire::{
    FAILED, put_declaration, put_reading, put_value, take_declaration, take_reading, take_value,
};
use crate::checksum::crc32;
use crate::fields::{Fields, Malformed, Put};
use crate::text::printable;
use alloc::borrow::ToOwned;
use alloc::string::String;
use alloc::vec::Vec;

/// The most bytes in a description.
pub const MAX_DESCRIPTION: usize = 4 << 20;
/// The bytes of it in one reply.
pub const PAGE: usize = 32 << 10;
/// Points in one read that has texts, whose reply then always fits in a segment.
pub const BATCH_WITH_TEXTS: usize = 200;

/// The first argument of [`INSPECT`](crate::service::INSPECT).
pub mod operation {
    /// Send a page of the description.
    pub const DESCRIBE: u8 = 0;
    /// Measure, wait for all, and send texts.
    pub const READ: u8 = 1;
    /// Measure, and wait for none that is slow.
    pub const SCAN: u8 = 2;
    /// Measure nothing, wait for one of those being measured, and send texts.
    pub const COLLECT: u8 = 3;
    /// Added by a standby. The station then goes on keeping samples for the first master.
    pub const BY_STANDBY: u8 = 0x80;
}

// The types of entry in a description.
const POINT: u8 = 1;
const COMMAND: u8 = 2;
// These stand where a value has its kind.
const TEXT: u8 = 5;
const PENDING: u8 = 0xff;
/// In a command's flags.
const IS_QUERY: u8 = 1;

/// All of a station's points and named commands.
#[derive(Default)]
pub struct Description {
    pub points: Vec<PointInfo>,
    pub commands: Vec<CommandInfo>,
}

impl Description {
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for point in &self.points {
            out = put_entry(out, POINT, &put_info(Vec::new(), point));
        }
        for command in &self.commands {
            out = put_entry(out, COMMAND, &put_command(Vec::new(), command));
        }
        out
    }

    /// The declarations have yet to be checked. What a later version adds is skipped.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let mut found = Self::default();
        while !fields.is_empty() {
            let entry_type = fields.u8()?;
            let length = fields.u32()?;
            let mut entry = Fields(fields.bytes(length as usize)?);
            match entry_type {
                POINT => found.points.push(take_info(&mut entry)?),
                COMMAND => found.commands.push(take_command(&mut entry)?),
                _ => {}
            }
            if found.points.len() > MAX_POINTS || found.commands.len() > MAX_COMMANDS {
                return Err(Malformed);
            }
        }
        Ok(found)
    }
}

/// Identifies an encoded description, or a text.
pub fn checksum(bytes: &[u8]) -> u32 {
    crc32(bytes)
}

/// What stands for `datum` where only a value can.
pub fn value_of(datum: &Datum) -> Value {
    match datum {
        Datum::Value(value) => *value,
        Datum::Text(text) => Value::Bits(checksum(text.as_bytes())),
    }
}

/// An entry has its length, so that a reader can skip what it does not know.
fn put_entry(out: Vec<u8>, entry_type: u8, entry: &[u8]) -> Vec<u8> {
    out.u8(entry_type).u32(entry.len() as u32).bytes(entry)
}

/// A count of up to 255, and that many items.
fn put_list<P: Put, T>(out: P, items: &[T], put_item: impl Fn(P, &T) -> P) -> P {
    let mut out = out.u8(items.len() as u8);
    for item in items {
        out = put_item(out, item);
    }
    out
}

fn take_list<T>(
    fields: &mut Fields<'_>,
    take_item: fn(&mut Fields<'_>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    let mut items = Vec::new();
    for _ in 0..fields.u8()? {
        items.push(take_item(fields)?);
    }
    Ok(items)
}

fn put_info<P: Put>(out: P, info: &PointInfo) -> P {
    let out = put_declaration(out, info.declaration())
        .u8(info.class as u8)
        .text(&info.description);
    put_list(out, &info.labels, |out, (number, label)| {
        out.u64(number.cast_unsigned()).text(label)
    })
}

fn take_info(fields: &mut Fields<'_>) -> Result<PointInfo, Malformed> {
    let mut info = PointInfo::from(take_declaration(fields)?);
    // A class of a later version is read as a plain value.
    info.class = match fields.u8()? {
        code if code == Class::Text as u8 => Class::Text,
        code if code == Class::Interlock as u8 => Class::Interlock,
        _ => Class::Plain,
    };
    info.description = fields.text()?.to_owned();
    info.labels = take_list(fields, |fields| {
        let number = fields.u64()?.cast_signed();
        let label = fields.text()?.to_owned();
        Ok((number, label))
    })?;
    Ok(info)
}

fn put_command<P: Put>(out: P, command: &CommandInfo) -> P {
    let out = out
        .text(&command.name)
        .text(&command.description)
        .u8(if command.is_query { IS_QUERY } else { 0 });
    let out = put_list(out, &command.arguments, |out, (argument, default)| {
        // A default travels as a list of none or one.
        put_list(put_info(out, argument), default.as_slice(), put_datum)
    });
    put_list(out, &command.results, put_info)
}

fn take_command(fields: &mut Fields<'_>) -> Result<CommandInfo, Malformed> {
    let name = fields.text()?;
    let description = fields.text()?;
    let mut command = CommandInfo::new(name).with_description(description);
    command.is_query = fields.u8()? & IS_QUERY != 0;
    command.arguments = take_list(fields, |fields| {
        let argument = take_info(fields)?;
        let default = take_list(fields, take_datum)?.pop();
        Ok((argument, default))
    })?;
    command.results = take_list(fields, take_info)?;
    Ok(command)
}

/// A text is cut to 255 bytes, so check it first.
pub fn put_datum<P: Put>(out: P, datum: &Datum) -> P {
    match datum {
        Datum::Value(value) => put_value(out, *value),
        Datum::Text(text) => out.u8(TEXT).text(text),
    }
}

pub fn take_datum(fields: &mut Fields<'_>) -> Result<Datum, Malformed> {
    if fields.0.first() != Some(&TEXT) {
        return take_value(fields).map(Datum::Value);
    }
    fields.u8()?;
    Ok(fields.text()?.into())
}

pub fn put_values<P: Put>(out: P, values: &Values) -> P {
    put_list(out, &values.0, |out, (name, datum)| {
        put_datum(out.text(name), datum)
    })
}

pub fn take_values(fields: &mut Fields<'_>) -> Result<Values, Malformed> {
    let values = take_list(fields, |fields| {
        let name = fields.text()?.to_owned();
        let datum = take_datum(fields)?;
        Ok((name, datum))
    })?;
    Ok(Values(values))
}

/// A reading, and the text that goes with it if that was asked for and there is one.
pub type Report = (Reading, Option<String>);

/// `None` is a point that is still being measured. With `text`, a failure's reason may be longer.
pub fn put_report<P: Put>(out: P, reading: Option<Result<Value, &str>>, text: Option<&str>) -> P {
    match (reading, text) {
        (None, _) => out.u8(PENDING),
        (Some(reading), None) => put_reading(out, reading),
        (Some(Ok(value)), Some(text)) => put_value(out, value).text(text),
        (Some(Err(reason)), Some(_)) => out.u8(FAILED).text(reason),
    }
}

pub fn take_report(
    fields: &mut Fields<'_>,
    point: &PointInfo,
    has_text: bool,
) -> Result<Option<Report>, Malformed> {
    let first = *fields.0.first().ok_or(Malformed)?;
    if first == PENDING {
        fields.u8()?;
        return Ok(None);
    }

    let reading = take_reading(fields, point.kind)?;
    if !has_text || first == FAILED {
        return Ok(Some((reading, None)));
    }
    // An empty text is a value of a text point. From any other point it means that there is none.
    let text = printable(fields.text()?);
    let is_present = point.class == Class::Text || !text.is_empty();
    Ok(Some((reading, is_present.then_some(text))))
}
