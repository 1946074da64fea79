use crate::checksum::crc32;
use crate::fields::{Fields, Malformed};
use crate::function::MAX_SEGMENT;
use crate::message::BufferSize;

/// The task of the extensions.
pub const TASK: u8 = 10;
/// How many orders can await their replies at once.
pub const TAGS: usize = 64;
/// The tag's bits in the command or response byte.
pub const TAG_MASK: u8 = 0x3f;
/// Set in the command or response byte of every fragment but the last.
pub const MORE: u8 = 0x40;
/// The size of the CRC-32.
pub const CHECK_BYTES: usize = 4;
/// A segment, and the fields that say where it goes.
pub(super) const MAX_MESSAGE: usize = MAX_SEGMENT + 4;
const VERSION: u8 = 1;
const MAGIC: [u8; 2] = *b"bb";

/// Who goes first on the line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// Waits only for the turn in progress, and for other urgent work.
    Urgent,
    /// Commands, unless said otherwise.
    #[default]
    Normal,
    /// File transfers. They share what is left, and are never shut out by normal work.
    Bulk,
}

impl Priority {
    /// From the first served to the last.
    pub const ALL: [Self; 3] = [Self::Urgent, Self::Normal, Self::Bulk];
}

/// What an order on task 10 asks for. Its value is the source task.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Agrees on buffer and window. One plain message each way.
    Hello = 0,
    /// A closed-loop command.
    Command,
    /// The same, whose reply goes ahead of others.
    UrgentCommand,
    /// The same, whose reply goes behind others.
    BulkCommand,
    /// An open-loop command. The reply says only that it was taken.
    OpenLoop,
    /// Reads any part of a segment.
    Read,
    /// Writes any part of a segment.
    Write,
    /// Asks for the station's uptime, to compare clocks.
    Mark,
    /// Drops the fragments so far under this tag.
    Cancel,
    /// In a UI frame, a [`Broadcast`](super::Broadcast). To one station, asks whether it heard one.
    Broadcast,
}

impl Operation {
    /// Reads a source task.
    pub fn from_code(code: u8) -> Option<Self> {
        use Operation::*;
        let all = [
            Hello,
            Command,
            UrgentCommand,
            BulkCommand,
            OpenLoop,
            Read,
            Write,
            Mark,
            Cancel,
            Broadcast,
        ];
        all.get(usize::from(code)).copied()
    }

    /// The operation in words.
    pub fn name(self) -> &'static str {
        match self {
            Self::Hello => "hello",
            Self::Command => "command",
            Self::UrgentCommand => "urgent command",
            Self::BulkCommand => "bulk command",
            Self::OpenLoop => "open-loop command",
            Self::Read => "read segment",
            Self::Write => "write segment",
            Self::Mark => "time mark",
            Self::Cancel => "cancel",
            Self::Broadcast => "broadcast",
        }
    }

    /// The closed-loop command of this priority.
    pub fn command(priority: Priority) -> Self {
        match priority {
            Priority::Urgent => Self::UrgentCommand,
            Priority::Normal => Self::Command,
            Priority::Bulk => Self::BulkCommand,
        }
    }

    /// The place of this operation's reply among the station's others.
    pub fn reply_priority(self) -> Priority {
        match self {
            Self::UrgentCommand | Self::Mark => Priority::Urgent,
            Self::BulkCommand => Priority::Bulk,
            _ => Priority::Normal,
        }
    }
}

/// The master's offer, and the station's answer with the smaller of each figure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The largest message.
    pub buffer: BufferSize,
    /// Frames a turn.
    pub window: u8,
    /// Differs from link to link, and is repeated in the answer.
    pub nonce: u32,
}

#[allow(missing_docs, reason = "a pair of conversions")]
impl Hello {
    pub fn to_bytes(self) -> [u8; 9] {
        let [a, b, c, d] = self.nonce.to_le_bytes();
        [
            MAGIC[0],
            MAGIC[1],
            VERSION,
            self.buffer.get(),
            self.window,
            a,
            b,
            c,
            d,
        ]
    }

    /// How many orders the station that gave this answer can have arriving in fragments at once.
    /// One with little memory says so in a tenth byte.
    pub fn most_unfinished(answer: &[u8]) -> usize {
        answer.get(9).map_or(TAGS, |most| usize::from(*most).max(1))
    }

    /// A later version may append fields, and is answered with version 1.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        if fields.array()? != MAGIC || fields.u8()? < VERSION {
            return Err(Malformed);
        }
        let buffer = BufferSize::checked(fields.u8()?).ok_or(Malformed)?;
        Ok(Self {
            buffer,
            window: fields.u8()?.clamp(1, bitbus_link::link::MAX_WINDOW),
            nonce: fields.u32()?,
        })
    }
}

/// Makes the checks of one direction of one link. Since each differs from the last, a message
/// that is repeated, skipped or left over from another link fails its check.
pub(super) struct Seal {
    serial: u32,
}

impl Seal {
    pub fn new(hello: Hello) -> Self {
        Self {
            serial: hello.nonce,
        }
    }

    pub fn next(&mut self, operation: Operation, tag: u8, bytes: &[u8]) -> [u8; CHECK_BYTES] {
        let check = crc32(bytes) ^ self.serial ^ u32::from_be_bytes([operation as u8, tag, 0, 0]);
        self.serial = self.serial.wrapping_add(1);
        check.to_le_bytes()
    }
}
