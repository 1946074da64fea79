//! The CRC-32 of tagged messages, broadcasts and lists of points. It is zlib's.

use crate::fields::Put;
use crc::{CRC_32_ISO_HDLC, Crc, Digest};

/// A microcontroller checks only its own few messages, and has no flash to spare for a table.
#[cfg(target_os = "none")]
type Method = crc::NoTable;
#[cfg(not(target_os = "none"))]
type Method = crc::Table<16>;

static ZLIB: Crc<u32, Method> = Crc::<u32, Method>::new(&CRC_32_ISO_HDLC);

pub(crate) fn crc32(bytes: &[u8]) -> u32 {
    ZLIB.checksum(bytes)
}

/// Takes the CRC-32 of fields as they are put, so that they need no buffer.
pub(crate) struct Crc32(Digest<'static, u32, Method>);

impl Crc32 {
    pub fn new() -> Self {
        Self(ZLIB.digest())
    }

    pub fn finish(self) -> u32 {
        self.0.finalize()
    }
}

impl Put for Crc32 {
    fn bytes(mut self, bytes: &[u8]) -> Self {
        self.0.update(bytes);
        self
    }
}
