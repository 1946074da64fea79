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
    pub(crate) fn from_body(body: &[u8]) -> Self {
        let [address, control, info @ .., low, high] = body else {
            return Self::damaged(Damage::TooShort, body);
        };
        if fcs(&body[..body.len() - 2]) != u16::from_le_bytes([*low, *high]) {
            return Self::damaged(Damage::BadFcs, body);
        }
        match Frame::new(*address, *control, info) {
            Ok(frame) => Self::Frame(frame),
            Err(_) => Self::damaged(Damage::TooLong, body),
        }
    }

    pub(crate) fn damaged(damage: Damage, bytes: &[u8]) -> Self {
        Self::Damaged(Damaged::new(damage, bytes))
    }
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
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadFcs => "bad FCS",
            Self::TooShort => "too short",
            Self::TooLong => "too long",
            Self::Broken => "broken off",
            Self::Unframed => "no opening flag",
        })
    }
}

/// Bytes that are not a frame, kept for display and diagnosis.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Damaged {
    damage: Damage,
    bytes: ArrayVec<u8, MAX_BODY>,
}

impl Damaged {
    /// Keeps as much of `bytes` as the longest frame has.
    pub fn new(damage: Damage, bytes: &[u8]) -> Self {
        Self { damage, bytes: bytes.iter().copied().take(MAX_BODY).collect() }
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
