//! Cuts orders or replies into fragments.

use super::layout::{CHECK_BYTES, Checks, Hello, MORE, Operation, Priority, TASK};
use crate::memory::{Bytes, List, Memory};
use crate::message::{BufferSize, Header};
use bitbus_link::{Address, Frame};

/// Messages that can wait at once, where memory is fixed.
const FEW_WAITING: usize = 4;

/// A message whose last fragment has not left.
struct Outgoing<B> {
    priority: Priority,
    operation: Operation,
    tag: u8,
    bytes: Bytes<'static, B>,
    /// How many of the bytes have left.
    sent: usize,
}

/// A fragment that has been put in a frame.
pub(crate) struct Fragment {
    pub tag: u8,
    /// It completes its message.
    pub is_last: bool,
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

/// Cuts messages into fragments. Those of one priority alternate, so a short message never waits
/// for the whole of a long one. It holds at most one message for each tag.
pub struct Sender<M: Memory> {
    /// What the headers of all fragments share.
    header: Header,
    buffer: BufferSize,
    checks: Checks,
    /// A message goes to the back after each of its fragments.
    queue: Queue<M>,
}

impl<M: Memory> Sender<M> {
    /// The most messages that can wait. Its user keeps the tags in use within this.
    pub const LIMIT: usize = <Queue<M>>::LIMIT;

    /// The sender of orders, or of `replies`, on a link that has agreed on `hello`.
    pub fn new(station: Address, hello: Hello, replies: bool) -> Self {
        if replies {
            Self::for_replies(station, hello)
        } else {
            Self::for_orders(station, hello)
        }
    }

    pub(crate) fn for_orders(station: Address, hello: Hello) -> Self {
        Self {
            header: Header::order(station.get(), TASK, 0),
            buffer: hello.buffer,
            checks: Checks::new(hello),
            queue: Default::default(),
        }
    }

    pub(crate) fn for_replies(station: Address, hello: Hello) -> Self {
        let mut sender = Self::for_orders(station, hello);
        sender.header.flags |= Header::REPLY;
        sender
    }

    /// Queues a message. One beyond [`LIMIT`](Self::LIMIT) is dropped.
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

        // The other end has a part, so an empty cancel takes the place of the rest.
        message.operation = Operation::Cancel;
        message.bytes = Bytes::Borrowed(&[]);
        message.sent = 0;
        Withdrawn::Cancelled
    }

    /// The next fragment of this priority, its tag, and whether it is its message's last.
    pub fn next(&mut self, priority: Priority) -> Option<(Frame, u8, bool)> {
        self.next_with(priority, |header, parts, tag, is_last| {
            let frame = header.frame(parts).ok()?;
            Some((frame, tag, is_last))
        })?
    }

    /// Puts the next fragment of this priority in a frame that a link has given out.
    pub(crate) fn fill_next(
        &mut self,
        priority: Priority,
        frame: Option<&mut Frame>,
    ) -> Option<Fragment> {
        debug_assert!(self.has(priority), "the frame would stay empty");
        self.next_with(priority, |header, parts, tag, is_last| {
            header.fill(frame, parts);
            Fragment { tag, is_last }
        })
    }

    /// Like [`next`](Self::next), but lets `send` make the frame where it will stay. That is given
    /// the header, the parts of the data, the tag, and whether this is the last fragment.
    pub fn next_with<T>(
        &mut self,
        priority: Priority,
        send: impl FnOnce(Header, &[&[u8]], u8, bool) -> T,
    ) -> Option<T> {
        let mut message = self
            .queue
            .take_first(|message| message.priority == priority)?;
        let tag = message.tag;
        let rest = message.bytes.get(message.sent..)?;
        let part = rest.get(..self.buffer.data_bytes()).unwrap_or(rest);

        // The check is never split, so the last fragment may have nothing else.
        let is_last = self.is_single(rest.len());
        let mut header = self.header.with_source_task(message.operation as u8);
        header.code = tag;
        let check: &[u8] = if is_last {
            &self.checks.next(message.operation, tag, &message.bytes)
        } else {
            header.code |= MORE;
            &[]
        };
        let result = send(header, &[part, check], tag, is_last);

        if !is_last {
            message.sent += part.len();
            let requeued = self.queue.add(message);
            debug_assert!(requeued.is_ok(), "its own place is free");
        }
        Some(result)
    }
}
