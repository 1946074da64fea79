use super::names::Folder;
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::LARGEST_BLOCK;
use sha2::{Digest as _, Sha256};
use std::io;

/// The hash of a file's first bytes, which can be carried on.
#[derive(Clone, Default)]
pub(super) struct Prefix {
    hasher: Sha256,
    pub size: u64,
}

impl Prefix {
    /// Of the first `size` bytes at `path`, or of all if there are fewer.
    pub async fn of(folder: Folder<'_>, path: &str, size: u64) -> Result<Self, FileError> {
        let mut prefix = Self::default();
        while prefix.size < size {
            let count = (size - prefix.size).min(4 * LARGEST_BLOCK as u64) as usize;
            let block = folder
                .store
                .storage()
                .read(path, prefix.size, count)
                .await
                .map_err(at(path))?;
            if block.is_empty() {
                break;
            }
            prefix = prefix.and(&block);
        }
        Ok(prefix)
    }

    pub fn and(&self, bytes: &[u8]) -> Self {
        Self {
            hasher: self.hasher.clone().chain_update(bytes),
            size: self.size + bytes.len() as u64,
        }
    }

    pub fn digest(&self) -> Digest {
        Digest::new(self.size, self.hasher.clone().finalize().into())
    }
}

pub(super) fn at(name: &str) -> impl Fn(io::Error) -> FileError {
    move |error| FileError::storage(name, error)
}
