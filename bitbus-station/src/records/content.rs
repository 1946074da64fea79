//! Reads and hashes a file that another program may be writing, and so may end anywhere.

use bitbus_core::files::Digest;
use bitbus_core::internal::system::read_at;
use sha2::{Digest as _, Sha256};
use std::fs::File;
use std::io::{self, ErrorKind};

/// Up to this size, a file is simply hashed again whenever it may have changed.
pub const SMALL: u64 = 256 << 10;
pub const PAGE: u64 = 4096;
/// So many zeros at a file's end are taken for room that has yet to be filled.
const MIN_PADDING: u64 = 512;
const HASH_BLOCK: u64 = 64 << 10;

/// `count` bytes, or fewer at the end of the file.
pub fn read(file: &File, offset: u64, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count as usize];
    let mut filled = 0;
    while filled < bytes.len() {
        let position = offset.saturating_add(filled as u64);
        match read_at(file, &mut bytes[filled..], position) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

/// The hash of a file's first bytes, which can be extended by those that follow.
#[derive(Clone, Default)]
pub struct Prefix {
    hasher: Sha256,
    size: u64,
}

impl Prefix {
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.size += bytes.len() as u64;
    }

    /// Hashes on up to `size`, or to the end of the file.
    pub fn extend_to(&mut self, file: &File, size: u64) -> io::Result<()> {
        while self.size < size {
            let block = read(file, self.size, (size - self.size).min(HASH_BLOCK))?;
            if block.is_empty() {
                break;
            }
            self.push(&block);
        }
        Ok(())
    }

    pub fn digest(&self) -> Digest {
        Digest::new(self.size, self.hasher.clone().finalize().into())
    }
}

/// The digest of the first `size` bytes, or of all if there are fewer.
pub fn digest(file: &File, size: u64) -> io::Result<Digest> {
    let mut prefix = Prefix::default();
    prefix.extend_to(file, size)?;
    Ok(prefix.digest())
}

pub fn digest_of_all(file: &File) -> io::Result<Digest> {
    digest(file, u64::MAX)
}

/// A checksum of both ends of the first `size` bytes. It costs the same for any file, and shows a
/// new beginning or a patched header.
pub fn ends_checksum(file: &File, size: u64) -> io::Result<u32> {
    let count = size.min(PAGE);
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&read(file, 0, count)?);
    checksum.update(&read(file, size - count, count)?);
    Ok(checksum.finalize())
}

pub fn looks_padded(file: &File, size: u64) -> io::Result<bool> {
    let Some(offset) = size.checked_sub(MIN_PADDING) else {
        return Ok(false);
    };
    let end = read(file, offset, MIN_PADDING)?;
    Ok(end.iter().all(|&byte| byte == 0))
}

/// Where the zeros begin in a file that is filled from its start. It is a binary search for the
/// last page that is not all zeros, so it takes a few reads at any size.
pub fn filled_size(file: &File, size: u64) -> io::Result<u64> {
    let mut filled = 0;
    let mut low = 0;
    let mut high = size.div_ceil(PAGE);
    while low < high {
        let page = low + (high - low) / 2;
        let bytes = read(file, page * PAGE, PAGE)?;
        match bytes.iter().rposition(|&byte| byte != 0) {
            Some(last) => {
                filled = page * PAGE + last as u64 + 1;
                low = page + 1;
            }
            None => high = page,
        }
    }
    Ok(filled.min(size))
}
