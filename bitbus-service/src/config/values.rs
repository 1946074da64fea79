//! Values that check themselves as they are read, so that a mistake gets its line.

use bitbus::Address;
use bitbus::master::StationList;
use bitbus_config::{Parsed, parse};
use serde::de::{Deserialize, Deserializer};
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

const USUAL_PORT: u16 = 8149;
const MIN_TOKEN: usize = 16;

pub type Stations = Parsed<StationList>;

macro_rules! read_as_text {
    ($($name:ident),*) => {$(
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                parse(deserializer)
            }
        }
    )*};
}

read_as_text!(Name, Listen, Token);

/// A word that is safe in a path, a URL and a topic.
#[derive(Clone, PartialEq)]
pub struct Name(pub String);

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_word = text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
        match is_word && text.len() <= 32 && text.starts_with(|c: char| c.is_ascii_alphabetic()) {
            true => Ok(Self(text.to_owned())),
            false => Err("use up to 32 letters, digits, - and _, beginning with a letter"),
        }
    }
}

/// A name stands where an address, `LINE:ADDRESS` or `@ADDRESS` may, and as a step of a URL's path,
/// so it must pass for none of those. `others` are the names given so far, on any line.
pub fn check_station_name<'a>(
    name: &str,
    mut others: impl Iterator<Item = &'a String>,
) -> Result<(), &'static str> {
    if name.parse::<Address>().is_ok()
        || !(1..=64).contains(&name.len())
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
        Self((Ipv4Addr::LOCALHOST, USUAL_PORT).into())
    }
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim_start_matches("http://").trim_end_matches('/');
        let port = text
            .trim_start_matches("localhost")
            .trim_start_matches(':')
            .parse::<u16>();
        let address = port
            .map(|port| (Ipv4Addr::LOCALHOST, port).into())
            .or_else(|_| text.parse());
        address
            .map(Self)
            .map_err(|_| "write an IP address and a port, as in 127.0.0.1:8149")
    }
}

/// A secret that a client presents.
#[derive(Clone, PartialEq, Eq)]
pub struct Token(pub String);

impl FromStr for Token {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (MIN_TOKEN..=256).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_graphic())
        {
            true => Ok(Self(text.to_owned())),
            false => Err(
                "a token needs 16 to 256 ASCII characters and no spaces: make one with `openssl rand -hex 16`",
            ),
        }
    }
}
