//! Instructions as bytes, free of I/O. Replies have the same format, and data frames are taken to.
//!
//! | Byte | Holds, from its highest bit |
//! | --- | --- |
//! | 0 | The begin bit, the toggle, 4 bits that count the optional bytes, and 2 bits of the code |
//! | 1 | The code's other 6 bits, and the card address's highest 2 |
//! | Optional | The rest of the card address, memory addresses A and B, and the data |
//! | Last | The XOR of all the others, if a checksum is in use |

use super::{Cards, Error};

/// The most data in one instruction.
pub const MAX_DATA: usize = 12;
/// Stands in a field that is only there because a later one is.
const STUFFING: u8 = 0xff;
/// The bytes that every instruction has.
const HEAD: usize = 2;
const BEGIN: u8 = 0x80;
const TOGGLE: u8 = 0x40;
/// The bits of the second byte that belong to the card address.
const HIGH_CARDS: u8 = 0x03;

/// An instruction. Fields that are left out are left off the wire, or stuffed if a later one is
/// there.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Instruction {
    /// Changes from each instruction to the next. The controller sets it.
    pub toggle: bool,
    /// What to do.
    pub code: u8,
    /// `None` addresses every card.
    pub cards: Option<Cards>,
    /// Memory addresses A and B, usually a row and a column.
    pub addresses: [Option<u8>; 2],
    /// Up to 12 bytes.
    pub data: Vec<u8>,
}

impl Instruction {
    /// The shortest instruction with this code, for every card.
    pub fn new(code: u8) -> Self {
        Self {
            code,
            ..Self::default()
        }
    }

    /// Addresses only these cards.
    pub fn to(self, cards: impl Into<Cards>) -> Self {
        Self {
            cards: Some(cards.into()),
            ..self
        }
    }

    /// Sets both memory addresses.
    pub fn at(self, address_a: u8, address_b: u8) -> Self {
        Self {
            addresses: [Some(address_a), Some(address_b)],
            ..self
        }
    }

    /// Sets the data.
    pub fn with_data(self, data: &[u8]) -> Self {
        Self {
            data: data.to_vec(),
            ..self
        }
    }

    /// The bytes, with the XOR of them all at the end if `checksum` is in use.
    ///
    /// # Errors
    ///
    /// [`Error::DataSize`] if it has over 12 bytes of data.
    pub fn encode(&self, checksum: bool) -> Result<Vec<u8>, Error> {
        if self.data.len() > MAX_DATA {
            return Err(Error::DataSize(self.data.len()));
        }
        let Cards(cards) = self.cards.unwrap_or(Cards::ALL);
        let [high_cards, low_cards] = cards.to_be_bytes();

        let mut optional = vec![self.cards.is_some().then_some(low_cards)];
        optional.extend(self.addresses);
        optional.extend(self.data.iter().copied().map(Some));
        while optional.last() == Some(&None) {
            optional.pop();
        }

        let toggle = if self.toggle { TOGGLE } else { 0 };
        let size = optional.len() as u8;
        let mut bytes = vec![
            BEGIN | toggle | (size << 2) | (self.code >> 6),
            (self.code << 2) | high_cards,
        ];
        bytes.extend(optional.into_iter().map(|field| field.unwrap_or(STUFFING)));
        if checksum {
            bytes.push(xor(&bytes));
        }
        Ok(bytes)
    }

    /// Reads exactly one instruction.
    ///
    /// # Errors
    ///
    /// [`Error::Length`] if there are more or fewer bytes than its size field says,
    /// [`Error::Framing`] if a bit that must be 1 is not, and [`Error::Checksum`].
    pub fn decode(bytes: &[u8], checksum: bool) -> Result<Self, Error> {
        let expected = bytes.first().map_or(HEAD, |first| length(*first, checksum));
        if bytes.len() != expected {
            return Err(Error::Length {
                expected,
                found: bytes.len(),
            });
        }
        let first = bytes[0];
        let second = bytes[1];
        let optional = &bytes[HEAD..expected - usize::from(checksum)];

        let high_cards = second & HIGH_CARDS;
        if first & BEGIN == 0 || (optional.is_empty() && high_cards != HIGH_CARDS) {
            return Err(Error::Framing);
        }
        if checksum && xor(bytes) != 0 {
            return Err(Error::Checksum);
        }

        let cards = optional
            .first()
            .map(|&low_cards| u16::from_be_bytes([high_cards, low_cards]));
        Ok(Self {
            toggle: first & TOGGLE != 0,
            code: (first << 6) | (second >> 2),
            cards: cards.map(Cards),
            addresses: [optional.get(1).copied(), optional.get(2).copied()],
            data: optional.get(3..).unwrap_or_default().to_vec(),
        })
    }

    /// The memory addresses as a card sees them, stuffed where they are left out.
    pub(super) fn stuffed_addresses(&self) -> [u8; 2] {
        self.addresses.map(|address| address.unwrap_or(STUFFING))
    }

    /// Whether all but the card address and the data are the same, as in a reply or a resend.
    pub(super) fn has_same_subject(&self, other: &Self) -> bool {
        self.toggle == other.toggle
            && self.code == other.code
            && self.stuffed_addresses() == other.stuffed_addresses()
    }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Of the whole instruction whose first byte this is.
fn length(first: u8, checksum: bool) -> usize {
    let size = (first >> 2) & 0x0f;
    HEAD + usize::from(size) + usize::from(checksum)
}

/// Finds instructions in a stream of bytes. It holds at most one.
#[derive(Debug)]
pub struct Decoder {
    checksum: bool,
    bytes: Vec<u8>,
}

impl Decoder {
    /// A decoder that waits for a byte with its begin bit set.
    pub fn new(checksum: bool) -> Self {
        Self {
            checksum,
            bytes: Vec::new(),
        }
    }

    /// Takes a byte, and returns what it completes.
    pub fn push(&mut self, byte: u8) -> Option<Result<Instruction, Error>> {
        if self.bytes.is_empty() && byte & BEGIN == 0 {
            return None;
        }
        self.bytes.push(byte);
        if self.bytes.len() < length(self.bytes[0], self.checksum) {
            return None;
        }
        let result = Instruction::decode(&self.bytes, self.checksum);
        self.bytes.clear();
        Some(result)
    }
}
