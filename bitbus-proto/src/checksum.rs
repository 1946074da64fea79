use crate::fields::Put;
use crc::{CRC_32_ISO_HDLC, Crc, Digest, Table};

/// Sixteen tables are several times as fast as one, but would take 16 kB of a microcontroller.
const TABLES: usize = if cfg!(target_os = "none") { 1 } else { 16 };
static ZLIB: Crc<u32, Table<TABLES>> = Crc::<u32, Table<TABLES>>::new(&CRC_32_ISO_HDLC);

pub(crate) fn crc32(bytes: &[u8]) -> u32 {
    ZLIB.checksum(bytes)
}

/// The CRC-32 of fields that are never stored.
pub(crate) struct Crc32(Digest<'static, u32, Table<TABLES>>);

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
