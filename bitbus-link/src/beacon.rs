//! What masters that share a line tell each other. Stations ignore it.

use crate::{BROADCAST, Frame, FrameKind};

/// A message's header up to its command: length, flags, node, and task 10 from source task 10.
const HEAD: [u8; 4] = [13, 0x60, BROADCAST, 0xaa];

/// What a beacon says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Word {
    /// The sender is at work.
    Working,
    /// The same, and it now pauses for a claim by a master of this rank.
    Inviting(u8),
    /// The sender asks for the line.
    Claim,
    /// The line now belongs to the master whose claim had this rank and id.
    Release,
    /// From a listening station, which serves another connection. It has no rank or id.
    Busy,
}

/// A broadcast among masters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Beacon {
    /// What it says.
    pub word: Word,
    /// The lowest number goes first.
    pub rank: u8,
    /// Random. It decides between equal ranks.
    pub id: u32,
}

impl Beacon {
    /// What a listening station tells the masters that wait.
    pub const BUSY: Self = Self {
        word: Word::Busy,
        rank: 0,
        id: 0,
    };

    /// A UI frame to all.
    pub fn frame(self) -> Frame {
        let (code, invited) = match self.word {
            Word::Working => (1, 0),
            Word::Inviting(rank) => (2, rank),
            Word::Claim => (3, 0),
            Word::Release => (4, 0),
            Word::Busy => (5, 0),
        };
        let mut frame = Frame::bare(BROADCAST, FrameKind::Ui);
        for part in [
            &HEAD[..],
            &[code, self.rank, invited],
            &self.id.to_le_bytes(),
        ] {
            // Eleven bytes always fit.
            let _ = frame.extend(part);
        }
        frame
    }

    /// The beacon in `frame`, if it is one.
    pub fn parse(frame: &Frame) -> Option<Self> {
        if frame.address() != BROADCAST || frame.kind() != FrameKind::Ui {
            return None;
        }
        let &[code, rank, invited, a, b, c, d] = frame.info().strip_prefix(&HEAD)? else {
            return None;
        };
        let words = [
            Word::Working,
            Word::Inviting(invited),
            Word::Claim,
            Word::Release,
            Word::Busy,
        ];
        let word = *words.get(usize::from(code).checked_sub(1)?)?;
        Some(Self {
            word,
            rank,
            id: u32::from_le_bytes([a, b, c, d]),
        })
    }
}
