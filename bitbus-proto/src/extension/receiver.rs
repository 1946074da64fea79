//! Joins fragments into whole orders or replies, and checks them.

use super::layout::{Checks, Hello, MAX_MESSAGE, MORE, Operation, TAG_MASK, TAGS};
use crate::fields::Malformed;
use crate::memory::{Buffer, Bytes, Full, List, Memory};
use crate::message::Header;
use crate::sets::TagSet;

/// Messages that can be arriving in fragments at once, where memory is fixed.
const FEW_UNFINISHED: usize = 2;

/// The fragments so far of one message.
struct Partial<B> {
    tag: u8,
    bytes: B,
}

type Unfinished<M> = <M as Memory>::List<Partial<<M as Memory>::Buffer>, FEW_UNFINISHED>;
/// The fragments so far of one message, or why they were not stored.
type SoFar<B> = Result<B, Dropped>;

/// A whole order or reply.
#[allow(missing_docs, reason = "the names say it")]
pub struct Assembled<'a, B> {
    pub operation: Operation,
    pub tag: u8,
    /// Its bytes, whose check was right, or why they could not be stored.
    pub bytes: Result<Bytes<'a, B>, Dropped>,
}

/// Why a message was thrown away as it arrived. On a heap, none is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dropped {
    /// No buffer was spare.
    NoBuffer,
    /// It is longer than a buffer.
    TooLong,
}

/// Joins fragments. It holds at most a segment for each tag.
///
/// A message for which there is no room is still followed to its end, so that it can be refused
/// under its tag and the link can go on.
pub struct Receiver<M: Memory> {
    memory: M,
    checks: Checks,
    /// At most one for each tag, and none for a tag in `dropped`.
    unfinished: Unfinished<M>,
    /// The tags whose fragments are being thrown away.
    dropped: TagSet,
    /// Those of them whose message was too long. The others found no buffer.
    too_long: TagSet,
}

impl<M: Memory> Receiver<M> {
    /// The receiver on a link that has agreed on `hello`.
    pub fn new(hello: Hello, memory: M) -> Self {
        Self {
            memory,
            checks: Checks::new(hello),
            unfinished: Default::default(),
            dropped: TagSet::default(),
            too_long: TagSet::default(),
        }
    }

    /// How many messages it can have unfinished at once, if that is fewer than there are tags.
    pub fn most_unfinished(memory: M) -> Option<u8> {
        // One buffer is always left for a reply.
        let limit = <Unfinished<M>>::LIMIT.min(memory.spare().saturating_sub(1));
        (limit < TAGS).then_some(limit as u8)
    }

    /// Takes a fragment, and returns its message if that is now whole.
    ///
    /// # Errors
    ///
    /// [`Malformed`] if the header names no operation or is a refusal, the message grows longer than
    /// a segment, or its check is missing or wrong. Nothing more on this link can then be trusted.
    pub fn push<'a>(
        &mut self,
        header: Header,
        data: &'a [u8],
    ) -> Result<Option<Assembled<'a, M::Buffer>>, Malformed> {
        let operation = Operation::from_code(header.source_task()).ok_or(Malformed)?;
        if header.code & !(TAG_MASK | MORE) != 0 {
            return Err(Malformed);
        }
        let tag = header.code & TAG_MASK;
        let mut earlier = self.take_earlier(tag);
        if operation == Operation::Cancel {
            earlier = None;
        }

        if header.code & MORE != 0 {
            let earlier = match earlier {
                Some(earlier) => earlier,
                None => self.memory.lasting_buffer().ok_or(Dropped::NoBuffer),
            };
            self.store(tag, join(earlier, data)?);
            return Ok(None);
        }

        let (data, check) = data.split_last_chunk().ok_or(Malformed)?;
        let bytes = match earlier {
            Some(earlier) => join(earlier, data)?.map(Bytes::Owned),
            None => Ok(Bytes::Borrowed(data)),
        };
        // What was dropped cannot be checked and is never acted on, but it has used its number.
        let stored = bytes.as_deref().unwrap_or_default();
        let expected = self.checks.next(operation, tag, stored);
        if bytes.is_ok() && *check != expected {
            return Err(Malformed);
        }
        Ok(Some(Assembled {
            operation,
            tag,
            bytes,
        }))
    }

    /// Removes what has come under `tag`. `None` if nothing has.
    fn take_earlier(&mut self, tag: u8) -> Option<SoFar<M::Buffer>> {
        if !self.dropped.contains(tag) {
            let partial = self.unfinished.take_first(|partial| partial.tag == tag)?;
            return Some(Ok(partial.bytes));
        }
        let why = if self.too_long.contains(tag) {
            Dropped::TooLong
        } else {
            Dropped::NoBuffer
        };
        self.dropped.remove(tag);
        self.too_long.remove(tag);
        Some(Err(why))
    }

    /// The reverse of [`take_earlier`](Self::take_earlier).
    fn store(&mut self, tag: u8, so_far: SoFar<M::Buffer>) {
        debug_assert!(self.unfinished.iter().all(|partial| partial.tag != tag));
        match so_far {
            Ok(bytes) => {
                if let Err(Full) = self.unfinished.add(Partial { tag, bytes }) {
                    self.dropped.insert(tag);
                }
            }
            Err(Dropped::NoBuffer) => self.dropped.insert(tag),
            Err(Dropped::TooLong) => {
                self.dropped.insert(tag);
                self.too_long.insert(tag);
            }
        }
    }
}

/// Adds a fragment's data to those before it. No sender may pass a segment's size, so that is
/// malformed. To pass the size of this end's buffer only drops the message.
fn join<B: Buffer>(earlier: SoFar<B>, data: &[u8]) -> Result<SoFar<B>, Malformed> {
    let Ok(mut bytes) = earlier else {
        return Ok(earlier);
    };
    if bytes.len() + data.len() > MAX_MESSAGE {
        return Err(Malformed);
    }
    Ok(match bytes.append(data) {
        Ok(()) => Ok(bytes),
        Err(Full) => Err(Dropped::TooLong),
    })
}
