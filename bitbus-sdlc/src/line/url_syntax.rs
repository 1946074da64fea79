//! The grammar that the URLs of lines and of instruments share: `SCHEME:PLACE?OPTION&OPTION`.
//!
//! This file takes a URL apart and reads its values. Which schemes and options exist is for the
//! caller to say: [`LineUrl`](super::LineUrl) for a line, and `bitbus-branch` for an instrument.
//!
//! - The `//` after the scheme is optional, and a `/` after the place is ignored.
//! - Case does not count in a scheme. Neither case, `_` nor `-` counts in an option's name or in a
//!   word or a rate that is its value. So `Flow=RTS-CTS` is `flow=rtscts`.
//! - Places and paths are taken as written. Nothing is percent-decoded, so that `COM3`,
//!   `\\.\COM10` and the names in `/dev/serial/by-id` need no escapes.

use crate::Timing;
use bitbus_common::duration::Written;
use std::time::Duration;

const MIN_BAUD: u32 = 50;

/// A URL that has been taken apart. `bitbus-branch` reads instruments' URLs with it.
#[derive(Debug)]
pub struct UrlParts<'a> {
    /// In lower case, and empty if there is none.
    pub scheme: String,
    /// A device, or `HOST:PORT`.
    pub place: &'a str,
    /// In the order written.
    pub options: Vec<UrlOption<'a>>,
}

impl<'a> UrlParts<'a> {
    /// Takes `text` apart. That cannot fail, since the caller judges the parts.
    pub fn split(text: &'a str) -> Self {
        let text = text.trim();
        let (target, query) = text.split_once('?').unwrap_or((text, ""));
        let (scheme, place) = target.split_once(':').unwrap_or(("", target));
        let place = place.strip_prefix("//").unwrap_or(place);
        let options = query
            .split('&')
            .filter(|option| !normalise(option).is_empty())
            .map(UrlOption::split);
        Self {
            scheme: scheme.to_ascii_lowercase(),
            place: place.trim_end_matches('/'),
            options: options.collect(),
        }
    }

    /// Whether the place is a host with a port from 1 to 65535.
    pub fn has_host_and_port(&self) -> bool {
        let Some((host, port)) = self.place.rsplit_once(':') else {
            return false;
        };
        !host.is_empty() && matches!(port.parse::<u16>(), Ok(1..))
    }
}

/// One `NAME` or `NAME=VALUE` of a URL. `bitbus-branch` reads instruments' options with it.
#[derive(Debug)]
pub struct UrlOption<'a> {
    /// For messages.
    pub written_name: &'a str,
    /// For matching: in lower case, without `_` or `-`. `baudrate` has become `baud`.
    pub name: String,
    /// As it was written, or `None` if there is no `=`.
    pub(super) value: Option<&'a str>,
}

impl<'a> UrlOption<'a> {
    fn split(text: &'a str) -> Self {
        let (written_name, value) = match text.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (text, None),
        };
        let mut name = normalise(written_name);
        // That is what pyserial calls it.
        if name == "baudrate" {
            name = "baud".to_owned();
        }
        Self {
            written_name,
            name,
            value,
        }
    }

    /// The value for matching: in lower case, without `_` or `-`. It is empty if there is none.
    pub fn word(&self) -> String {
        normalise(self.value.unwrap_or_default())
    }

    /// The value as a rate.
    ///
    /// # Errors
    ///
    /// If it is no whole number of at least 50. The message suggests the rate `example`.
    pub fn baud(&self, example: u32) -> Result<u32, String> {
        match self.word().parse() {
            Ok(baud @ MIN_BAUD..) => Ok(baud),
            _ => Err(format!(
                "baud needs a whole number of at least {MIN_BAUD}, as in baud={example}"
            )),
        }
    }

    /// Whether a switch is on. Its name alone turns it on.
    ///
    /// # Errors
    ///
    /// If its value is none of `true`, `on`, `yes`, `1` and their opposites.
    pub fn switch(&self) -> Result<bool, String> {
        let Some(value) = self.value else {
            return Ok(true);
        };
        match self.word().as_str() {
            "1" | "true" | "yes" | "on" => Ok(true),
            "0" | "false" | "no" | "off" => Ok(false),
            // Released versions take an instrument's `rs485=` as on. Other switches refuse an empty
            // value, so that an unset variable in `allow-remote=$REMOTE` opens nothing.
            "" if self.name == "rs485" => Ok(true),
            _ => {
                let name = self.written_name;
                Err(format!(
                    "{name} cannot be {value:?}: write {name} alone, or {name}=false"
                ))
            }
        }
    }

    /// The value as a time. A bare number is milliseconds, and adds to `warnings`, because it is
    /// seconds everywhere else.
    pub(super) fn duration(&self, warnings: &mut Vec<String>) -> Result<Duration, String> {
        let name = self.written_name;
        let invalid = || format!("{name} needs a time of at most 60s, as in {name}=10ms");

        let written = Written::parse(self.value.unwrap_or_default()).map_err(|_| invalid())?;
        let duration = written
            .to_duration(Duration::from_millis(1))
            .map_err(|_| invalid())?;
        if duration > Timing::LONGEST_DELAY {
            return Err(invalid());
        }

        if let Written::Bare(number) = written
            && !duration.is_zero()
        {
            warnings.push(format!(
                "{name}={number} in a line's URL means {number} milliseconds, though a bare number \
                 is seconds elsewhere: write {name}={number}ms, or {name}={number}s for seconds"
            ));
        }
        Ok(duration)
    }
}

fn normalise(text: &str) -> String {
    text.to_lowercase().replace(['_', '-'], "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_taken_as_written() {
        let cases = [
            ("serial:/dev/ttyUSB0", "/dev/ttyUSB0"),
            (" SERIAL:///dev/ttyUSB0/?baud=300 ", "/dev/ttyUSB0"),
            ("serial://COM3", "COM3"),
            (r"serial:\\.\COM10?rs485", r"\\.\COM10"),
            ("serial:by-id/A_b%20c-0:1", "by-id/A_b%20c-0:1"),
        ];
        for (text, place) in cases {
            let parts = UrlParts::split(text);
            assert_eq!(parts.scheme, "serial", "{text}");
            assert_eq!(parts.place, place, "{text}");
        }
    }

    #[test]
    fn a_port_is_from_1_to_65535() {
        for text in ["tcp://a:1", "tcp:a:65535/", "tcp://[::1]:502?baud=300"] {
            assert!(UrlParts::split(text).has_host_and_port(), "{text}");
        }
        for text in ["tcp://a", "tcp://:1", "tcp://a:0", "tcp://a:65536"] {
            assert!(!UrlParts::split(text).has_host_and_port(), "{text}");
        }
    }

    #[test]
    fn case_and_separators_do_not_count_in_options() {
        let parts = UrlParts::split("serial:x?Baud_Rate=115_200&&FLOW=RTS-CTS&");
        let [baud, flow] = &parts.options[..] else {
            panic!("{parts:?}");
        };
        assert_eq!(baud.name, "baud");
        assert_eq!(baud.baud(9600), Ok(115_200));
        assert_eq!(flow.name, "flow");
        assert_eq!(flow.word(), "rtscts");
    }

    #[test]
    fn a_switch_has_every_usual_spelling() {
        let switch = |value| UrlOption::split(&format!("rs485{value}")).switch();
        for value in ["", "=", "=1", "=true", "=Yes", "=ON"] {
            assert_eq!(switch(value), Ok(true), "{value}");
        }
        for value in ["=0", "=False", "=no", "=off"] {
            assert_eq!(switch(value), Ok(false), "{value}");
        }
        assert!(switch("=maybe").is_err());
        assert!(UrlOption::split("allow-remote=").switch().is_err());
    }

    #[test]
    fn only_a_bare_time_other_than_zero_gives_a_warning() {
        let cases = [
            ("timeout=2", 2000, 1),
            ("timeout=0.5", 500, 1),
            ("timeout=2ms", 2000, 0),
            ("timeout=2s", 2_000_000, 0),
            ("turnaround=0", 0, 0),
        ];
        for (text, microseconds, warning_count) in cases {
            let mut warnings = Vec::new();
            let duration = UrlOption::split(text).duration(&mut warnings);
            assert_eq!(duration, Ok(Duration::from_micros(microseconds)), "{text}");
            assert_eq!(warnings.len(), warning_count, "{text}");
        }
    }
}
