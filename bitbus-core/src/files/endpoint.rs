//! The steps of a transfer, as either end carries them out.

use super::{Digest, FileError};
use async_trait::async_trait;
use sha2::{Digest as _, Sha256};
use std::fmt;

/// Names a partial file. It follows from name and content, so a new try finds what the last left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(pub(super) [u8; 12]);

impl Key {
    /// The key for this content on its way to this name.
    pub fn new(name: &str, digest: &Digest) -> Self {
        let hash = Sha256::new()
            .chain_update(digest.sha256)
            .chain_update(name)
            .finalize();
        Self(std::array::from_fn(|index| hash[index]))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

/// What to do when the name is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// Replace the old file.
    Replace,
    /// Keep the old file, and give different content a variant of the name.
    Beside,
    /// Keep the old file and drop the new.
    OnlyNew,
}

/// A file's digest and its first bytes, so that a small file takes one exchange.
pub struct Slice {
    /// Of the whole file.
    pub digest: Digest,
    /// As many of its first bytes as were asked for.
    pub start: Vec<u8>,
}

/// One end of a copy: a store here, or one across the bus. Every step may safely be repeated.
#[async_trait]
pub trait Endpoint: Send + Sync {
    /// The block size that suits this end.
    fn block_bytes(&self) -> usize;
    /// Hashes a file and reads its first `count` bytes.
    async fn open(&self, name: &str, count: usize) -> Result<Slice, FileError>;
    /// Reads a part of a file.
    async fn read_block(&self, name: &str, offset: u64, count: usize)
    -> Result<Vec<u8>, FileError>;
    /// Starts or resumes receiving a file, and says how much of it is here.
    async fn begin(&self, name: &str, digest: Digest) -> Result<u64, FileError>;
    /// Adds to a partial file.
    async fn write_block(&self, key: Key, offset: u64, bytes: Vec<u8>) -> Result<(), FileError>;
    /// Checks the partial file, puts it in place and returns the name that it got.
    async fn commit(
        &self,
        name: &str,
        digest: Digest,
        placement: Placement,
    ) -> Result<String, FileError>;
    /// Removes a partial file.
    async fn abandon(&self, key: Key) -> Result<(), FileError>;
}
