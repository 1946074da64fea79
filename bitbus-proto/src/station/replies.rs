//! The replies that are a single message, and those that the node itself gives to commands.

use super::settings::NotStarted;
use crate::memory::{Buffer, Bytes, List, Memory};
use crate::message::{BufferSize, Header, Response};
use crate::result;
use bitbus_link::Frame;

/// Replies that may be owed before the station says RNR.
const MAX_OWED: usize = 16;
/// Fixed memory holds one reply, of the paper's buffer size, rounded up.
const FIXED_DATA_BYTES: usize = 56;

type Data<M> = <M as Memory>::List<u8, FIXED_DATA_BYTES>;
type Queue<M> = <M as Memory>::List<Ready<M>, 1>;

/// A reply that waits for the next answer.
struct Ready<M: Memory> {
    header: Header,
    data: Data<M>,
}

/// The replies on one link that are a single message each: all but the tagged ones.
pub(super) struct Replies<M: Memory> {
    /// The largest message that the master takes.
    pub buffer: BufferSize,
    /// Replies that the driver has yet to give.
    pub promised: usize,
    /// Oldest first.
    ready: Queue<M>,
}

impl<M: Memory> Replies<M> {
    /// The largest message that this memory can hold.
    pub const MAX_BUFFER: BufferSize = BufferSize::for_data(<Data<M>>::LIMIT);

    pub fn new(buffer: BufferSize) -> Self {
        Self {
            buffer,
            promised: 0,
            ready: Default::default(),
        }
    }

    /// While this holds the node takes no order, so there is always room for an order's reply.
    pub fn is_full(&self) -> bool {
        self.ready.len() + self.promised >= MAX_OWED.min(<Queue<M>>::LIMIT)
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Replies with the joined `parts`, or with "bad length" if they do not fit in a message.
    pub fn accept(&mut self, order: Header, parts: &[&[u8]]) {
        let mut data = Data::<M>::default();
        for part in parts {
            for byte in *part {
                if data.len() == self.buffer.data_bytes() {
                    self.refuse(order, Response::BAD_LENGTH);
                    return;
                }
                let added = data.add(*byte);
                debug_assert!(added.is_ok(), "the buffer is at most `MAX_BUFFER`");
            }
        }
        self.queue(order.reply(Response::OK), data);
    }

    pub fn refuse(&mut self, order: Header, response: Response) {
        self.queue(order.reply(response), Default::default());
    }

    /// Moves the oldest reply into a frame that the link has given out.
    pub fn fill_next(&mut self, frame: Option<&mut Frame>) {
        debug_assert!(self.has_ready(), "the frame would stay empty");
        if let Some(reply) = self.ready.take_first(|_| true) {
            reply.header.fill(frame, &[&reply.data]);
        }
    }

    fn queue(&mut self, header: Header, data: Data<M>) {
        let added = self.ready.add(Ready { header, data });
        debug_assert!(added.is_ok(), "no order is taken while this is full");
    }
}

/// The reply which says that a command was started, or why it was not.
pub(super) fn start_reply<M: Memory>(
    memory: M,
    started: Result<(), NotStarted>,
) -> Bytes<'static, M::Buffer> {
    let Err(refusal) = started else {
        return Bytes::Borrowed(&[result::SUCCESS]);
    };
    let mut reply = memory.buffer();
    refusal.put(&mut reply);
    // With no room for the reason, the code still says that nothing ran.
    reply.map_or(Bytes::Borrowed(&[result::BUSY]), Bytes::Owned)
}

/// The joined `parts` in a buffer, if one is spare and they fit.
pub(super) fn joined<M: Memory>(memory: M, parts: &[&[u8]]) -> Option<Bytes<'static, M::Buffer>> {
    let mut buffer = memory.buffer()?;
    for part in parts {
        buffer.append(part).ok()?;
    }
    Some(Bytes::Owned(buffer))
}
