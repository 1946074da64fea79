//! Instructions as bytes, free of I/O. Replies have the same format, and data frames are taken to.

use super::{Cards, Error};

/// The most data in one instruction.
pub const MAX_DATA: usize = 12;
/// Stands in a field that is only there because a later one is.
const STUFFING: u8 = 0xff;
/// The begin bit, the toggle, the size, the code, and the card address's first two bits.
const HEAD: usize = 2;

/// An instruction. Fields that are left out are left off the wire, or stuffed if a later one is there.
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
    pub fn at(self, a: u8, b: u8) -> Self {
        Self {
            addresses: [Some(a), Some(b)],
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
    pub fn encode(&self, checksum: bool) -> Result<Vec<u8>, Error> {
        if self.data.len() > MAX_DATA {
            return Err(Error::DataSize(self.data.len()));
        }
        let [high, low] = self.cards.unwrap_or(Cards::ALL).0.to_be_bytes();
        let optional = [
            self.cards.map(|_| low),
            self.addresses[0],
            self.addresses[1],
        ]
        .into_iter()
        .chain(self.data.iter().copied().map(Some));
        let mut optional: Vec<_> = optional.collect();
        optional.truncate(
            optional
                .iter()
                .rposition(Option::is_some)
                .map_or(0, |last| last + 1),
        );
        let first =
            0x80 | u8::from(self.toggle) << 6 | (optional.len() as u8) << 2 | self.code >> 6;
        let mut bytes = vec![first, self.code << 2 | high];
        bytes.extend(optional.into_iter().map(|field| field.unwrap_or(STUFFING)));
        bytes.extend(checksum.then(|| xor(&bytes)));
        Ok(bytes)
    }

    /// Reads exactly one instruction.
    pub fn decode(bytes: &[u8], checksum: bool) -> Result<Self, Error> {
        let expected = bytes.first().map_or(HEAD, |first| length(*first, checksum));
        let (&[first, second], optional) = bytes
            .split_first_chunk()
            .filter(|_| bytes.len() == expected)
            .ok_or(Error::Length {
                expected,
                found: bytes.len(),
            })?;
        let optional = &optional[..optional.len() - usize::from(checksum)];
        if first < 0x80 || (optional.is_empty() && second & 3 != 3) {
            return Err(Error::Framing);
        } else if checksum && xor(bytes) != 0 {
            return Err(Error::Checksum);
        }
        Ok(Self {
            toggle: first & 0x40 != 0,
            code: first << 6 | second >> 2,
            cards: optional
                .first()
                .map(|low| Cards(u16::from_be_bytes([second & 3, *low]))),
            addresses: [optional.get(1).copied(), optional.get(2).copied()],
            data: optional.get(3..).unwrap_or_default().to_vec(),
        })
    }

    /// The memory addresses as a card sees them, stuffed where they are left out.
    pub(super) fn place(&self) -> [u8; 2] {
        self.addresses.map(|address| address.unwrap_or(STUFFING))
    }

    /// Whether all but the card address and the data are the same, as in a reply or a resend.
    pub(super) fn is_about_the_same(&self, other: &Self) -> bool {
        (self.toggle, self.code, self.place()) == (other.toggle, other.code, other.place())
    }
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

fn length(first: u8, checksum: bool) -> usize {
    HEAD + usize::from(first >> 2 & 0x0f) + usize::from(checksum)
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
        self.bytes
            .extend((byte >= 0x80 || !self.bytes.is_empty()).then_some(byte));
        (self.bytes.len() == length(*self.bytes.first()?, self.checksum))
            .then(|| Instruction::decode(&std::mem::take(&mut self.bytes), self.checksum))
    }
}
