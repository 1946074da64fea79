//! What masters that share a line tell each other. Stations ignore it.
//!
//! A beacon is a UI frame to all. After a fixed header come a byte for its kind, the sender's rank, the
//! invited rank or 0, and the sender's id, low byte first.

use crate::{BROADCAST, Frame, FrameKind};

/// A message's header up to its command: length, flags, node, and task 10 from source task 10.
const HEADER: [u8; 4] = [13, 0x60, BROADCAST, 0xaa];

/// What a beacon says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BeaconKind {
    /// The sender is at work.
    Working,
    /// The sender is at work, and now pauses so that a master of this rank can claim the line.
    Inviting(u8),
    /// The sender asks for the line.
    Claim,
    /// The line now belongs to the master whose claim had this beacon's rank and id.
    Release,
    /// From a listening station, which serves another connection. It has no rank or id.
    Busy,
}

/// A broadcast among masters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Beacon {
    /// What it says.
    pub kind: BeaconKind,
    /// The lowest number goes first.
    pub rank: u8,
    /// Random. It decides between equal ranks.
    pub id: u32,
}

impl Beacon {
    /// What a listening station tells the masters that wait.
    pub const BUSY: Self = Self {
        kind: BeaconKind::Busy,
        rank: 0,
        id: 0,
    };

    /// A UI frame to all.
    pub fn frame(self) -> Frame {
        let (code, invited) = match self.kind {
            BeaconKind::Working => (1, 0),
            BeaconKind::Inviting(rank) => (2, rank),
            BeaconKind::Claim => (3, 0),
            BeaconKind::Release => (4, 0),
            BeaconKind::Busy => (5, 0),
        };
        let mut frame = Frame::bare(BROADCAST, FrameKind::Ui);
        for part in [
            &HEADER[..],
            &[code, self.rank, invited],
            &self.id.to_le_bytes(),
        ] {
            let appended = frame.extend(part);
            debug_assert!(appended.is_ok(), "eleven bytes fit in a frame");
        }
        frame
    }

    /// The beacon in `frame`, if it is one.
    pub fn parse(frame: &Frame) -> Option<Self> {
        if frame.address() != BROADCAST || frame.kind() != FrameKind::Ui {
            return None;
        }
        let &[code, rank, invited, ref id @ ..] = frame.info().strip_prefix(&HEADER)? else {
            return None;
        };
        let id = u32::from_le_bytes(id.try_into().ok()?);
        let kind = match code {
            1 => BeaconKind::Working,
            2 => BeaconKind::Inviting(invited),
            3 => BeaconKind::Claim,
            4 => BeaconKind::Release,
            5 => BeaconKind::Busy,
            _ => return None,
        };
        Some(Self { kind, rank, id })
    }
}
