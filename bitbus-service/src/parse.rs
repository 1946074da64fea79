//! Values as people type them.

use std::time::{Duration, SystemTime};

pub use bitbus_config::duration;

/// Bytes given as hex.
#[derive(Clone, Default)]
pub struct Hex(pub Vec<u8>);

/// `0a0b`, `0A 0B`, `0a:0b` or `0x0a,0x0b`.
pub fn hex(text: &str) -> Result<Hex, String> {
    let groups = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',');
    let bytes = groups.map(|group| hex::decode(strip_hex_prefix(group).unwrap_or(group)));
    let bytes: Result<Vec<_>, _> = bytes.collect();
    bytes
        .map(|bytes| Hex(bytes.concat()))
        .map_err(|_| "write two hex digits for each byte, as in 01ff".to_owned())
}

/// Takes a zone such as `+01:00` off a time, and returns its minutes east.
fn split_zone(text: &str) -> Option<(&str, i32)> {
    let (time, zone) =
        text.split_at_checked(text.len().checked_sub(6).filter(|start| *start > 10)?)?;
    let (hours, minutes) = zone.strip_prefix(['+', '-'])?.split_once(':')?;
    let east = 60 * i32::from(hours.parse::<u8>().ok()?) + i32::from(minutes.parse::<u8>().ok()?);
    Some((time, if zone.starts_with('-') { -east } else { east }))
}

/// A date or a time, in UTC unless it has a zone, or how long ago.
pub fn time(text: &str) -> Result<SystemTime, String> {
    let text = text.trim();
    let ago = || {
        humantime::parse_duration(text)
            .ok()
            .and_then(|ago| SystemTime::now().checked_sub(ago))
    };
    let (local, east) = split_zone(text).unwrap_or((text.strip_suffix('Z').unwrap_or(text), 0));
    let shift = Duration::from_secs(60) * east.unsigned_abs();
    let given = ["", ":00", "T00:00:00"]
        .into_iter()
        .find_map(|rest| humantime::parse_rfc3339_weak(&format!("{local}{rest}")).ok())
        .and_then(|time| {
            if east < 0 {
                time.checked_add(shift)
            } else {
                time.checked_sub(shift)
            }
        });
    given.or_else(ago).ok_or_else(|| format!("{text:?} is not a time: write 2026-03-14, 2026-03-14T09:30:00Z in UTC, or how long ago, as in 2h"))
}

/// What follows `0x`, in either case.
pub fn strip_hex_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}
