//! Task 10.

use super::Node;
use super::handlers::ReplyTo;
use crate::services;
use bitbus_core::function::{Reply, SegmentToken, Status};
use bitbus_core::internal::extension::{Assembled, Broadcast, Hello, Operation, Receiver, Sender};
use bitbus_core::internal::{Fields, Malformed, encode_reply, lock, service};
use bitbus_core::message::{Header, Response};
use bitbus_core::rac::RacCommand;
use bitbus_core::{Failure, Priority};
use bitbus_sdlc::Frame;
use tokio::time::Instant;

/// Normal fragments in a row after which a bulk one goes first.
const NORMAL_RUN: u8 = 7;
/// A master has one broadcast under way at a time, so this is plenty.
const BROADCASTS_KEPT: usize = 16;

pub(super) struct Extension {
    sender: Sender,
    receiver: Receiver,
    /// A bit for each tag whose reply has not yet left.
    tags_in_use: u64,
    normal_run: u8,
}

impl Extension {
    pub fn next_fragment(&mut self) -> Option<Frame> {
        let order = match self.normal_run {
            NORMAL_RUN => [Priority::Urgent, Priority::Bulk, Priority::Normal],
            _ => Priority::ALL,
        };
        let priority = order.into_iter().find(|priority| self.sender.has(*priority))?;
        self.normal_run =
            if priority == Priority::Bulk { 0 } else { (self.normal_run + 1).min(NORMAL_RUN) };
        let (frame, tag, last) = self.sender.next(priority)?;
        self.tags_in_use &= !(u64::from(last) << tag);
        Some(frame)
    }
}

impl Node {
    /// Returns the reply if it is a plain message. Tagged replies go to the sender.
    pub(super) fn serve_extension(
        &mut self,
        header: Header,
        data: &[u8],
        arrived: Instant,
    ) -> Option<Result<Vec<u8>, Response>> {
        let is_hello = header.source_task() == Operation::Hello as u8;
        let extension = match &mut self.extension {
            None if is_hello => {
                return Some(
                    Hello::parse(data)
                        .map(|offer| self.greet(offer))
                        .map_err(|_| Response::UNKNOWN_COMMAND),
                );
            }
            None => return Some(Err(Response::UNKNOWN_COMMAND)),
            Some(_) if is_hello => return Some(Err(Response::PROTOCOL_ERROR)),
            Some(extension) => extension,
        };
        match extension.receiver.push(header, data) {
            Ok(None) => {}
            Ok(Some(order)) if extension.tags_in_use & (1 << order.tag) == 0 => {
                extension.tags_in_use |= 1 << order.tag;
                self.perform_tagged(order, arrived);
            }
            // Damage got past the FCS, or the master is confused. Either way, start afresh.
            _ => self.close_link(),
        }
        None
    }

    pub(super) fn handle_broadcast(&mut self, frame: &Frame) {
        let Some(Broadcast { id, command }) = Broadcast::for_station(frame, self.station.address())
        else {
            return;
        };
        if self.extension.is_none() || self.broadcasts.iter().any(|(heard, _)| *heard == id) {
            return;
        }
        let outcome = match command {
            [service::RESET] if self.permits(RacCommand::Reset) => {
                self.restart();
                encode_reply(Ok(Vec::new()))
            }
            [service::RESET] => {
                encode_reply(Err(Failure::new(Failure::READ_ONLY, "this station is protected")))
            }
            _ => self.start_open_loop(command.to_vec()),
        };
        self.broadcasts.truncate(BROADCASTS_KEPT - 1);
        self.broadcasts.push_front((id, outcome));
    }

    pub(super) fn reply_tagged(&mut self, operation: Operation, tag: u8, reply: Vec<u8>) {
        if let Some(extension) = &mut self.extension {
            extension.sender.push(operation.reply_priority(), operation, tag, reply);
        }
    }

    fn greet(&mut self, offer: Hello) -> Vec<u8> {
        let agreed = Hello { buffer: offer.buffer.min(self.buffer), ..offer };
        self.buffer = agreed.buffer;
        self.link.set_window(agreed.window);
        self.extension = Some(Extension {
            sender: Sender::new(self.station.address(), agreed, true),
            receiver: Receiver::new(agreed),
            tags_in_use: 0,
            normal_run: 0,
        });
        // A master that says hello never uses a token from an earlier link.
        self.station.shared.loans.reclaim(self.link_number);
        agreed.to_bytes()
    }

    fn perform_tagged(&mut self, Assembled { operation, tag, bytes }: Assembled, arrived: Instant) {
        let reply = match operation {
            Operation::Command | Operation::UrgentCommand | Operation::BulkCommand => {
                match self
                    .handlers
                    .start_command(bytes, ReplyTo::Tag { link: self.link_number, operation, tag })
                {
                    Ok(()) => {
                        self.awaited_tags |= 1 << tag;
                        return;
                    }
                    Err(failure) => encode_reply(Err(failure)),
                }
            }
            Operation::OpenLoop => self.start_open_loop(bytes),
            Operation::Read | Operation::Write => {
                let result = self
                    .use_segment(operation, Fields(&bytes))
                    .unwrap_or(Err(Status::BAD_PARAMETER));
                result.unwrap_or_else(Reply::Failed).to_bytes()
            }
            Operation::Mark => {
                let shared = &self.station.shared;
                // Half way between hearing and answering, to match the master's own midpoint.
                lock(&shared.clock)
                    .uptime_micros(arrived + shared.timing.turnaround() / 2)
                    .to_le_bytes()
                    .to_vec()
            }
            Operation::Broadcast => {
                let heard =
                    self.broadcasts.iter().find(|(id, _)| id.to_le_bytes()[..] == bytes[..]);
                heard.map(|(_, outcome)| outcome.clone()).unwrap_or_default()
            }
            Operation::Hello | Operation::Cancel => Vec::new(),
        };
        self.reply_tagged(operation, tag, reply);
    }

    /// Returns a reply that says whether the command was started.
    fn start_open_loop(&mut self, command: Vec<u8>) -> Vec<u8> {
        let started = services::admit(&self.station, &command)
            .and_then(|_| self.handlers.start_command(command, ReplyTo::Nobody));
        encode_reply(started.map(|()| Vec::new()))
    }

    fn use_segment(
        &self,
        operation: Operation,
        mut fields: Fields<'_>,
    ) -> Result<Result<Reply, Status>, Malformed> {
        let objects = self.station.objects();
        let (offset, token) = (fields.u16()?, SegmentToken(fields.u16()?));
        Ok(if operation == Operation::Read {
            let count = fields.u16()?;
            objects
                .find_segment(token)
                .and_then(|segment| objects.upload(segment, offset, count))
                .map(Reply::Bytes)
        } else {
            self.station
                .writable_segment(token)
                .and_then(|segment| objects.download(segment, offset, fields.rest()))
                .map(|()| Reply::Done)
        })
    }
}
