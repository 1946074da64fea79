//! Values that the file and the command line both take, and that check themselves when parsed.

use bitbus::Address;
use bitbus_config::Entry;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::str::FromStr;

const DEFAULT_PORT: u16 = 8149;
const TOKEN_LENGTHS: RangeInclusive<usize> = 16..=256;
const MAX_WORD_LENGTH: usize = 32;
/// In bytes, of the name of a station, a notifier or a forward.
pub(super) const MAX_NAME_LENGTH: usize = 64;

/// A key that the user chooses, such as a port's name. Like every other key of the file it is read
/// in lower case and with `_` for `-`, but it keeps its spaces.
pub(super) fn folded_key(entry: &Entry) -> String {
    entry.key.to_lowercase().replace('-', "_")
}

/// A word that is safe in a path, a URL and a topic.
#[derive(Clone, PartialEq)]
pub struct Name(pub String);

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_allowed =
            |character: char| character.is_ascii_alphanumeric() || "-_".contains(character);
        let begins_with_letter = text.starts_with(|first: char| first.is_ascii_alphabetic());
        if !begins_with_letter || text.len() > MAX_WORD_LENGTH || !text.chars().all(is_allowed) {
            return Err("use up to 32 letters, digits, - and _, beginning with a letter");
        }
        Ok(Self(text.to_owned()))
    }
}

/// Checks a station's name.
///
/// A name stands where an address, `LINE:ADDRESS` or `@ADDRESS` may, and as a step of a URL's path,
/// so it must pass for none of those. `others` are the names given so far, on any line.
pub fn check_station_name<'a>(
    name: &str,
    mut others: impl Iterator<Item = &'a String>,
) -> Result<(), &'static str> {
    if name.parse::<Address>().is_ok()
        || !(1..=MAX_NAME_LENGTH).contains(&name.len())
        || name.contains([':', '/'])
        || name.starts_with(['@', '.'])
    {
        Err(
            "a station's name needs 1 to 64 bytes, no : or /, no @ or dot first, and must not be a number",
        )
    } else if others.any(|other| other.eq_ignore_ascii_case(name)) {
        Err("another station has this name: choose another")
    } else {
        Ok(())
    }
}

/// Where HTTP is served. A port alone is on loopback.
#[derive(Clone, Copy, PartialEq)]
pub struct Listen(pub SocketAddr);

impl Default for Listen {
    fn default() -> Self {
        Self((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into())
    }
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim_start_matches("http://").trim_end_matches('/');
        let port = text.trim_start_matches("localhost").trim_start_matches(':');
        if let Ok(port) = port.parse::<u16>() {
            return Ok(Self((Ipv4Addr::LOCALHOST, port).into()));
        }
        match text.parse() {
            Ok(address) => Ok(Self(address)),
            Err(_) => Err("write an IP address and a port, as in 127.0.0.1:8149"),
        }
    }
}

/// A secret that a client presents.
#[derive(Clone, PartialEq, Eq)]
pub struct Token(pub String);

impl FromStr for Token {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_printable = text.bytes().all(|byte| byte.is_ascii_graphic());
        if !is_printable || !TOKEN_LENGTHS.contains(&text.len()) {
            return Err("a token needs 16 to 256 ASCII characters and no spaces: \
                        make one with `openssl rand -hex 16`");
        }
        Ok(Self(text.to_owned()))
    }
}
