use super::settings::NotStarted;
use crate::fields::Put;
use crate::memory::{Bytes, List, Memory};
use crate::message::{BufferSize, Header, Response};
use crate::result;

/// Replies that may be owed before the station says RNR.
const MAX_OWED: usize = 16;
/// Fixed memory holds one reply, of the paper's buffer size, rounded up.
const FIXED_DATA_BYTES: usize = 56;

type Data<M> = <M as Memory>::List<u8, FIXED_DATA_BYTES>;
type Queue<M> = <M as Memory>::List<(Header, Data<M>), 1>;

/// The replies on one link that are a single message each: all but those of task 10.
pub(super) struct Replies<M: Memory> {
    /// The largest message that the master takes.
    pub buffer: BufferSize,
    /// Replies that the driver has yet to give.
    pub promised: usize,
    ready: Queue<M>,
}

impl<M: Memory> Replies<M> {
    /// The largest message that this memory can hold.
    pub const LARGEST: BufferSize = BufferSize::for_data(<Data<M>>::LIMIT);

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

    /// Replies with the joined `parts`.
    pub fn accept(&mut self, order: Header, parts: &[&[u8]]) {
        let mut data = Data::<M>::default();
        let is_whole = parts
            .iter()
            .all(|part| part.iter().all(|byte| data.add(*byte).is_ok()));
        match is_whole && data.len() <= self.buffer.data_bytes() {
            true => _ = self.ready.add((order.reply(Response::OK), data)),
            false => self.refuse(order, Response::BAD_LENGTH),
        }
    }

    pub fn refuse(&mut self, order: Header, response: Response) {
        let _ = self.ready.add((order.reply(response), Default::default()));
    }

    /// Gives `send` the oldest message, if there is one.
    pub fn next(&mut self, send: impl FnOnce(Header, &[&[u8]])) -> Option<()> {
        self.ready
            .take_first(|_| true)
            .map(|(header, data)| send(header, &[&data]))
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
    let mut joined = memory.buffer();
    parts.iter().fold(&mut joined, |out, part| out.bytes(part));
    joined.map(Bytes::Owned)
}
