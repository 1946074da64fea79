use std::io::{Read, Seek};

/// A capture is read more than once: to learn what it is, and then to decode it.
pub trait Input: Read + Seek {}

impl<T: Read + Seek> Input for T {}
