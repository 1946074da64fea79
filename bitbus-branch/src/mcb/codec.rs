//! Messages and answers, free of I/O.

use super::Error;

const SYN: u8 = 0x16;
const ACK: u8 = 0x06;
const DC1: u8 = 0x11;
const DC2: u8 = 0x12;
const NAK: u8 = 0x15;
/// Is set in the address of a write.
const WRITE: u16 = 0x8000;

pub(super) const ADDRESS_COUNT: u16 = 0x8000;
/// The addresses below this set up the interfaces, two for each.
pub(super) const FIRST_DEVICE_ADDRESS: u16 = 256;
/// In words.
pub(super) const MESSAGE_LENGTH: usize = 5;

/// The sense of a byte's ninth bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// That of SYN and the acknowledgements, in the original scheme.
    Even,
    /// That of all else.
    Odd,
}

/// How a message's start is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// SYN and the acknowledgements have even parity, and all else odd.
    Original,
    /// All has odd parity, and SYN is known by its place: every fifth byte.
    Revised,
}

impl Scheme {
    /// SYN or an acknowledgement, as it is sent.
    fn code(self, byte: u8) -> Word {
        let parity = match self {
            Self::Original => Parity::Even,
            Self::Revised => Parity::Odd,
        };
        Word {
            byte,
            parity: Some(parity),
        }
    }

    fn expect_code(self, word: Word, byte: u8) -> Result<(), Error> {
        if word.byte != byte {
            return Err(Error::Garbled);
        }
        if !word.is(self.code(byte)) {
            return Err(Error::Parity);
        }
        Ok(())
    }
}

/// A byte on the bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Word {
    /// Its eight bits.
    pub byte: u8,
    /// `None` from a port that cannot tell.
    pub parity: Option<Parity>,
}

impl Word {
    /// Neither SYN nor sound data, so it ends an unfinished message without carrying it out.
    pub(super) const SPOILT: Self = Self {
        byte: 0,
        parity: Some(Parity::Even),
    };

    fn data(byte: u8) -> Self {
        Self {
            byte,
            parity: Some(Parity::Odd),
        }
    }

    fn is_sound_data(self) -> bool {
        self.parity != Some(Parity::Even)
    }

    /// Parity counts only if this word's is known.
    fn is(self, other: Self) -> bool {
        self.byte == other.byte && (self.parity.is_none() || self.parity == other.parity)
    }
}

/// The high byte comes first.
fn split(number: u16) -> [Word; 2] {
    number.to_be_bytes().map(Word::data)
}

/// `None` for a parity error.
fn join(high: Word, low: Word) -> Option<u16> {
    let is_sound = high.is_sound_data() && low.is_sound_data();
    is_sound.then_some(u16::from_be_bytes([high.byte, low.byte]))
}

/// What the controller asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// Reads the register with this address.
    Read(u16),
    /// Writes a value to the register with this address.
    Write(u16, u16),
}

impl Message {
    pub(super) fn address(self) -> u16 {
        match self {
            Self::Read(address) | Self::Write(address, _) => address,
        }
    }

    /// The five words: SYN, address and value.
    ///
    /// # Errors
    ///
    /// [`Error::BadAddress`] if the address has over 15 bits.
    pub fn encode(self, scheme: Scheme) -> Result<[Word; 5], Error> {
        if self.address() >= ADDRESS_COUNT {
            return Err(Error::BadAddress(self.address()));
        }
        let (address, value) = match self {
            Self::Read(address) => (address, 0),
            Self::Write(address, value) => (address | WRITE, value),
        };
        let [address_high, address_low] = split(address);
        let [value_high, value_low] = split(value);
        Ok([
            scheme.code(SYN),
            address_high,
            address_low,
            value_high,
            value_low,
        ])
    }

    /// Judges the answer so far: the value read or written, or `None` if more must come.
    pub fn judge(self, answer: &[Word], scheme: Scheme) -> Option<Result<u16, Error>> {
        let (first, rest) = answer.split_first()?;
        if let Err(error) = scheme.expect_code(*first, ACK) {
            return Some(Err(error));
        }
        match (self, rest) {
            (Self::Read(_), [high, low, ..]) => Some(join(*high, *low).ok_or(Error::Parity)),
            (Self::Write(_, value), [word, ..]) => Some(judge_write(*word, scheme).map(|()| value)),
            _ => None,
        }
    }
}

/// `word` is what follows ACK.
fn judge_write(word: Word, scheme: Scheme) -> Result<(), Error> {
    let refusal = match word.byte {
        NAK => Error::Nak,
        DC2 => Error::Dc2,
        _ => return scheme.expect_code(word, DC1),
    };
    // A refusal with a parity error may be a damaged DC1.
    scheme.expect_code(word, word.byte)?;
    Err(refusal)
}

/// What a device answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// ACK and the value that was read.
    Value(u16),
    /// ACK and DC1.
    Written,
    /// ACK and NAK.
    Nak,
    /// ACK and DC2.
    Dc2,
}

impl Answer {
    /// Its two or three words.
    pub fn encode(self, scheme: Scheme) -> Vec<Word> {
        let mut words = vec![scheme.code(ACK)];
        match self {
            Self::Value(value) => words.extend(split(value)),
            Self::Written => words.push(scheme.code(DC1)),
            Self::Nak => words.push(scheme.code(NAK)),
            Self::Dc2 => words.push(scheme.code(DC2)),
        }
        words
    }
}

/// What a device has heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    /// A whole message.
    Message(Message),
    /// A write to this address whose value has a parity error.
    BadValue(u16),
}

/// A device's side: finds the messages in the controller's words.
#[derive(Debug)]
pub struct Receiver {
    scheme: Scheme,
    /// The words after SYN, or `None` while SYN is awaited.
    words: Option<Vec<Word>>,
}

impl Receiver {
    /// A receiver that waits for SYN.
    pub fn new(scheme: Scheme) -> Self {
        Self {
            scheme,
            words: None,
        }
    }

    /// Takes a word, and returns what it completes. A message whose address has a parity error is
    /// dropped, or two devices might answer it.
    pub fn push(&mut self, word: Word) -> Option<Heard> {
        let is_unmistakable = self.scheme == Scheme::Original && word.parity.is_some();
        if word.is(self.scheme.code(SYN)) && (self.words.is_none() || is_unmistakable) {
            self.words = Some(Vec::new());
            return None;
        }
        let words = self.words.as_mut()?;
        words.push(word);
        let [address_high, address_low, value_high, value_low] = words[..] else {
            return None;
        };
        self.words = None;

        let address = join(address_high, address_low)?;
        if address & WRITE == 0 {
            return Some(Heard::Message(Message::Read(address)));
        }
        let address = address & !WRITE;
        match join(value_high, value_low) {
            Some(value) => Some(Heard::Message(Message::Write(address, value))),
            None => Some(Heard::BadValue(address)),
        }
    }
}
