//! Values as people type them, on the command line or in a request.

use crate::problem::Problem;
use std::time::{Duration, SystemTime};

/// Bytes given as hex.
#[derive(Clone, Default)]
pub struct Hex(pub Vec<u8>);

/// Reads `0a0b`, `0A 0B`, `0a:0b` or `0x0a,0x0b`.
///
/// # Errors
///
/// If a group has an odd number of digits, or anything but hex digits.
pub fn hex(text: &str) -> Result<Hex, String> {
    let is_separator =
        |character: char| character.is_whitespace() || matches!(character, ':' | ',');
    let mut bytes = Vec::new();
    for group in text.split(is_separator) {
        let digits = strip_hex_prefix(group).unwrap_or(group);
        let Ok(decoded) = hex::decode(digits) else {
            return Err("write two hex digits for each byte, as in 01ff".to_owned());
        };
        bytes.extend(decoded);
    }
    Ok(Hex(bytes))
}

/// As [`hex()`], where a mistake is a bad request.
pub(crate) fn hex_in_request(text: &str) -> Result<Vec<u8>, Problem> {
    let Hex(bytes) = hex(text).map_err(Problem::bad_request)?;
    Ok(bytes)
}

/// What follows `0x`, in either case.
pub fn strip_hex_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

/// Reads seconds, or a time with its unit. A mistake is a bad request.
pub(crate) fn duration_in_request(text: &str) -> Result<Duration, Problem> {
    bitbus_common::duration::parse(text).map_err(Problem::bad_request)
}

/// Reads a date or a time, in UTC unless it has a zone, or how long ago.
pub(crate) fn time(text: &str) -> Result<SystemTime, String> {
    let text = text.trim();
    absolute_time(text).or_else(|| time_ago(text)).ok_or_else(|| {
        format!(
            "{text:?} is not a time: write 2026-03-14, 2026-03-14T09:30:00Z in UTC, or how long ago, as in 2h"
        )
    })
}

fn absolute_time(text: &str) -> Option<SystemTime> {
    let Some((local, minutes_east)) = split_zone(text) else {
        return utc_time(text.strip_suffix('Z').unwrap_or(text));
    };
    let time = utc_time(local)?;
    let shift = Duration::from_secs(60) * minutes_east.unsigned_abs();
    if minutes_east < 0 {
        time.checked_add(shift)
    } else {
        time.checked_sub(shift)
    }
}

/// The seconds, or the whole time of day, may be left out.
fn utc_time(text: &str) -> Option<SystemTime> {
    ["", ":00", "T00:00:00"]
        .into_iter()
        .find_map(|left_out| humantime::parse_rfc3339_weak(&format!("{text}{left_out}")).ok())
}

/// Unlike a [`duration`], it may be years, and needs its unit: a bare 2026 is no time ago.
fn time_ago(text: &str) -> Option<SystemTime> {
    let ago = humantime::parse_duration(text).ok()?;
    SystemTime::now().checked_sub(ago)
}

/// Takes a zone such as `+01:00` off a time, and returns the rest and the zone's minutes east.
fn split_zone(text: &str) -> Option<(&str, i32)> {
    let zone_start = text.len().checked_sub("+hh:mm".len())?;
    if zone_start <= "yyyy-mm-dd".len() {
        return None;
    }
    let (time, zone) = text.split_at_checked(zone_start)?;
    let (hours, minutes) = zone.strip_prefix(['+', '-'])?.split_once(':')?;
    let hours: u8 = hours.parse().ok()?;
    let minutes: u8 = minutes.parse().ok()?;

    let offset = 60 * i32::from(hours) + i32::from(minutes);
    let minutes_east = if zone.starts_with('-') {
        -offset
    } else {
        offset
    };
    Some((time, minutes_east))
}
