//! Points as they travel. `docs/protocol.md` gives the layouts.
#![allow(missing_docs, reason = "pairs of conversions")]

use super::address::PointAddress;
use super::declaration::Declaration;
use super::value::{Kind, Value};
use crate::checksum::Crc32;
use crate::fields::{Fields, Malformed, Put};
use crate::text::cut_to;

/// Points in one read or one page of declarations, whose reply then always fits in a segment.
pub const BATCH: usize = 500;
const MAX_REASON: usize = 120;
const FAILED: u8 = 0;
const WRITABLE: u8 = 1;
const HAS_RANGE: u8 = 2;
const HAS_ADDRESS: u8 = 4;

fn kind(code: u8) -> Result<Kind, Malformed> {
    [Kind::Float, Kind::Integer, Kind::Boolean, Kind::Bits]
        .into_iter()
        .find(|kind| *kind as u8 == code)
        .ok_or(Malformed)
}

pub fn put_value<P: Put>(out: P, value: Value) -> P {
    let out = out.u8(value.kind() as u8);
    match value {
        Value::Float(number) => out.u64(number.to_bits()),
        Value::Integer(number) => out.u64(number.cast_unsigned()),
        Value::Boolean(on) => out.u8(on.into()),
        Value::Bits(bits) => out.u32(bits),
    }
}

pub fn take_value(fields: &mut Fields<'_>) -> Result<Value, Malformed> {
    Ok(match kind(fields.u8()?)? {
        Kind::Float => Value::Float(f64::from_bits(fields.u64()?)),
        Kind::Integer => Value::Integer(fields.u64()?.cast_signed()),
        Kind::Boolean => Value::Boolean(fields.u8()? != 0),
        Kind::Bits => Value::Bits(fields.u32()?),
    })
}

pub fn put_reading<P: Put>(out: P, reading: Result<Value, &str>) -> P {
    match reading {
        Ok(value) => put_value(out, value),
        Err(reason) => out.u8(FAILED).text(cut_to(reason, MAX_REASON)),
    }
}

#[cfg(feature = "alloc")]
pub fn take_reading(
    fields: &mut Fields<'_>,
    expected: Kind,
) -> Result<super::info::Reading, Malformed> {
    if fields.0.first() == Some(&FAILED) {
        fields.u8()?;
        return Ok(Err(crate::text::printable(fields.text()?)));
    }
    match take_value(fields)? {
        value if value.kind() != expected => Err(Malformed),
        value if !value.as_f64().is_finite() => Ok(Err(alloc::format!("the value is {value}"))),
        value => Ok(Ok(value)),
    }
}

pub fn put_declaration<P: Put>(out: P, point: Declaration<'_>) -> P {
    let flags = (u8::from(point.writable) * WRITABLE)
        | point.range.map_or(0, |_| HAS_RANGE)
        | point.address.map_or(0, |_| HAS_ADDRESS);
    let mut out = out
        .text(point.name)
        .u8(point.kind as u8)
        .text(point.unit)
        .u8(flags);
    if let Some((low, high)) = point.range {
        out = put_value(put_value(out, low), high);
    }
    point
        .address
        .into_iter()
        .fold(out, |out, address| out.u16(address.get()))
}

/// The declaration has yet to be checked.
pub fn take_declaration<'a>(fields: &mut Fields<'a>) -> Result<Declaration<'a>, Malformed> {
    let mut point = Declaration::new(fields.text()?, kind(fields.u8()?)?).unit(fields.text()?);
    let flags = fields.u8()?;
    point.writable = flags & WRITABLE != 0;
    if flags & HAS_RANGE != 0 {
        point.range = Some((take_value(fields)?, take_value(fields)?));
    }
    if flags & HAS_ADDRESS != 0 {
        point.address = Some(PointAddress::checked(fields.u16()?).ok_or(Malformed)?);
    }
    Ok(point)
}

/// Identifies a list of declarations, so that an index is never applied to another list.
pub fn fingerprint<'a>(points: impl Iterator<Item = Declaration<'a>>) -> u32 {
    points.fold(Crc32::new(), put_declaration).finish()
}
