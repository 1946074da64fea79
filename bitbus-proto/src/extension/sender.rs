use super::layout::{CHECK_BYTES, Hello, MORE, Operation, Priority, Seal, TASK};
use crate::memory::{Bytes, List, Memory};
use crate::message::{BufferSize, Header};
use bitbus_link::{Address, Frame};

/// Messages that can wait at once, where memory is fixed.
const FEW_WAITING: usize = 4;

struct Outgoing<B> {
    priority: Priority,
    operation: Operation,
    tag: u8,
    bytes: Bytes<'static, B>,
    sent: usize,
}

type Queue<M> = <M as Memory>::List<Outgoing<<M as Memory>::Buffer>, FEW_WAITING>;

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
pub struct Sender<M: Memory> {
    header: Header,
    buffer: BufferSize,
    seal: Seal,
    queue: Queue<M>,
}

impl<M: Memory> Sender<M> {
    /// The most messages that can wait. Its user keeps the tags in use within this.
    pub const LIMIT: usize = <Queue<M>>::LIMIT;

    /// The sender of orders, or of replies, on a link that has agreed on `hello`.
    pub fn new(station: Address, hello: Hello, replies: bool) -> Self {
        let mut header = Header::order(station.get(), TASK, 0);
        header.flags |= if replies { Header::REPLY } else { 0 };
        Self {
            header,
            buffer: hello.buffer,
            seal: Seal::new(hello),
            queue: Default::default(),
        }
    }

    /// Queues a message.
    pub fn push(
        &mut self,
        priority: Priority,
        operation: Operation,
        tag: u8,
        bytes: impl Into<Bytes<'static, M::Buffer>>,
    ) {
        let _ = self.queue.add(Outgoing {
            priority,
            operation,
            tag,
            bytes: bytes.into(),
            sent: 0,
        });
    }

    /// Whether a message of this size travels as one fragment.
    pub fn is_single(&self, size: usize) -> bool {
        size + CHECK_BYTES <= self.buffer.data_bytes()
    }

    /// Whether nothing waits.
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Whether anything of this priority waits.
    pub fn has(&self, priority: Priority) -> bool {
        self.queue
            .iter()
            .any(|message| message.priority == priority)
    }

    /// Takes back the message under `tag`, so that the other end never acts on it.
    pub fn withdraw(&mut self, tag: u8) -> Withdrawn {
        let Some(message) = self.queue.iter_mut().find(|message| message.tag == tag) else {
            return Withdrawn::TooLate;
        };
        if message.sent == 0 && message.operation != Operation::Cancel {
            self.queue.take_first(|message| message.tag == tag);
            return Withdrawn::Unsent;
        }
        (message.operation, message.bytes, message.sent) =
            (Operation::Cancel, Bytes::Borrowed(&[]), 0);
        Withdrawn::Cancelled
    }

    /// The next fragment of this priority, its tag, and whether it is its message's last.
    pub fn next(&mut self, priority: Priority) -> Option<(Frame, u8, bool)> {
        self.next_with(priority, |header, parts, tag, last| {
            header.frame(parts).ok().map(|frame| (frame, tag, last))
        })?
    }

    /// Like [`next`](Self::next), but lets `send` make the frame where it will stay.
    pub fn next_with<T>(
        &mut self,
        priority: Priority,
        send: impl FnOnce(Header, &[&[u8]], u8, bool) -> T,
    ) -> Option<T> {
        let mut message = self
            .queue
            .take_first(|message| message.priority == priority)?;
        let (tag, room) = (message.tag, self.buffer.data_bytes());
        let rest = message.bytes.get(message.sent..)?;
        let last = self.is_single(rest.len());
        let part = rest.get(..room).unwrap_or(rest);
        let check = last.then(|| self.seal.next(message.operation, tag, &message.bytes));
        let header = Header {
            tasks: (message.operation as u8) << 4 | TASK,
            code: if last { tag } else { tag | MORE },
            ..self.header
        };
        let sent = send(
            header,
            &[part, check.as_ref().map_or(&[], |check| check)],
            tag,
            last,
        );
        if !last {
            message.sent += part.len();
            let _ = self.queue.add(message);
        }
        Some(sent)
    }
}
