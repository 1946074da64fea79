//! A station's description of itself, and the functions that use it, as they travel.
//! `docs/protocol.md` gives the layouts.
#![allow(missing_docs, reason = "pairs of conversions")]

use super::command::{CommandInfo, MAX_COMMANDS, Values};
use super::datum::Datum;
use super::declaration::MAX_POINTS;
use super::info::{Class, PointInfo, Reading};
use super::value::Value;
use super::wire::{put_declaration, put_reading, put_value};
use super::wire::{take_declaration, take_reading, take_value};
use crate::checksum::Crc32;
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

const POINT: u8 = 1;
const COMMAND: u8 = 2;
const FAILED: u8 = 0;
const TEXT: u8 = 5;
const PENDING: u8 = 0xff;

/// All of a station's points and named commands.
#[derive(Default)]
pub struct Description {
    pub points: Vec<PointInfo>,
    pub commands: Vec<CommandInfo>,
}

impl Description {
    pub fn encode(&self) -> Vec<u8> {
        let points = self
            .points
            .iter()
            .map(|point| (POINT, put_info(Vec::new(), point)));
        let commands = self
            .commands
            .iter()
            .map(|it| (COMMAND, put_command(Vec::new(), it)));
        let put = |out: Vec<u8>, (sort, entry): (u8, Vec<u8>)| {
            out.u8(sort).u32(entry.len() as u32).bytes(&entry)
        };
        points.chain(commands).fold(Vec::new(), put)
    }

    /// The declarations have yet to be checked. What a later version adds is skipped.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let (mut fields, mut found) = (Fields(bytes), Self::default());
        while !fields.is_empty() {
            let (sort, length) = (fields.u8()?, fields.u32()?);
            let mut entry = Fields(fields.bytes(length as usize)?);
            match sort {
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
    Crc32::new().bytes(bytes).finish()
}

/// What stands for `datum` where only a value can.
pub fn value_of(datum: &Datum) -> Value {
    match datum {
        Datum::Value(value) => *value,
        Datum::Text(text) => Value::Bits(checksum(text.as_bytes())),
    }
}

fn put_list<P: Put, T>(out: P, items: &[T], put: impl Fn(P, &T) -> P) -> P {
    items.iter().fold(out.u8(items.len() as u8), put)
}

fn take_list<T>(
    fields: &mut Fields<'_>,
    take: impl Fn(&mut Fields<'_>) -> Result<T, Malformed>,
) -> Result<Vec<T>, Malformed> {
    (0..fields.u8()?).map(|_| take(fields)).collect()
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
    let class = fields.u8()?;
    let known = [Class::Text, Class::Interlock]
        .into_iter()
        .find(|it| *it as u8 == class);
    info.class = known.unwrap_or(Class::Plain);
    info.description = fields.text()?.to_owned();
    info.labels = take_list(fields, |it| {
        Ok((it.u64()?.cast_signed(), it.text()?.to_owned()))
    })?;
    Ok(info)
}

fn put_command<P: Put>(out: P, command: &CommandInfo) -> P {
    let out = out
        .text(&command.name)
        .text(&command.description)
        .u8(command.is_query.into());
    let out = put_list(out, &command.arguments, |out, (argument, default)| {
        put_list(put_info(out, argument), default.as_slice(), put_datum)
    });
    put_list(out, &command.results, put_info)
}

fn take_command(fields: &mut Fields<'_>) -> Result<CommandInfo, Malformed> {
    let mut command = CommandInfo::new(fields.text()?).with_description(fields.text()?);
    command.is_query = fields.u8()? & 1 == 1;
    command.arguments = take_list(fields, |it| {
        Ok((take_info(it)?, take_list(it, take_datum)?.pop()))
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
    take_list(fields, |it| Ok((it.text()?.to_owned(), take_datum(it)?))).map(Values)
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
        return fields.u8().map(|_| None);
    }
    let reading = take_reading(fields, point.kind)?;
    let text = if has_text && first != FAILED {
        Some(printable(fields.text()?))
    } else {
        None
    };
    Ok(Some((
        reading,
        text.filter(|text| point.class == Class::Text || !text.is_empty()),
    )))
}
