//! The codes of task 10, the hello, and the check that ends each message.

use crate::checksum::crc32;
use crate::fields::{Fields, Malformed};
use crate::function::MAX_SEGMENT;
use crate::message::BufferSize;
use bitbus_link::link::MAX_WINDOW;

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
/// A hello begins with these, so that another make's reply on task 10 is not taken for one.
const MAGIC: [u8; 2] = *b"bb";
const VERSION: u8 = 1;
const HELLO_BYTES: usize = 9;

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
        Some(match code {
            0 => Self::Hello,
            1 => Self::Command,
            2 => Self::UrgentCommand,
            3 => Self::BulkCommand,
            4 => Self::OpenLoop,
            5 => Self::Read,
            6 => Self::Write,
            7 => Self::Mark,
            8 => Self::Cancel,
            9 => Self::Broadcast,
            _ => return None,
        })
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

impl Hello {
    /// The data of the order, or the start of the answer's.
    pub fn to_bytes(self) -> [u8; HELLO_BYTES] {
        let mut bytes = [0; HELLO_BYTES];
        bytes[..2].copy_from_slice(&MAGIC);
        bytes[2] = VERSION;
        bytes[3] = self.buffer.get();
        bytes[4] = self.window;
        bytes[5..].copy_from_slice(&self.nonce.to_le_bytes());
        bytes
    }

    /// How many orders the station that gave this answer can have arriving in fragments at once.
    /// One with little memory says so in a tenth byte.
    pub fn most_unfinished(answer: &[u8]) -> usize {
        match answer.get(HELLO_BYTES) {
            Some(limit) => usize::from(*limit).max(1),
            None => TAGS,
        }
    }

    /// Reads an offer or an answer. A later version may append fields, and is answered with
    /// version 1.
    ///
    /// # Errors
    ///
    /// [`Malformed`] if the bytes are fewer than nine, do not begin with `bb` and a version of at
    /// least 1, or name a buffer of under 20 bytes.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut fields = Fields(bytes);
        let magic = fields.array()?;
        let version = fields.u8()?;
        if magic != MAGIC || version < VERSION {
            return Err(Malformed);
        }
        Ok(Self {
            buffer: BufferSize::checked(fields.u8()?).ok_or(Malformed)?,
            window: fields.u8()?.clamp(1, MAX_WINDOW),
            nonce: fields.u32()?,
        })
    }
}

/// Makes the checks of one direction of one link.
///
/// Each mixes a serial number into the message's CRC-32. Both ends count from the hello's nonce, so
/// a message that is repeated, skipped or left over from another link fails its check.
pub(super) struct Checks {
    /// That of the next message to be completed.
    serial: u32,
}

impl Checks {
    pub fn new(hello: Hello) -> Self {
        Self {
            serial: hello.nonce,
        }
    }

    /// The check of the next message.
    pub fn next(&mut self, operation: Operation, tag: u8, bytes: &[u8]) -> [u8; CHECK_BYTES] {
        let header = u32::from_be_bytes([operation as u8, tag, 0, 0]);
        let check = crc32(bytes) ^ self.serial ^ header;
        self.serial = self.serial.wrapping_add(1);
        check.to_le_bytes()
    }
}
