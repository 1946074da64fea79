use bitbus_core::ConfigError;
use bitbus_core::files::read_text;
use bitbus_sdlc::Address;
use std::path::Path;
use std::str::FromStr;

/// The stations to poll, in order: the paper's STATIONS file.
///
/// Addresses and ranges are separated by commas, semicolons, bars, spaces or lines, as in
/// `1-10, 27`. `#` begins a comment. An address that stands twice counts once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StationList(Vec<Address>);

impl StationList {
    /// Reads a file, in whatever encoding and line endings it was saved with.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let in_file = |problem: String| ConfigError::new(format!("{}: {problem}", path.display()));
        let text = read_text(path).map_err(|error| in_file(error.to_string()))?;
        Self::parse(&text).map_err(|(line, problem)| in_file(format!("line {line}: {problem}")))
    }

    /// The addresses in order.
    pub fn addresses(&self) -> &[Address] {
        &self.0
    }

    fn parse(text: &str) -> Result<Self, (usize, String)> {
        let mut list = Self::default();
        for (number, line) in (1..).zip(text.lines()) {
            let cells = line
                .trim_start_matches([' ', '"', '\''])
                .split('#')
                .next()
                .unwrap_or_default();
            // Word processors change dashes, and people put spaces round them.
            let cells = cells
                .replace(['\u{2013}', '\u{2014}', '\u{2212}'], "-")
                .replace("..", "-");
            let cells = cells
                .split('-')
                .map(str::trim)
                .collect::<Vec<_>>()
                .join("-");
            if cells.starts_with("sep=") {
                continue;
            }
            let separates = |c: char| {
                c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"' | '\'' | '\u{200b}')
            };
            for item in cells.split(separates).filter(|item| !item.is_empty()) {
                list.extend(Self::range(item).map_err(|problem| (number, problem))?);
            }
        }
        if list.0.is_empty() {
            return Err((
                1,
                "no station is listed: write addresses and ranges, as in 1-10,27".to_owned(),
            ));
        }
        Ok(list)
    }

    fn range(item: &str) -> Result<impl Iterator<Item = Address>, String> {
        let (first, last) = item
            .split_once('-')
            .filter(|(a, b)| !a.is_empty() && !b.is_empty())
            .unwrap_or((item, item));
        let address = |text: &str| {
            text.parse::<Address>()
                .map_err(|error| format!("{error}, and # before a comment or heading"))
        };
        let (first, last) = (address(first)?, address(last)?);
        if first > last {
            return Err(format!(
                "the range {first}-{last} runs backwards: write {last}-{first}"
            ));
        }
        Ok(Address::all().filter(move |address| (first..=last).contains(address)))
    }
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
        Self::parse(text).map_err(|(_, problem)| ConfigError::new(problem))
    }
}

impl IntoIterator for StationList {
    type Item = Address;
    type IntoIter = std::vec::IntoIter<Address>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
