//! Task 0.

use super::Node;
use crate::Registers;
use bitbus_core::internal::extension::TASK as EXTENSION_TASK;
use bitbus_core::message::Response;
use bitbus_core::rac::{IoOperation, NodeInfo, Protection, RacCommand};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Function IDs: no task, RAC, and a task that has no registered kind.
const NO_TASK: u8 = 0x00;
const RAC_TASK: u8 = 0x01;
const OTHER_TASK: u8 = 0xff;

impl Node {
    /// `None` if no reply is sent.
    pub(super) fn serve_rac(&mut self, code: u8, data: &[u8]) -> Option<Result<Vec<u8>, Response>> {
        let Some(command) = RacCommand::from_code(code) else {
            return Some(Err(Response::UNKNOWN_COMMAND));
        };
        if !self.permits(command) {
            return Some(Err(Response::PROTECTED));
        }
        let settings = &self.station.shared.settings;
        Some(match command {
            RacCommand::Reset => {
                // The order is acknowledged first, so that the master knows it arrived.
                self.reset_wanted = true;
                return None;
            }
            RacCommand::NodeInfo => Ok(NodeInfo::new(&settings.name, settings.buffer).to_bytes()),
            RacCommand::FunctionIds => Ok(self.function_ids()),
            RacCommand::Protect => match *data {
                [code] => {
                    Protection::from_code(code).ok_or(Response::PROTOCOL_ERROR).map(|level| {
                        self.protection = level;
                        data.to_vec()
                    })
                }
                _ => Err(Response::BAD_LENGTH),
            },
            RacCommand::Io(operation) => with(&settings.io, |ports| io(ports, operation, data)),
            RacCommand::UploadMemory => {
                with(&settings.memory, |bytes| memory(bytes, IoOperation::Read, data))
            }
            RacCommand::DownloadMemory => {
                with(&settings.memory, |bytes| memory(bytes, IoOperation::Write, data))
            }
            _ => Err(Response::UNKNOWN_COMMAND),
        })
    }

    pub(super) fn permits(&self, command: RacCommand) -> bool {
        let read_only = self.station.shared.settings.read_only;
        match command {
            RacCommand::NodeInfo | RacCommand::FunctionIds => true,
            RacCommand::Protect => !read_only,
            RacCommand::Io(IoOperation::Read) | RacCommand::UploadMemory => {
                self.protection != Protection::Locked
            }
            _ => self.protection == Protection::Open && !read_only,
        }
    }

    fn function_ids(&self) -> Vec<u8> {
        let settings = &self.station.shared.settings;
        let id = |task: u8| match task {
            0 => RAC_TASK,
            1..=9 => OTHER_TASK,
            EXTENSION_TASK if settings.extensions => OTHER_TASK,
            _ if settings.tasks.contains_key(&task) => OTHER_TASK,
            _ => NO_TASK,
        };
        (0..16).map(id).take(self.buffer.data_bytes()).collect()
    }
}

fn with(
    exposed: &Option<Box<dyn Registers>>,
    work: impl FnOnce(&dyn Registers) -> Result<Vec<u8>, Response>,
) -> Result<Vec<u8>, Response> {
    let registers = exposed.as_deref().ok_or(Response::PROTECTED)?;
    // After a panic it is unknown what was done, which is what a timeout tells the master.
    catch_unwind(AssertUnwindSafe(|| work(registers))).unwrap_or(Err(Response::TIMEOUT))
}

/// Stops at the first address that is refused.
fn apply(
    registers: &dyn Registers,
    operation: IoOperation,
    address: u16,
    value: u8,
) -> Result<u8, Response> {
    let read = || registers.read(address).ok_or(Response::PROTECTED);
    let write =
        |value: u8| registers.write(address, value).then_some(value).ok_or(Response::PROTECTED);
    match operation {
        IoOperation::Read => return read(),
        IoOperation::Write => return write(value),
        IoOperation::Update => write(value),
        IoOperation::Or => write(read()? | value),
        IoOperation::And => write(read()? & value),
        IoOperation::Xor => write(read()? ^ value),
    }
    .and_then(|_| read())
}

fn io(ports: &dyn Registers, operation: IoOperation, data: &[u8]) -> Result<Vec<u8>, Response> {
    let (pairs, []) = data.as_chunks() else { return Err(Response::BAD_LENGTH) };
    let results =
        pairs.iter().map(|&[port, value]| Ok([port, apply(ports, operation, port.into(), value)?]));
    Ok(results.collect::<Result<Vec<_>, Response>>()?.concat())
}

fn memory(
    memory: &dyn Registers,
    operation: IoOperation,
    data: &[u8],
) -> Result<Vec<u8>, Response> {
    let (start, bytes) = data.split_first_chunk().ok_or(Response::BAD_LENGTH)?;
    let mut reply = start.to_vec();
    for (offset, &value) in (0..).zip(bytes) {
        let address = u16::from_be_bytes(*start).checked_add(offset).ok_or(Response::PROTECTED)?;
        reply.push(apply(memory, operation, address, value)?);
    }
    Ok(reply)
}
