use super::{Hello, MAX_MESSAGE, MORE, Operation, Seal, TAG_MASK};
use crate::fields::Malformed;
use crate::message::Header;
use std::collections::BTreeMap;

/// A whole order or reply whose check was right.
#[derive(Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub struct Assembled {
    pub operation: Operation,
    pub tag: u8,
    pub bytes: Vec<u8>,
}

/// Joins fragments. It holds at most a segment for each tag.
pub struct Receiver {
    seal: Seal,
    parts: BTreeMap<u8, Vec<u8>>,
}

impl Receiver {
    /// The receiver on a link that has agreed on `hello`.
    pub fn new(hello: Hello) -> Self {
        Self { seal: Seal { serial: hello.nonce }, parts: BTreeMap::new() }
    }

    /// Takes a fragment. After an error nothing more on this link can be trusted.
    pub fn push(&mut self, header: Header, data: &[u8]) -> Result<Option<Assembled>, Malformed> {
        let operation = Operation::from_code(header.source_task())
            .filter(|_| header.code < 0x80)
            .ok_or(Malformed)?;
        let tag = header.code & TAG_MASK;
        let (data, check) = match header.code & MORE {
            0 => {
                data.split_last_chunk().map(|(data, check)| (data, Some(check))).ok_or(Malformed)?
            }
            _ => (data, None),
        };
        let mut bytes =
            self.parts.remove(&tag).filter(|_| operation != Operation::Cancel).unwrap_or_default();
        if bytes.len() + data.len() > MAX_MESSAGE {
            return Err(Malformed);
        }
        bytes.extend_from_slice(data);
        match check {
            Some(check) if *check == self.seal.next(operation, tag, &bytes) => {
                Ok(Some(Assembled { operation, tag, bytes }))
            }
            Some(_) => Err(Malformed),
            None => {
                self.parts.insert(tag, bytes);
                Ok(None)
            }
        }
    }
}
