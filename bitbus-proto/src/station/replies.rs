use super::settings::NotStarted;
use crate::fields::Put;
use crate::memory::{Bytes, List, Memory};
use crate::message::{BufferSize, Header, Response};
use crate::result;
use bitbus_link::{Frame, FrameKind};

/// Replies that may be owed before the station says RNR. Fixed memory holds one.
const MOST_OWED: usize = 16;

type Queue<M> = <M as Memory>::List<Frame, 1>;

/// The replies on one link that are a single message each: all but those of task 10.
pub(super) struct Replies<M: Memory> {
    /// The largest message that the master takes.
    pub buffer: BufferSize,
    /// Replies that the driver has yet to give.
    pub promised: usize,
    ready: Queue<M>,
}

impl<M: Memory> Replies<M> {
    pub fn new(buffer: BufferSize) -> Self {
        Self { buffer, promised: 0, ready: Default::default() }
    }

    /// While this holds the node takes no order, so there is always room for an order's reply.
    pub fn is_full(&self) -> bool {
        self.ready.len() + self.promised >= MOST_OWED.min(<Queue<M>>::LIMIT)
    }

    /// Replies with the joined `parts`.
    pub fn accept(&mut self, order: Header, parts: &[&[u8]]) {
        match parts.iter().map(|part| part.len()).sum::<usize>() <= self.buffer.data_bytes() {
            true => self.push(order.reply(Response::OK), parts),
            false => self.refuse(order, Response::BAD_LENGTH),
        }
    }

    pub fn refuse(&mut self, order: Header, response: Response) {
        self.push(order.reply(response), &[]);
    }

    /// Gives `send` the oldest message, if there is one.
    pub fn next(&mut self, send: impl FnOnce(&[u8])) -> Option<()> {
        send(self.ready.first()?.info());
        self.ready.take_first(|_| true).map(drop)
    }

    fn push(&mut self, header: Header, parts: &[&[u8]]) {
        let added =
            self.ready.add(Frame::bare(header.node, FrameKind::Information { ns: 0, nr: 0 }));
        header.fill(added.ok().and(self.ready.last_mut()), parts);
    }
}

/// The reply which says that a command was started, or why it was not.
pub(super) fn start_reply<M: Memory>(
    memory: M,
    started: Result<(), NotStarted>,
) -> Bytes<'static, M::Buffer> {
    let Err(refusal) = started else { return Bytes::Borrowed(&[result::SUCCESS]) };
    // With no room for the reason, the code still says that nothing ran.
    refusal.put(memory.buffer()).map_or(Bytes::Borrowed(&[result::BUSY]), Bytes::Owned)
}

/// The joined `parts` in a buffer, if one is spare and they fit.
pub(super) fn joined<M: Memory>(memory: M, parts: &[&[u8]]) -> Option<Bytes<'static, M::Buffer>> {
    parts.iter().fold(memory.buffer(), |out, part| out.bytes(part)).map(Bytes::Owned)
}
