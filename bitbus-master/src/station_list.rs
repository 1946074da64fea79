//! Reads a list of addresses, as people and spreadsheets write it.

use bitbus_core::ConfigError;
use bitbus_core::files::read_text;
use bitbus_sdlc::Address;
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;

/// The stations to poll, in order: the paper's STATIONS file.
///
/// Addresses and ranges are separated by commas, semicolons, bars, spaces or lines, as in
/// `1-10, 27`. `#` begins a comment. An address that stands twice counts once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StationList(Vec<Address>);

/// What is wrong with a list, and where.
struct Mistake {
    line: usize,
    problem: String,
}

impl StationList {
    /// Reads a file, in whatever encoding and line endings it was saved with.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, lists no station, or has something that is neither an address
    /// nor a range. The message names the line.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let in_file = |problem: String| ConfigError::new(format!("{}: {problem}", path.display()));
        let text = read_text(path).map_err(|error| in_file(error.to_string()))?;
        Self::parse(&text)
            .map_err(|Mistake { line, problem }| in_file(format!("line {line}: {problem}")))
    }

    /// The addresses in order.
    pub fn addresses(&self) -> &[Address] {
        &self.0
    }

    fn parse(text: &str) -> Result<Self, Mistake> {
        let mut list = Self::default();
        for (line, content) in (1..).zip(text.lines()) {
            let cells = normalise(content);
            // A spreadsheet may begin by naming its separator.
            if cells.starts_with("sep=") {
                continue;
            }
            for item in cells.split(is_separator).filter(|item| !item.is_empty()) {
                let range = parse_range(item).map_err(|problem| Mistake { line, problem })?;
                list.extend(Address::all().filter(|address| range.contains(address)));
            }
        }
        if list.0.is_empty() {
            let problem = "no station is listed: write addresses and ranges, as in 1-10,27";
            return Err(Mistake {
                line: 1,
                problem: problem.to_owned(),
            });
        }
        Ok(list)
    }
}

/// A line without its comment, and with each range written as `1-10`.
fn normalise(line: &str) -> String {
    let line = line.trim_start_matches([' ', '"', '\'']);
    let before_comment = line.split('#').next().unwrap_or_default();
    // Word processors change dashes, and people put spaces round them.
    let with_hyphens = before_comment
        .replace(['\u{2013}', '\u{2014}', '\u{2212}'], "-")
        .replace("..", "-");
    let parts: Vec<&str> = with_hyphens.split('-').map(str::trim).collect();
    parts.join("-")
}

fn is_separator(character: char) -> bool {
    const ZERO_WIDTH_SPACE: char = '\u{200b}';
    character.is_whitespace()
        || matches!(character, ',' | ';' | '|' | '"' | '\'' | ZERO_WIDTH_SPACE)
}

/// A single address is a range of one.
fn parse_range(item: &str) -> Result<RangeInclusive<Address>, String> {
    let (first, last) = match item.split_once('-') {
        Some((first, last)) if !first.is_empty() && !last.is_empty() => (first, last),
        _ => (item, item),
    };
    let parse_address = |text: &str| {
        text.parse::<Address>()
            .map_err(|error| format!("{error}, and # before a comment or heading"))
    };
    let first = parse_address(first)?;
    let last = parse_address(last)?;
    if first > last {
        return Err(format!(
            "the range {first}-{last} runs backwards: write {last}-{first}"
        ));
    }
    Ok(first..=last)
}

impl Extend<Address> for StationList {
    fn extend<I: IntoIterator<Item = Address>>(&mut self, addresses: I) {
        for address in addresses {
            if !self.0.contains(&address) {
                self.0.push(address);
            }
        }
    }
}

impl FromStr for StationList {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        Self::parse(text).map_err(|mistake| ConfigError::new(mistake.problem))
    }
}

impl IntoIterator for StationList {
    type Item = Address;
    type IntoIter = std::vec::IntoIter<Address>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
