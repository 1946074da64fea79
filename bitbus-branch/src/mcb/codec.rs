//! Messages and answers, free of I/O.

use super::Error;

const SYN: u8 = 0x16;
const ACK: u8 = 0x06;
const DC1: u8 = 0x11;
const DC2: u8 = 0x12;
const NAK: u8 = 0x15;
const WRITE: u16 = 0x8000;

/// The sense of a byte's ninth bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Parity {
    Even,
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
    fn code(self, byte: u8) -> Word {
        Word {
            byte,
            parity: Some(if self == Self::Original {
                Parity::Even
            } else {
                Parity::Odd
            }),
        }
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

    fn is(self, other: Self) -> bool {
        self.byte == other.byte
            && self
                .parity
                .is_none_or(|parity| Some(parity) == other.parity)
    }
}

fn join(high: Word, low: Word) -> Option<u16> {
    (high.is_sound_data() && low.is_sound_data())
        .then_some(u16::from_be_bytes([high.byte, low.byte]))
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
    /// The five words: SYN, address and value.
    pub fn encode(self, scheme: Scheme) -> Result<[Word; 5], Error> {
        let (address, value) = match self {
            Self::Read(address) | Self::Write(address, _) if address >= WRITE => {
                return Err(Error::BadAddress(address));
            }
            Self::Read(address) => (address, 0),
            Self::Write(address, value) => (address | WRITE, value),
        };
        let [[a, b], [c, d]] = [address, value].map(|number| number.to_be_bytes().map(Word::data));
        Ok([scheme.code(SYN), a, b, c, d])
    }

    /// Judges the answer so far: the value read or written, or `None` if more must come.
    pub fn judge(self, answer: &[Word], scheme: Scheme) -> Option<Result<u16, Error>> {
        let code = |word: Word, byte: u8| match word.is(scheme.code(byte)) {
            true => Ok(()),
            false => Err(if word.byte == byte {
                Error::Parity
            } else {
                Error::Garbled
            }),
        };
        if let Err(error) = code(*answer.first()?, ACK) {
            return Some(Err(error));
        }
        Some(match (self, &answer[1..]) {
            (Self::Read(_), [high, low, ..]) => join(*high, *low).ok_or(Error::Parity),
            (Self::Write(..), [word, ..]) if word.byte == NAK => {
                code(*word, NAK).and(Err(Error::Nak))
            }
            (Self::Write(..), [word, ..]) if word.byte == DC2 => {
                code(*word, DC2).and(Err(Error::Dc2))
            }
            (Self::Write(_, value), [word, ..]) => code(*word, DC1).map(|()| value),
            _ => return None,
        })
    }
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
        let rest = match self {
            Self::Value(value) => value.to_be_bytes().map(Word::data).to_vec(),
            Self::Written => vec![scheme.code(DC1)],
            Self::Nak => vec![scheme.code(NAK)],
            Self::Dc2 => vec![scheme.code(DC2)],
        };
        [vec![scheme.code(ACK)], rest].concat()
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

    /// A message whose address has a parity error is dropped, or two devices might answer it.
    pub fn push(&mut self, word: Word) -> Option<Heard> {
        let is_unmistakable = self.scheme == Scheme::Original && word.parity.is_some();
        if word.is(self.scheme.code(SYN)) && (self.words.is_none() || is_unmistakable) {
            self.words = Some(Vec::new());
            return None;
        }
        self.words.as_mut()?.push(word);
        let [a, b, c, d] = self
            .words
            .take_if(|words| words.len() == 4)?
            .try_into()
            .ok()?;
        Some(match (join(a, b)?, join(c, d)) {
            (address, _) if address < WRITE => Heard::Message(Message::Read(address)),
            (address, Some(value)) => Heard::Message(Message::Write(address - WRITE, value)),
            (address, None) => Heard::BadValue(address - WRITE),
        })
    }
}
