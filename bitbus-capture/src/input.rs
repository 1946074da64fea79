//! What a capture is read from.

use std::io::{self, Read, Seek};

/// A capture is read more than once: to learn what it is, and then to decode it.
pub trait Input: Read + Seek {}

impl<T: Read + Seek> Input for T {}

/// The first `count` bytes, or all if there are fewer.
pub fn read_head(input: &mut dyn Input, count: u64) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.rewind()?;
    input.take(count).read_to_end(&mut head)?;
    Ok(head)
}
