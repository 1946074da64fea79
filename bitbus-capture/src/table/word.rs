//! A column that holds all logic channels as one number, as Saleae's Logic 1 exports it.

use super::cells::bare;

const FEWEST_BITS: u32 = 16;

#[derive(Clone, Copy)]
pub struct WordColumn {
    pub place: usize,
    radix: u32,
    pub bits: u32,
}

impl WordColumn {
    /// It is the last of at most three, and its title or its digits show what it is.
    pub fn find(rows: &[Vec<&str>]) -> Option<Self> {
        let filled = |row: &Vec<&str>| row.iter().rposition(|cell| !bare(cell).is_empty());
        let (heading, body) = rows.split_at(rows.len() / 2);
        let place = filled(body.get(body.len() / 2)?).filter(|place| *place < 3)?;
        let cells = || {
            body.iter()
                .filter_map(|row| row.get(place))
                .map(|cell| bare(cell))
                .filter(|it| !it.is_empty())
        };
        let is_titled = |word: &str| {
            heading
                .iter()
                .take(20)
                .filter_map(|row| row.get(place))
                .any(|it| it.to_lowercase().contains(word))
        };
        let is_plainly_hex = |cell: &str| cell.parse::<f64>().is_err();
        let titled = [("[bin]", 2), ("[dec]", 10), ("hex", 16)]
            .into_iter()
            .find(|it| is_titled(it.0));
        let is_hex = || cells().filter(|cell| is_plainly_hex(cell)).count() * 10 > cells().count();
        let radix = titled.map(|it| it.1).or_else(|| is_hex().then_some(16))?;
        let word = Self {
            place,
            radix,
            bits: 0,
        };
        let values: Vec<u64> = cells().filter_map(|cell| word.read(cell)).collect();
        let widest = u64::BITS - values.iter().max()?.leading_zeros();
        let bits = widest.next_power_of_two().max(FEWEST_BITS);
        (values.len() * 20 > cells().count() * 19).then_some(Self { bits, ..word })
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
