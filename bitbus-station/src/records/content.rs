//! Reading a file that another program may be writing.

use bitbus_core::files::Digest;
use bitbus_core::internal::system::read_at;
use sha2::{Digest as _, Sha256};
use std::fs::File;
use std::io::{self, ErrorKind};

/// Up to this size, a file is simply hashed again whenever there is any doubt.
pub const SMALL: u64 = 256 << 10;
pub const PAGE: u64 = 4096;
/// So many zeros at a file's end are taken for room that has yet to be filled.
const LEAST_PADDING: u64 = 512;

/// `count` bytes, or fewer at the end of the file.
pub fn read(file: &File, offset: u64, count: u64) -> io::Result<Vec<u8>> {
    let (mut bytes, mut filled) = (vec![0; count as usize], 0);
    while filled < bytes.len() {
        match read_at(
            file,
            &mut bytes[filled..],
            offset.saturating_add(filled as u64),
        ) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    bytes.truncate(filled);
    Ok(bytes)
}

/// The hash of a file's first bytes, which can be carried on.
#[derive(Clone, Default)]
pub struct Prefix {
    hasher: Sha256,
    pub size: u64,
}

impl Prefix {
    pub fn push(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.size += bytes.len() as u64;
    }

    /// Carries on to `size`, or to the end of the file.
    pub fn extend_to(&mut self, file: &File, size: u64) -> io::Result<()> {
        while self.size < size {
            let block = read(file, self.size, (size - self.size).min(64 << 10))?;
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
    prefix.extend_to(file, size).map(|()| prefix.digest())
}

/// A checksum of both ends of the first `size` bytes. It costs the same for any file, and shows a
/// new beginning or a patched header.
pub fn ends(file: &File, size: u64) -> io::Result<u32> {
    let (mut checksum, count) = (crc32fast::Hasher::new(), size.min(PAGE));
    checksum.update(&read(file, 0, count)?);
    checksum.update(&read(file, size - count, count)?);
    Ok(checksum.finalize())
}

pub fn looks_padded(file: &File, size: u64) -> io::Result<bool> {
    let Some(offset) = size.checked_sub(LEAST_PADDING) else {
        return Ok(false);
    };
    Ok(read(file, offset, LEAST_PADDING)?
        .iter()
        .all(|&byte| byte == 0))
}

/// Where the zeros begin in a file that is filled from its start. It takes a few reads at any size.
pub fn filled_size(file: &File, size: u64) -> io::Result<u64> {
    let (mut filled, mut low, mut high) = (0, 0, size.div_ceil(PAGE));
    while low < high {
        let page = low + (high - low) / 2;
        match read(file, page * PAGE, PAGE)?
            .iter()
            .rposition(|&byte| byte != 0)
        {
            Some(last) => (filled, low) = (page * PAGE + last as u64 + 1, page + 1),
            None => high = page,
        }
    }
    Ok(filled.min(size))
}
