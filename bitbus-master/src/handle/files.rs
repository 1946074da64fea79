use crate::StationHandle;
use async_trait::async_trait;
use bitbus_core::files::{Digest, FileError, FileInfo, Progress, check_name};
use bitbus_core::internal::{
    Caller, Endpoint, Key, Place, Placement, RemoteStore, copy, fetch_bytes, local_file, send_bytes,
};
use bitbus_core::{Error, Priority};
use std::path::Path;

pub(crate) struct Commander(StationHandle);

#[async_trait]
impl Caller for Commander {
    async fn call(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.0.command(function, args).await
    }
}

/// The station's files. A file appears at its destination whole and checked, or not at all, and a
/// transfer that broke off resumes when it is called again.
impl StationHandle {
    /// Creates or replaces a file on the station.
    pub async fn put(&self, name: &str, content: &[u8]) -> Result<Digest, FileError> {
        send_bytes(content, (&self.store(), name), &mut self.reporter()).await
    }

    /// Sends a local file of any size.
    pub async fn put_file(&self, name: &str, local: impl AsRef<Path>) -> Result<Digest, FileError> {
        check_name(name)?;
        let (folder, file) = local_file(local.as_ref()).await?;
        self.transfer((&folder, &file), (&self.store(), name)).await
    }

    /// Removes what a broken-off [`put_file`](Self::put_file) left on the station.
    pub async fn abandon_put(&self, name: &str, local: impl AsRef<Path>) -> Result<(), FileError> {
        let (folder, file) = local_file(local.as_ref()).await?;
        self.store()
            .abandon(Key::new(
                name,
                &Endpoint::open(&folder, &file, 0).await?.digest,
            ))
            .await
    }

    /// Reads a file of up to 256 MiB into memory.
    pub async fn get(&self, name: &str) -> Result<Vec<u8>, FileError> {
        fetch_bytes((&self.store(), name), &mut self.reporter()).await
    }

    /// Copies a file of any size to `local`. Until it is whole, it is a hidden file beside it.
    pub async fn get_file(&self, name: &str, local: impl AsRef<Path>) -> Result<Digest, FileError> {
        let (folder, file) = local_file(local.as_ref()).await?;
        self.transfer((&self.store(), name), (&folder, &file)).await
    }

    /// The files under `folder` ("" for all), in order of name.
    pub async fn list(&self, folder: &str) -> Result<Vec<FileInfo>, FileError> {
        self.store().list(folder).await
    }

    /// Removes a file. [`purge`](Self::purge) is the safe way to remove records.
    pub async fn remove(&self, name: &str) -> Result<(), FileError> {
        self.store().remove(name, None).await
    }

    pub(crate) fn store(&self) -> RemoteStore<Commander> {
        RemoteStore::new(
            Commander(self.with_priority(self.priority.unwrap_or(Priority::Bulk))),
            self.master.timing(),
        )
    }

    async fn transfer(&self, from: Place<'_>, to: Place<'_>) -> Result<Digest, FileError> {
        Ok(copy(from, to, Placement::Replace, &mut self.reporter())
            .await?
            .0)
    }

    fn reporter(&self) -> impl FnMut(Progress) + Send {
        |progress| self.progress.iter().for_each(|report| report(progress))
    }
}
