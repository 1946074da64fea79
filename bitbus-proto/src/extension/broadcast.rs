//! An open-loop command for several stations, in one UI frame.
//!
//! The message's data is an id of 8 bytes, the length of a bitmap of addresses, that bitmap, the
//! command, and a CRC-32 of all those. No station answers, so the master asks each afterwards
//! whether it heard that id.

use super::layout::{CHECK_BYTES, Operation, TASK};
use crate::checksum::{Crc32, crc32};
use crate::fields::{Fields, Put};
use crate::message::{BufferSize, Header};
use crate::sets::{ByteSet, bitmap_contains};
use bitbus_link::{Address, BROADCAST, Frame, FrameKind};

const HEADER: Header =
    Header::order(BROADCAST, TASK, 0).with_source_task(Operation::Broadcast as u8);
/// The id, and the longest bitmap with its length.
const MAX_PREFIX_BYTES: usize = size_of::<u64>() + 1 + 32;

/// An open-loop command for several stations, in one UI frame.
#[derive(Debug)]
pub struct Broadcast<'a> {
    /// What each station is later asked whether it has heard.
    pub id: u64,
    /// A function and its arguments.
    pub command: &'a [u8],
}

impl<'a> Broadcast<'a> {
    /// The longest command: what is left of the largest message.
    pub const MAX_COMMAND: usize = BufferSize::MAX.data_bytes() - MAX_PREFIX_BYTES - CHECK_BYTES;

    /// `None` if the command is too long.
    pub fn frame(&self, members: impl Iterator<Item = Address>) -> Option<Frame> {
        let mut addresses = ByteSet::default();
        for member in members {
            addresses.insert(member.get());
        }
        let bitmap = addresses.as_bitmap();
        let bitmap_length = [bitmap.len() as u8];
        let id = self.id.to_le_bytes();

        let check = Crc32::new()
            .bytes(&id)
            .bytes(&bitmap_length)
            .bytes(bitmap)
            .bytes(self.command)
            .finish()
            .to_le_bytes();
        let parts = [&id[..], &bitmap_length, bitmap, self.command, &check];
        let message = HEADER.frame(&parts).ok()?;
        Frame::new(BROADCAST, FrameKind::Ui.control(false), message.info()).ok()
    }

    /// The broadcast in `frame`, if it is one and `station` is among its members.
    pub fn for_station(frame: &'a Frame, station: Address) -> Option<Self> {
        let (header, data) = Header::parse(frame.info()).ok()?;
        let (data, check) = data.split_last_chunk()?;
        let is_broadcast = frame.address() == BROADCAST
            && frame.kind() == FrameKind::Ui
            && header.tasks == HEADER.tasks;
        if !is_broadcast || crc32(data).to_le_bytes() != *check {
            return None;
        }

        let mut fields = Fields(data);
        let id = fields.u64().ok()?;
        let members = fields.counted().ok()?;
        let command = fields.rest();
        bitmap_contains(members, station.get()).then_some(Self { id, command })
    }
}
