//! The hash of a file's first bytes, which can be carried on as the file grows.

use super::folder::{Folder, storage_error};
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::MAX_BLOCK;
use sha2::{Digest as _, Sha256};

/// The bytes that are read from the disk at a time.
const READ_SIZE: u64 = 4 * MAX_BLOCK as u64;

#[derive(Clone, Default)]
pub(super) struct Prefix {
    hasher: Sha256,
    /// The bytes that the hasher has had.
    size: u64,
}

impl Prefix {
    /// Of the first `size` bytes at `path`, or of all if there are fewer.
    pub async fn of(folder: Folder<'_>, path: &str, size: u64) -> Result<Self, FileError> {
        let storage = folder.store.storage();
        let mut prefix = Self::default();
        while prefix.size < size {
            let count = (size - prefix.size).min(READ_SIZE) as usize;
            let read = storage.read(path, prefix.size, count).await;
            let bytes = read.map_err(storage_error(path))?;
            if bytes.is_empty() {
                break;
            }
            prefix = prefix.extended(&bytes);
        }
        Ok(prefix)
    }

    /// What it would be if `bytes` came next.
    pub fn extended(&self, bytes: &[u8]) -> Self {
        Self {
            hasher: self.hasher.clone().chain_update(bytes),
            size: self.size + bytes.len() as u64,
        }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn digest(&self) -> Digest {
        Digest::new(self.size, self.hasher.clone().finalize().into())
    }
}
