//! A file's size and hash.

use std::fmt;

/// What identifies a file's content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Digest {
    /// The size in bytes.
    pub size: u64,
    /// The SHA-256.
    pub sha256: [u8; 32],
}

impl Digest {
    /// The digest of content with this size and SHA-256.
    pub fn new(size: u64, sha256: [u8; 32]) -> Self {
        Self { size, sha256 }
    }
}

impl fmt::Display for Digest {
    /// The hash in hex, as `sha256sum` prints it.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.sha256))
    }
}
