//! Values that check themselves as they are read, so that a mistake gets its line.

use serde::de::{self, Deserialize, Deserializer, SeqAccess, Visitor};
use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

/// Reads text, a number or a list of them as the text that a user would type.
struct AsText;

impl<'de> Visitor<'de> for AsText {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text in quotes, or a number")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.trim().to_owned())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<String, A::Error> {
        let items = std::iter::from_fn(|| items.next_element::<Parsed<String>>().transpose());
        Ok(items
            .map(|item| item.map(|item| item.0))
            .collect::<Result<Vec<_>, _>>()?
            .join(","))
    }
}

pub fn parse<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<T, D::Error> {
    deserializer
        .deserialize_any(AsText)?
        .parse()
        .map_err(de::Error::custom)
}

/// Anything that the command line takes too.
pub struct Parsed<T>(pub T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse(deserializer).map(Self)
    }
}

/// Seconds, or a time with its unit.
#[derive(Clone, Copy)]
pub struct Time(pub Duration);

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        duration(text).map(Self)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse(deserializer)
    }
}

/// A number of seconds, or a time with its unit.
pub fn duration(text: &str) -> Result<Duration, String> {
    let seconds = text
        .trim()
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .or_else(|| humantime::parse_duration(text.trim()).ok())
        .filter(|duration| *duration <= LONGEST)
        .ok_or_else(|| "write seconds, or a time such as 100ms or 2m, of at most a year".to_owned())
}
