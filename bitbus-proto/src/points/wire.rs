//! Points as they travel. `docs/protocol.md` gives the layouts.
#![allow(missing_docs, reason = "pairs of conversions")]

use super::{Kind, PointAddress, PointInfo, Reading, Value};
use crate::fields::{Fields, Malformed, Put};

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

pub fn put_value(out: Vec<u8>, value: Value) -> Vec<u8> {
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

pub fn put_reading(out: Vec<u8>, reading: &Reading) -> Vec<u8> {
    match reading {
        Ok(value) => put_value(out, *value),
        Err(reason) => {
            let end = (0..=reason.len().min(MAX_REASON))
                .rfind(|&end| reason.is_char_boundary(end))
                .unwrap_or(0);
            out.u8(FAILED).text(&reason[..end])
        }
    }
}

pub fn take_reading(fields: &mut Fields<'_>, expected: Kind) -> Result<Reading, Malformed> {
    if fields.0.first() == Some(&FAILED) {
        fields.u8()?;
        return Ok(Err(crate::printable(fields.text()?)));
    }
    match take_value(fields)? {
        value if value.kind() != expected => Err(Malformed),
        value if !value.as_f64().is_finite() => Ok(Err(format!("the value is {value}"))),
        value => Ok(Ok(value)),
    }
}

pub fn put_info(out: Vec<u8>, info: &PointInfo) -> Vec<u8> {
    let flags = (u8::from(info.writable) * WRITABLE)
        | info.range.map_or(0, |_| HAS_RANGE)
        | info.address.map_or(0, |_| HAS_ADDRESS);
    let out = out.text(&info.name).u8(info.kind as u8).text(&info.unit).u8(flags);
    let out = info.range.into_iter().flat_map(<[Value; 2]>::from).fold(out, put_value);
    info.address.into_iter().fold(out, |out, address| out.u16(address.get()))
}

/// The declaration has yet to be checked.
pub fn take_info(fields: &mut Fields<'_>) -> Result<PointInfo, Malformed> {
    let mut info = PointInfo::new(fields.text()?, kind(fields.u8()?)?);
    fields.text()?.clone_into(&mut info.unit);
    let flags = fields.u8()?;
    info.writable = flags & WRITABLE != 0;
    if flags & HAS_RANGE != 0 {
        info.range = Some((take_value(fields)?, take_value(fields)?));
    }
    if flags & HAS_ADDRESS != 0 {
        info.address = Some(PointAddress::new(fields.u16()?).map_err(|_| Malformed)?);
    }
    Ok(info)
}

/// Identifies a list of declarations, so that an index is never applied to another list.
pub fn fingerprint<'a>(points: impl Iterator<Item = &'a PointInfo>) -> u32 {
    crc32fast::hash(&points.fold(Vec::new(), put_info))
}
