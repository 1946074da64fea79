//! Points as they travel. `docs/protocol.md` gives the layouts.
//!
//! Each `take_` function reads what its `put_` function appends, and fails as [`Malformed`] on
//! anything else.
#![allow(missing_docs, reason = "pairs of conversions")]

use super::address::PointAddress;
use super::declaration::Declaration;
use super::value::{Kind, Value};
use crate::checksum::Crc32;
use crate::fields::{Fields, Malformed, Put};
use crate::text::cut_to;

/// Points in one read or one page of declarations, whose reply then always fits in a segment.
pub const BATCH: usize = 500;
/// The reason for a failed reading is cut to this.
const MAX_REASON_BYTES: usize = 120;
/// In place of a value's kind, says that a reason follows.
pub(super) const FAILED: u8 = 0;
// A declaration's flags.
const WRITABLE: u8 = 1;
const HAS_RANGE: u8 = 2;
const HAS_ADDRESS: u8 = 4;

fn take_kind(fields: &mut Fields<'_>) -> Result<Kind, Malformed> {
    let code = fields.u8()?;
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
    Ok(match take_kind(fields)? {
        Kind::Float => Value::Float(f64::from_bits(fields.u64()?)),
        Kind::Integer => Value::Integer(fields.u64()?.cast_signed()),
        Kind::Boolean => Value::Boolean(fields.u8()? != 0),
        Kind::Bits => Value::Bits(fields.u32()?),
    })
}

pub fn put_reading<P: Put>(out: P, reading: Result<Value, &str>) -> P {
    match reading {
        Ok(value) => put_value(out, value),
        Err(reason) => out.u8(FAILED).text(cut_to(reason, MAX_REASON_BYTES)),
    }
}

/// A value that is not finite becomes a failed reading. One of another kind is malformed.
#[cfg(feature = "alloc")]
pub fn take_reading(
    fields: &mut Fields<'_>,
    expected: Kind,
) -> Result<super::info::Reading, Malformed> {
    if fields.0.first() == Some(&FAILED) {
        fields.u8()?;
        return Ok(Err(crate::text::printable(fields.text()?)));
    }

    let value = take_value(fields)?;
    if value.kind() != expected {
        return Err(Malformed);
    }
    if !value.as_f64().is_finite() {
        return Ok(Err(alloc::format!("the value is {value}")));
    }
    Ok(Ok(value))
}

pub fn put_declaration<P: Put>(out: P, point: Declaration<'_>) -> P {
    let mut flags = 0;
    if point.writable {
        flags |= WRITABLE;
    }
    if point.range.is_some() {
        flags |= HAS_RANGE;
    }
    if point.address.is_some() {
        flags |= HAS_ADDRESS;
    }

    let mut out = out
        .text(point.name)
        .u8(point.kind as u8)
        .text(point.unit)
        .u8(flags);
    if let Some((low, high)) = point.range {
        out = put_value(out, low);
        out = put_value(out, high);
    }
    if let Some(address) = point.address {
        out = out.u16(address.get());
    }
    out
}

/// The declaration has yet to be checked.
pub fn take_declaration<'a>(fields: &mut Fields<'a>) -> Result<Declaration<'a>, Malformed> {
    let name = fields.text()?;
    let kind = take_kind(fields)?;
    let unit = fields.text()?;
    let flags = fields.u8()?;

    let mut point = Declaration::new(name, kind).unit(unit);
    point.writable = flags & WRITABLE != 0;
    if flags & HAS_RANGE != 0 {
        let low = take_value(fields)?;
        let high = take_value(fields)?;
        point.range = Some((low, high));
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
