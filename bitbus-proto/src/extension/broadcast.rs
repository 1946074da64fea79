use super::layout::{CHECK_BYTES, Operation, TASK};
use crate::checksum::{Crc32, crc32};
use crate::fields::{Fields, Malformed, Put};
use crate::message::Header;
use bitbus_link::{Address, BROADCAST, Frame, FrameKind};

const MEMBER_BYTES: usize = 32;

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
    pub const MAX_COMMAND: usize = 248 - 8 - 1 - MEMBER_BYTES - CHECK_BYTES;

    /// `None` if the command is too long.
    pub fn frame(&self, members: impl Iterator<Item = Address>) -> Option<Frame> {
        let mut map = [0; MEMBER_BYTES];
        members.for_each(|member| map[usize::from(member.get() / 8)] |= 1 << (member.get() % 8));
        let used = map
            .iter()
            .rposition(|byte| *byte != 0)
            .map_or(0, |last| last + 1);
        let (id, map) = (self.id.to_le_bytes(), &map[..used]);
        let check = Crc32::new()
            .bytes(&id)
            .u8(used as u8)
            .bytes(map)
            .bytes(self.command)
            .finish();
        let header = Header {
            tasks: (Operation::Broadcast as u8) << 4 | TASK,
            ..Header::order(BROADCAST, TASK, 0)
        };
        let message = header
            .frame(&[&id, &[used as u8], map, self.command, &check.to_le_bytes()])
            .ok()?;
        Frame::new(BROADCAST, FrameKind::Ui.control(false), message.info()).ok()
    }

    /// The broadcast in `frame`, if it is one and `station` is among its members.
    pub fn for_station(frame: &'a Frame, station: Address) -> Option<Self> {
        let (header, data) = Header::parse(frame.info()).ok()?;
        let (data, check) = data.split_last_chunk()?;
        let genuine = frame.address() == BROADCAST
            && frame.kind() == FrameKind::Ui
            && header.tasks == (Operation::Broadcast as u8) << 4 | TASK
            && crc32(data).to_le_bytes() == *check;
        let read = |mut fields: Fields<'a>| -> Result<(u64, &'a [u8], &'a [u8]), Malformed> {
            let (id, used) = (fields.u64()?, fields.u8()?);
            Ok((id, fields.bytes(used.into())?, fields.rest()))
        };
        let (id, map, command) = read(Fields(data)).ok().filter(|_| genuine)?;
        (map.get(usize::from(station.get() / 8))? >> (station.get() % 8) & 1 == 1)
            .then_some(Self { id, command })
    }
}
