//! What the decoders of both encodings give: a frame, or damaged bytes.

use crate::frame::{Frame, MAX_BODY, fcs};
use arrayvec::ArrayVec;
use core::fmt;

/// What a decoder found between two flags.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decoded {
    /// A frame whose FCS is right.
    Frame(Frame),
    /// Anything else.
    Damaged(Damaged),
}

impl Decoded {
    /// Judges the bytes between two flags.
    #[cfg(feature = "alloc")]
    pub(crate) fn from_body(body: &[u8]) -> Self {
        let mut frame = Frame::blank();
        match read_body(body, &mut frame) {
            Ok(()) => Self::Frame(frame),
            Err(damage) => Self::damaged(damage, body),
        }
    }

    pub(crate) fn damaged(damage: Damage, bytes: &[u8]) -> Self {
        Self::Damaged(Damaged::new(damage, bytes))
    }
}

/// Fills `frame` from the bytes between two flags, if they are one.
pub(crate) fn read_body(body: &[u8], frame: &mut Frame) -> Result<(), Damage> {
    let [address, control, info @ .., low, high] = body else {
        return Err(Damage::TooShort);
    };
    let checked = &body[..body.len() - 2];
    if fcs(checked) != u16::from_le_bytes([*low, *high]) {
        return Err(Damage::BadFcs);
    }
    frame
        .assign(*address, *control, info)
        .map_err(|_| Damage::TooLong)
}

/// Why some bytes are not a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Damage {
    /// The FCS does not match.
    BadFcs,
    /// Too few bytes for address, control and FCS.
    TooShort,
    /// No closing flag came within the longest frame.
    TooLong,
    /// An abort sequence ended it, or it was not a whole number of bytes.
    Broken,
    /// No opening flag came before it.
    Unframed,
    /// An adapter says that the FCS did not match, and has left it out of the bytes.
    Reported,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadFcs | Self::Reported => "bad FCS",
            Self::TooShort => "too short",
            Self::TooLong => "too long",
            Self::Broken => "broken off",
            Self::Unframed => "no opening flag",
        })
    }
}

/// Bytes that are not a frame, for display and diagnosis.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damaged {
    damage: Damage,
    bytes: ArrayVec<u8, MAX_BODY>,
}

impl Damaged {
    /// Keeps as much of `bytes` as the longest frame has.
    pub fn new(damage: Damage, bytes: &[u8]) -> Self {
        Self {
            damage,
            bytes: bytes.iter().copied().take(MAX_BODY).collect(),
        }
    }

    /// What is wrong.
    pub fn damage(&self) -> Damage {
        self.damage
    }

    /// The bytes as received, from the address on.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}
