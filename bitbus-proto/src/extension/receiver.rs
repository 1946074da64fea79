use super::layout::{Hello, MAX_MESSAGE, MORE, Operation, Seal, TAG_MASK, TAGS};
use crate::fields::Malformed;
use crate::memory::{Buffer, Bytes, List, Memory};
use crate::message::Header;

/// Messages that can be arriving in fragments at once, where memory is fixed.
const FEW_UNFINISHED: usize = 2;

type Unfinished<M> = <M as Memory>::List<(u8, <M as Memory>::Buffer), FEW_UNFINISHED>;

/// A whole order or reply.
#[allow(missing_docs, reason = "the names say it")]
pub struct Assembled<'a, B> {
    pub operation: Operation,
    pub tag: u8,
    /// Its bytes, whose check was right, or why they could not be kept.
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
pub struct Receiver<M: Memory> {
    memory: M,
    seal: Seal,
    unfinished: Unfinished<M>,
    /// A bit for each tag whose fragments are being thrown away, and for those that were too long.
    dropped: u64,
    too_long: u64,
}

impl<M: Memory> Receiver<M> {
    /// The receiver on a link that has agreed on `hello`.
    pub fn new(hello: Hello, memory: M) -> Self {
        let (seal, unfinished) = (Seal::new(hello), Default::default());
        Self {
            memory,
            seal,
            unfinished,
            dropped: 0,
            too_long: 0,
        }
    }

    /// How many messages it can have unfinished at once, if that is fewer than there are tags.
    pub fn most_unfinished(memory: M) -> Option<u8> {
        let most = <Unfinished<M>>::LIMIT.min(memory.spare().saturating_sub(1));
        (most < TAGS).then_some(most as u8)
    }

    /// Takes a fragment. After an error nothing more on this link can be trusted.
    pub fn push<'a>(
        &mut self,
        header: Header,
        data: &'a [u8],
    ) -> Result<Option<Assembled<'a, M::Buffer>>, Malformed> {
        let operation = Operation::from_code(header.source_task())
            .filter(|_| header.code < 0x80)
            .ok_or(Malformed)?;
        let tag = header.code & TAG_MASK;
        let earlier = self
            .take_earlier(tag)
            .filter(|_| operation != Operation::Cancel);
        if header.code & MORE != 0 {
            let earlier =
                earlier.unwrap_or_else(|| self.memory.lasting_buffer().ok_or(Dropped::NoBuffer));
            self.keep(tag, join(earlier, data)?);
            return Ok(None);
        }
        let (data, check) = data.split_last_chunk().ok_or(Malformed)?;
        let bytes = match earlier {
            Some(earlier) => join(earlier, data)?.map(Bytes::Owned),
            None => Ok(Bytes::Borrowed(data)),
        };
        // What was dropped cannot be checked and is never acted on, but it has used its number.
        let expected = self
            .seal
            .next(operation, tag, bytes.as_deref().unwrap_or_default());
        match bytes {
            Ok(_) if *check != expected => Err(Malformed),
            bytes => Ok(Some(Assembled {
                operation,
                tag,
                bytes,
            })),
        }
    }

    fn take_earlier(&mut self, tag: u8) -> Option<Result<M::Buffer, Dropped>> {
        let bit = 1 << tag;
        if self.dropped & bit == 0 {
            return self
                .unfinished
                .take_first(|(other, _)| *other == tag)
                .map(|(_, bytes)| Ok(bytes));
        }
        let why = if self.too_long & bit == 0 {
            Dropped::NoBuffer
        } else {
            Dropped::TooLong
        };
        (self.dropped, self.too_long) = (self.dropped & !bit, self.too_long & !bit);
        Some(Err(why))
    }

    fn keep(&mut self, tag: u8, so_far: Result<M::Buffer, Dropped>) {
        let add = |bytes| {
            self.unfinished
                .add((tag, bytes))
                .map_err(|_| Dropped::NoBuffer)
        };
        if let Err(why) = so_far.and_then(add) {
            self.dropped |= 1 << tag;
            self.too_long |= u64::from(why == Dropped::TooLong) << tag;
        }
    }
}

fn join<B: Buffer>(
    earlier: Result<B, Dropped>,
    data: &[u8],
) -> Result<Result<B, Dropped>, Malformed> {
    match earlier {
        Ok(bytes) if bytes.len() + data.len() > MAX_MESSAGE => Err(Malformed),
        Ok(mut bytes) => Ok(bytes
            .append(data)
            .map(|()| bytes)
            .map_err(|_| Dropped::TooLong)),
        Err(why) => Ok(Err(why)),
    }
}
