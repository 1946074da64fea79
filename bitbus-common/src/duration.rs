//! A length of time as users write it: in a file, a flag, a URL or a query.
//!
//! There is one grammar. A time has a unit, as in `100ms`, `1.5s` or `1h 30m`, or is a bare
//! number. A bare number is seconds, except among a URL's options. Released programs read it as
//! milliseconds there, so [`Written`] tells the two apart and lets that caller warn.

use std::time::Duration;

/// The longest time that can be written. It can safely be added to any instant.
pub const MAX: Duration = Duration::from_secs(366 * 24 * 3600);

/// The text is no time, or too long a one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("write seconds, or a time such as 100ms or 2m, of at most a year")]
pub struct InvalidDuration;

/// A time as it was written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Written {
    /// A number with no unit.
    Bare(f64),
    /// A time with its unit.
    WithUnit(Duration),
}

impl Written {
    /// Reads `text`, whatever space is around it.
    ///
    /// # Errors
    ///
    /// If it is neither a number nor a time with a unit.
    pub fn parse(text: &str) -> Result<Self, InvalidDuration> {
        let text = text.trim();
        if let Ok(number) = text.parse() {
            return Ok(Self::Bare(number));
        }
        let duration = humantime::parse_duration(text).map_err(|_| InvalidDuration)?;
        Ok(Self::WithUnit(duration))
    }

    /// The time, where a bare number counts `bare_unit`s.
    ///
    /// # Errors
    ///
    /// If it is negative, not finite or longer than [`MAX`].
    pub fn to_duration(self, bare_unit: Duration) -> Result<Duration, InvalidDuration> {
        let duration = match self {
            Self::Bare(number) => Duration::try_from_secs_f64(number * bare_unit.as_secs_f64())
                .map_err(|_| InvalidDuration)?,
            Self::WithUnit(duration) => duration,
        };
        if duration > MAX {
            return Err(InvalidDuration);
        }
        Ok(duration)
    }
}

/// Reads a number of seconds, or a time with its unit.
///
/// # Errors
///
/// If `text` is neither, or is longer than [`MAX`].
pub fn parse(text: &str) -> Result<Duration, InvalidDuration> {
    Written::parse(text)?.to_duration(Duration::from_secs(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_and_units_are_read() {
        let cases = [
            ("2", 2000),
            (" 0.25 ", 250),
            ("100ms", 100),
            ("1.5s", 1500),
            ("1m 30s", 90_000),
        ];
        for (text, milliseconds) in cases {
            assert_eq!(
                parse(text),
                Ok(Duration::from_millis(milliseconds)),
                "{text}"
            );
        }
    }

    #[test]
    fn what_is_no_usable_time_is_refused() {
        for text in [
            "",
            "soon",
            "-1",
            "nan",
            "inf",
            "1e300",
            "2years",
            "5 parsecs",
        ] {
            assert_eq!(parse(text), Err(InvalidDuration), "{text}");
        }
    }

    #[test]
    fn only_a_bare_number_takes_the_given_unit() {
        let in_url = |text| Written::parse(text)?.to_duration(Duration::from_millis(1));
        assert_eq!(in_url("80"), Ok(Duration::from_millis(80)));
        assert_eq!(in_url("2s"), Ok(Duration::from_secs(2)));
    }
}
