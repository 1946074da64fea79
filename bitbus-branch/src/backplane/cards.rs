//! The cards of a subrack, and sets of them as an instruction addresses them.

use std::fmt;

/// A card of a subrack. Its value is its bit in the card address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the document's own names")]
pub enum Card {
    Psc = 9,
    Cc = 8,
    Ac = 7,
    Rc0 = 6,
    Rc1 = 5,
    Rc2 = 4,
    Rc3 = 3,
    Bc0 = 2,
    Bc1 = 1,
    Bc2 = 0,
}

impl Card {
    fn mask(self) -> u16 {
        1 << self as u16
    }
}

impl fmt::Display for Card {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_uppercase())
    }
}

/// A set of cards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cards(pub(super) u16);

impl Cards {
    /// All ten.
    pub const ALL: Self = Self(0x3ff);

    /// Whether `card` is among them.
    pub fn contains(self, card: Card) -> bool {
        self.0 & card.mask() != 0
    }

    /// Whether there is none.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The cards, from the highest bit down.
    pub fn iter(self) -> impl Iterator<Item = Card> {
        use Card::*;
        [Psc, Cc, Ac, Rc0, Rc1, Rc2, Rc3, Bc0, Bc1, Bc2]
            .into_iter()
            .filter(move |card| self.contains(*card))
    }
}

impl FromIterator<Card> for Cards {
    fn from_iter<I: IntoIterator<Item = Card>>(cards: I) -> Self {
        Self(cards.into_iter().fold(0, |mask, card| mask | card.mask()))
    }
}

impl<const N: usize> From<[Card; N]> for Cards {
    fn from(cards: [Card; N]) -> Self {
        cards.into_iter().collect()
    }
}

impl fmt::Display for Cards {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<String> = self.iter().map(|card| card.to_string()).collect();
        f.write_str(&names.join(", "))
    }
}
