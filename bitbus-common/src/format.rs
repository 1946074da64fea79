//! Versions of stored files.
//!
//! Most of them begin with a line such as `bitbus alarms 1`. A program reads its own version and
//! the earlier ones. It refuses a later one and leaves the file alone, since to treat it as damaged
//! would destroy what a newer program stored.

use core::fmt;

/// A kind of stored file, and the latest version of it that this program knows.
///
/// It is displayed as the file's first line, without the line's end.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    name: &'static str,
    version: u32,
}

/// A file has a later version than this program knows.
///
/// The message is meant to follow the file's name and a colon.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "its format is version {found}, and this program knows version {known}: use a newer bitbus"
)]
pub struct NewerFormat {
    found: u64,
    known: u32,
}

impl Format {
    /// The format whose first line is `bitbus NAME VERSION`.
    pub const fn new(name: &'static str, version: u32) -> Self {
        Self { name, version }
    }

    /// The version that this program writes.
    pub const fn version(self) -> u32 {
        self.version
    }

    /// Checks a version that is stored in some other way than as a first line.
    ///
    /// # Errors
    ///
    /// If `found` is later than this program's.
    pub fn check_version(self, found: u64) -> Result<u32, NewerFormat> {
        match u32::try_from(found) {
            Ok(version) if version <= self.version => Ok(version),
            _ => Err(NewerFormat {
                found,
                known: self.version,
            }),
        }
    }

    /// The version that a file's first line states, or `None` if it is no header of this format.
    ///
    /// # Errors
    ///
    /// If it states a later version than this program's.
    pub fn read_header(self, first_line: &str) -> Result<Option<u32>, NewerFormat> {
        let mut words = first_line.split_whitespace();
        if words.next() != Some("bitbus") || words.next() != Some(self.name) {
            return Ok(None);
        }
        match words.next().map(str::parse) {
            Some(Ok(found @ 1..)) => self.check_version(found).map(Some),
            _ => Ok(None),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "bitbus {} {}", self.name, self.version)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATE: Format = Format::new("state", 2);

    #[test]
    fn its_own_header_and_earlier_ones_are_read() {
        assert_eq!(STATE.to_string(), "bitbus state 2");
        assert_eq!(STATE.read_header("bitbus state 2\n"), Ok(Some(2)));
        assert_eq!(STATE.read_header("bitbus state 1\r\n"), Ok(Some(1)));
    }

    #[test]
    fn a_later_version_is_refused_with_the_remedy() {
        for header in ["bitbus state 3", "bitbus state 4294967298"] {
            let message = STATE.read_header(header).unwrap_err().to_string();
            assert!(message.ends_with("knows version 2: use a newer bitbus"));
        }
    }

    #[test]
    fn damage_is_not_taken_for_a_later_version() {
        let lines = [
            "",
            "bitbus state",
            "bitbus state 0",
            "bitbus state x",
            "bitbus key 3",
        ];
        for line in lines {
            assert_eq!(STATE.read_header(line), Ok(None), "{line}");
        }
    }
}
