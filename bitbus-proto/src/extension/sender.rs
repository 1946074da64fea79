use super::{CHECK_BYTES, Hello, MORE, Operation, Priority, Seal, TASK};
use crate::message::{BufferSize, Header};
use bitbus_link::{Address, Frame};
use std::collections::VecDeque;

struct Outgoing {
    operation: Operation,
    tag: u8,
    bytes: Vec<u8>,
    sent: usize,
}

/// How far a message had got when it was withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withdrawn {
    /// None of it had left.
    Unsent,
    /// Some had, and a cancel now follows. The tag is in use until that is answered.
    Cancelled,
    /// All of it had left.
    TooLate,
}

/// Cuts messages into fragments. Those of one priority take turns, so a short message never waits
/// for the whole of a long one. It holds at most one message for each tag.
pub struct Sender {
    header: Header,
    buffer: BufferSize,
    seal: Seal,
    queues: [VecDeque<Outgoing>; 3],
}

impl Sender {
    /// The sender of orders, or of replies, on a link that has agreed on `hello`.
    pub fn new(station: Address, hello: Hello, replies: bool) -> Self {
        let mut header = Header::order(station.get(), TASK, 0);
        header.flags |= if replies { Header::REPLY } else { 0 };
        Self {
            header,
            buffer: hello.buffer,
            seal: Seal { serial: hello.nonce },
            queues: Default::default(),
        }
    }

    /// Queues a message.
    pub fn push(&mut self, priority: Priority, operation: Operation, tag: u8, bytes: Vec<u8>) {
        self.queues[priority as usize].push_back(Outgoing { operation, tag, bytes, sent: 0 });
    }

    /// Whether anything of this priority waits.
    pub fn has(&self, priority: Priority) -> bool {
        !self.queues[priority as usize].is_empty()
    }

    /// Takes back the message under `tag`, so that the other end never acts on it.
    pub fn withdraw(&mut self, tag: u8) -> Withdrawn {
        for queue in &mut self.queues {
            let Some(index) = queue.iter().position(|message| message.tag == tag) else { continue };
            if queue[index].sent == 0 && queue[index].operation != Operation::Cancel {
                queue.remove(index);
                return Withdrawn::Unsent;
            }
            queue[index] =
                Outgoing { operation: Operation::Cancel, tag, bytes: Vec::new(), sent: 0 };
            return Withdrawn::Cancelled;
        }
        Withdrawn::TooLate
    }

    /// The next fragment of this priority, its tag, and whether it is its message's last.
    pub fn next(&mut self, priority: Priority) -> Option<(Frame, u8, bool)> {
        let queue = &mut self.queues[priority as usize];
        let mut message = queue.pop_front()?;
        let (tag, room, rest) =
            (message.tag, self.buffer.data_bytes(), &message.bytes[message.sent..]);
        let header =
            Header { tasks: (message.operation as u8) << 4 | TASK, code: tag, ..self.header };
        if rest.len() + CHECK_BYTES <= room {
            let check = self.seal.next(message.operation, tag, &message.bytes);
            return Some((header.frame(&[rest, &check]).ok()?, tag, true));
        }
        let part = &rest[..rest.len().min(room)];
        let frame = Header { code: tag | MORE, ..header }.frame(&[part]).ok()?;
        message.sent += part.len();
        queue.push_back(message);
        Some((frame, tag, false))
    }
}
