//! Task 0: remote access and control.

use super::replies::Replies;
use super::settings::Settings;
use crate::extension;
use crate::memory::Memory;
use crate::message::{BufferSize, Header, Response};
use crate::rac::{IoOperation, NO_TASK, OTHER_TASK, Protection, RAC_TASK, RacCommand};
use arrayvec::ArrayVec;

const TASKS: usize = 16;

/// The data of one message.
type Data = ArrayVec<u8, { BufferSize::MAX.data_bytes() }>;

/// The state of task 0. A reset returns it to its default.
#[derive(Default)]
pub(super) struct Rac {
    protection: Protection,
    /// A reset waits until its order is acknowledged, so that the master knows it arrived.
    pub reset_wanted: bool,
}

impl Rac {
    /// Replies, unless the order is a reset or the driver must carry it out.
    pub fn serve<'a>(
        &mut self,
        settings: &Settings,
        replies: &mut Replies<impl Memory>,
        order: Header,
        data: &'a [u8],
    ) -> Result<Option<Access<'a>>, Response> {
        let command = RacCommand::from_code(order.code).ok_or(Response::UNKNOWN_COMMAND)?;
        if !self.permits(settings, command) {
            return Err(Response::PROTECTED);
        }

        let access = |space, operation| {
            Ok(Some(Access {
                space,
                operation,
                data,
            }))
        };
        match command {
            RacCommand::Reset => self.reset_wanted = true,
            RacCommand::CreateTask | RacCommand::DeleteTask => {
                return Err(Response::UNKNOWN_COMMAND);
            }
            RacCommand::NodeInfo => replies.accept(order, &[&settings.node.to_array()]),
            RacCommand::FunctionIds => {
                let ids: [u8; TASKS] =
                    core::array::from_fn(|task| function_id(settings, task as u8));
                let as_many_as_fit = ids.get(..replies.buffer.data_bytes()).unwrap_or(&ids);
                replies.accept(order, &[as_many_as_fit]);
            }
            RacCommand::Protect => {
                let &[code] = data else {
                    return Err(Response::BAD_LENGTH);
                };
                self.protection = Protection::from_code(code).ok_or(Response::PROTOCOL_ERROR)?;
                replies.accept(order, &[data]);
            }
            RacCommand::Io(operation) => return access(Space::Io, operation),
            RacCommand::UploadMemory => return access(Space::Memory, IoOperation::Read),
            RacCommand::DownloadMemory => return access(Space::Memory, IoOperation::Write),
        }
        Ok(None)
    }

    /// Whether the protection and the settings allow `command`.
    pub fn permits(&self, settings: &Settings, command: RacCommand) -> bool {
        match command {
            RacCommand::NodeInfo | RacCommand::FunctionIds => true,
            // Its tasks are fixed, so these are unknown at any protection.
            RacCommand::CreateTask | RacCommand::DeleteTask => true,
            RacCommand::Protect => !settings.read_only,
            RacCommand::Io(IoOperation::Read) | RacCommand::UploadMemory => {
                self.protection != Protection::Locked
            }
            _ => self.protection == Protection::Open && !settings.read_only,
        }
    }
}

fn function_id(settings: &Settings, task: u8) -> u8 {
    match task {
        0 => RAC_TASK,
        1..=9 => OTHER_TASK,
        extension::TASK if settings.extensions => OTHER_TASK,
        _ if settings.has_task(task) => OTHER_TASK,
        _ => NO_TASK,
    }
}

/// The two address spaces that RAC reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// Ports 0 to 255.
    Io,
    /// Addresses 0 to 65,535.
    Memory,
}

/// A permitted order to read or write I/O ports or memory.
#[derive(Clone, Copy, Debug)]
pub struct Access<'a> {
    space: Space,
    operation: IoOperation,
    data: &'a [u8],
}

impl Access<'_> {
    /// Which of the two it is for. A driver that exposes nothing there replies "protected".
    pub fn space(&self) -> Space {
        self.space
    }

    /// Carries it out, and returns the data of the reply.
    ///
    /// # Errors
    ///
    /// [`Response::PROTECTED`] at the first address for which `read` gives `None` or `write` gives
    /// false, or that is past 65,535. What was written before it stays written.
    /// [`Response::BAD_LENGTH`] if the order's data is not whole pairs of a port and a value, or
    /// lacks its address.
    pub fn apply(
        &self,
        read: impl Fn(u16) -> Option<u8>,
        write: impl Fn(u16, u8) -> bool,
    ) -> Result<Data, Response> {
        let apply = |address, operand| {
            operate(self.operation, address, operand, &read, &write).ok_or(Response::PROTECTED)
        };

        // The reply has the order's layout, with the values replaced.
        let mut reply = Data::try_from(self.data).map_err(|_| Response::BAD_LENGTH)?;
        match self.space {
            Space::Io => {
                let (pairs, []) = reply.as_chunks_mut() else {
                    return Err(Response::BAD_LENGTH);
                };
                for [port, value] in pairs {
                    *value = apply(u16::from(*port), *value)?;
                }
            }
            Space::Memory => {
                let (start, values) = reply.split_first_chunk_mut().ok_or(Response::BAD_LENGTH)?;
                let start = u16::from_be_bytes(*start);
                for (offset, value) in (0..).zip(values) {
                    let address = start.checked_add(offset).ok_or(Response::PROTECTED)?;
                    *value = apply(address, *value)?;
                }
            }
        }
        Ok(reply)
    }
}

/// Works on one address, and returns the value for the reply. `None` if it is out of reach.
fn operate(
    operation: IoOperation,
    address: u16,
    operand: u8,
    read: impl Fn(u16) -> Option<u8>,
    write: impl Fn(u16, u8) -> bool,
) -> Option<u8> {
    let value = match operation {
        IoOperation::Read => return read(address),
        IoOperation::Write | IoOperation::Update => operand,
        IoOperation::Or => read(address)? | operand,
        IoOperation::And => read(address)? & operand,
        IoOperation::Xor => read(address)? ^ operand,
    };
    let is_written = write(address, value);
    if !is_written {
        return None;
    }
    match operation {
        IoOperation::Write => Some(value),
        _ => read(address),
    }
}
