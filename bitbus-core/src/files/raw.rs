//! What the master's archive needs of a store beyond whole files.

use super::endpoint::Key;
use super::{Digest, FileStore, Storage};
use std::io;
use tokio::sync::OwnedMutexGuard;

/// A store's inner workings, for the archive, whose files are appended to.
#[derive(Clone, Copy)]
pub struct RawStore<'a>(pub &'a FileStore);

impl<'a> RawStore<'a> {
    /// Its medium, on which no name is checked.
    pub fn storage(self) -> &'a dyn Storage {
        &*self.0.storage
    }

    /// To be held from finding a name free until it is taken.
    pub async fn naming(self) -> OwnedMutexGuard<()> {
        self.0.naming.clone().lock_owned().await
    }

    /// Takes the name that was found free under `naming`.
    ///
    /// # Errors
    ///
    /// As [`Storage::rename`].
    pub async fn rename_under(
        self,
        naming: OwnedMutexGuard<()>,
        from: &str,
        to: &str,
    ) -> io::Result<()> {
        self.0.rename_under(naming, from, to).await
    }

    /// The path of the partial file for whatever `subject` stands for.
    pub fn partial(self, subject: &str) -> String {
        self.0.partial(Key::new(subject, &Digest::new(0, [0; 32])))
    }

    /// To be called before a partial file is begun.
    ///
    /// # Errors
    ///
    /// If the store's format cannot be marked, or its partial files cannot be listed.
    pub async fn prepare(self) -> io::Result<()> {
        self.0.prepare().await
    }
}
