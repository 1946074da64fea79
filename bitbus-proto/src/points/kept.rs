//! The samples that a station keeps while it is not scanned, as they travel and as it stores them.
//! `docs/protocol.md` gives the layouts. Times are microseconds since 1970.
#![allow(missing_docs, reason = "pairs of conversions")]

use super::datum::Datum;
use super::declaration::{Declaration, MAX_POINTS};
use super::described::{put_datum, take_datum};
use super::info::{Class, PointInfo};
use super::wire::{put_declaration, take_declaration};
use crate::fields::{Fields, Malformed, Put};
use crate::text::printable;
use alloc::vec::Vec;
use core::time::Duration;

/// A page is closed once it has this many bytes.
pub const PAGE: usize = 32 << 10;

/// The first argument of [`KEPT_SAMPLES`](crate::service::KEPT_SAMPLES).
pub mod operation {
    /// Say how often each point is scanned, and ask whether there are pages.
    pub const PLAN: u8 = 0;
    /// Free a page, and ask for the oldest that is left.
    pub const FETCH: u8 = 1;
}

const TIME: u8 = 1;
const GUESSED_TIME: u8 = 2;
const POINT: u8 = 3;
const SAMPLE: u8 = 4;
/// Added to `SAMPLE`.
const WAS_SENT: u8 = 1;
const HAS_FAILED: u8 = 2;

pub struct Plan {
    pub fingerprint: u32,
    /// The master's, for a station that has no better.
    pub time: i64,
    /// Of each point, in the order of the description.
    pub periods: Vec<Duration>,
}

fn put_period<P: Put>(out: P, period: Duration) -> P {
    out.u32(period.as_millis().try_into().unwrap_or(u32::MAX))
}

fn take_period(fields: &mut Fields<'_>) -> Result<Duration, Malformed> {
    Ok(Duration::from_millis(fields.u32()?.max(1).into()))
}

impl Plan {
    pub fn put<P: Put>(&self, out: P) -> P {
        let out = out.u32(self.fingerprint).u64(self.time.cast_unsigned());
        self.periods.chunk_by(PartialEq::eq).fold(out, |out, run| {
            put_period(out.u16(run.len() as u16), run[0])
        })
    }

    pub fn take(fields: &mut Fields<'_>) -> Result<Self, Malformed> {
        let fingerprint = fields.u32()?;
        let time = fields.u64()?.cast_signed();
        let mut periods = Vec::new();
        while !fields.is_empty() {
            let count = periods.len() + usize::from(fields.u16()?);
            if count > MAX_POINTS {
                return Err(Malformed);
            }
            periods.resize(count, take_period(fields)?);
        }
        Ok(Self {
            fingerprint,
            time,
            periods,
        })
    }
}

pub struct Page<'a> {
    /// Never 0.
    pub number: u64,
    /// Earlier ones were dropped for lack of room.
    pub follows_loss: bool,
    /// What must be added to each guessed time.
    pub correction: i64,
    pub entries: &'a [u8],
}

impl<'a> Page<'a> {
    pub fn put<P: Put>(&self, out: P) -> P {
        out.u64(self.number)
            .u8(self.follows_loss.into())
            .u64(self.correction.cast_unsigned())
            .bytes(self.entries)
    }

    pub fn take(fields: &mut Fields<'a>) -> Result<Self, Malformed> {
        let number = fields.u64()?;
        let flags = fields.u8()?;
        let correction = fields.u64()?.cast_signed();
        Ok(Self {
            number,
            follows_loss: flags & 1 == 1,
            correction,
            entries: fields.rest(),
        })
    }
}

/// It holds for the samples after it.
pub fn put_time<P: Put>(out: P, time: i64, is_guessed: bool) -> P {
    out.u8(if is_guessed { GUESSED_TIME } else { TIME })
        .u64(time.cast_unsigned())
}

/// A page numbers its points from 0 as they come, so it can be read whatever the station has now.
pub fn put_point<P: Put>(out: P, point: &PointInfo, period: Duration) -> P {
    let declaration = Declaration::new(&point.name, point.kind).unit(&point.unit);
    put_period(
        put_declaration(out.u8(POINT), declaration).u8((point.class == Class::Text).into()),
        period,
    )
}

pub fn put_sample<P: Put>(out: P, point: u16, datum: Option<&Datum>, was_sent: bool) -> P {
    let out = out
        .u8(SAMPLE + WAS_SENT * u8::from(was_sent) + HAS_FAILED * u8::from(datum.is_none()))
        .u16(point);
    datum.into_iter().fold(out, put_datum)
}

pub struct KeptPoint {
    pub info: PointInfo,
    pub period: Duration,
    pub samples: Vec<KeptSample>,
}

pub struct KeptSample {
    pub time: i64,
    /// `None` if the point had no value.
    pub datum: Option<Datum>,
    /// It answered a scan, though the master may not have stored it.
    pub was_sent: bool,
}

/// All that can be read, and whether that was all.
pub fn read_entries(entries: &[u8], correction: i64) -> (Vec<KeptPoint>, bool) {
    let mut fields = Fields(entries);
    let mut points = Vec::new();
    let mut time = None;
    while !fields.is_empty() {
        if take_entry(&mut fields, correction, &mut time, &mut points).is_err() {
            return (points, false);
        }
    }
    (points, true)
}

fn take_entry(
    fields: &mut Fields<'_>,
    correction: i64,
    time: &mut Option<i64>,
    points: &mut Vec<KeptPoint>,
) -> Result<(), Malformed> {
    match fields.u8()? {
        TIME => *time = Some(fields.u64()?.cast_signed()),
        GUESSED_TIME => *time = Some(fields.u64()?.cast_signed().saturating_add(correction)),
        POINT => {
            let mut info = PointInfo::from(take_declaration(fields)?);
            info.class = if fields.u8()? == 1 {
                Class::Text
            } else {
                Class::Plain
            };
            info.check().map_err(|_| Malformed)?;
            points.push(KeptPoint {
                info,
                period: take_period(fields)?,
                samples: Vec::new(),
            });
        }
        tag if tag & !(WAS_SENT | HAS_FAILED) == SAMPLE => {
            let point = points
                .get_mut(usize::from(fields.u16()?))
                .ok_or(Malformed)?;
            let datum = match (
                (tag & HAS_FAILED == 0)
                    .then(|| take_datum(fields))
                    .transpose()?,
                point.info.class,
            ) {
                (None, _) => None,
                (Some(Datum::Text(text)), Class::Text) => Some(Datum::Text(printable(&text))),
                (Some(Datum::Value(value)), Class::Plain) if value.kind() == point.info.kind => {
                    value.as_f64().is_finite().then_some(Datum::Value(value))
                }
                _ => return Err(Malformed),
            };
            let time = time.filter(|time| *time >= 0).ok_or(Malformed)?;
            point.samples.push(KeptSample {
                time,
                datum,
                was_sent: tag & WAS_SENT != 0,
            });
        }
        _ => return Err(Malformed),
    }
    Ok(())
}
