//! A column that holds all logic channels as one number, as Saleae's Logic 1 exports it.

use super::cells::bare;

const MIN_BITS: u32 = 16;
/// What its title may say of its radix.
const TITLES: [(&str, u32); 3] = [("[bin]", 2), ("[dec]", 10), ("hex", 16)];
const MAX_HEADING_ROWS: usize = 20;

#[derive(Clone, Copy)]
pub struct WordColumn {
    pub place: usize,
    radix: u32,
    pub bits: u32,
}

impl WordColumn {
    /// It is the last of at most three, and its title or its digits show what it is.
    pub fn find(rows: &[Vec<&str>]) -> Option<Self> {
        let (heading, body) = rows.split_at(rows.len() / 2);
        let typical_row = body.get(body.len() / 2)?;
        let place = typical_row
            .iter()
            .rposition(|cell| !bare(cell).is_empty())?;
        if place >= 3 {
            return None;
        }
        let cells: Vec<&str> = body
            .iter()
            .filter_map(|row| row.get(place))
            .map(|cell| bare(cell))
            .filter(|cell| !cell.is_empty())
            .collect();

        let radix = radix_in_title(heading, place).or_else(|| radix_of_digits(&cells))?;
        let mut word = Self {
            place,
            radix,
            bits: 0,
        };
        let values: Vec<u64> = cells.iter().filter_map(|cell| word.read(cell)).collect();
        let widest = u64::BITS - values.iter().max()?.leading_zeros();
        word.bits = widest.next_power_of_two().max(MIN_BITS);
        let nearly_all_are_words = values.len() * 20 > cells.len() * 19;
        nearly_all_are_words.then_some(word)
    }

    pub fn read(self, cell: &str) -> Option<u64> {
        let text = bare(cell)
            .split_whitespace()
            .collect::<String>()
            .to_ascii_lowercase();
        let prefix = if self.radix == 2 { "0b" } else { "0x" };
        u64::from_str_radix(text.strip_prefix(prefix).unwrap_or(&text), self.radix).ok()
    }
}

fn radix_in_title(heading: &[Vec<&str>], place: usize) -> Option<u32> {
    let titles = heading
        .iter()
        .take(MAX_HEADING_ROWS)
        .filter_map(|row| row.get(place));
    let says = |word: &str| {
        titles
            .clone()
            .any(|title| title.to_lowercase().contains(word))
    };
    let (_, radix) = TITLES.into_iter().find(|(word, _)| says(word))?;
    Some(radix)
}

/// Hexadecimal, if over a tenth of the cells are no decimal numbers.
fn radix_of_digits(cells: &[&str]) -> Option<u32> {
    let not_decimal = cells.iter().filter(|cell| cell.parse::<f64>().is_err());
    (not_decimal.count() * 10 > cells.len()).then_some(16)
}
