//! The store at the other end of the bus. Each step is one command or request, which `server` answers.

use super::endpoint::{Endpoint, Key, Placement, Slice};
use super::name::folder_prefix;
use super::store::{DISK_BLOCK, MAX_LISTED};
use super::{Digest, FileError, FileInfo, check_name};
use crate::fields::{Fields, Malformed, Put};
use crate::{Cause, Error, service};
use async_trait::async_trait;
use bitbus_proto::result::WORKING;
use bitbus_sdlc::Timing;
use std::time::Duration;

/// Keeps an end that says "working" at once from filling the line.
const WAIT_PAUSE: Duration = Duration::from_millis(100);
/// A block's time on the line: long enough for its overhead to vanish, and short enough that little is
/// repeated after a break.
const BLOCK_SECONDS: usize = 4;
const MIN_BLOCK: usize = 512;
const BITS_PER_BYTE: usize = 10;

/// Makes a command of a station, or a request of the master.
#[async_trait]
pub trait Caller: Send + Sync {
    /// Returns the body of the reply.
    async fn call(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error>;
}

/// Appends a size and a hash.
pub fn put_digest(out: Vec<u8>, digest: Digest) -> Vec<u8> {
    out.u64(digest.size).bytes(&digest.sha256)
}

/// Reads a size and a hash.
///
/// # Errors
///
/// If the fields are cut short.
pub fn take_digest(fields: &mut Fields<'_>) -> Result<Digest, Malformed> {
    Ok(Digest {
        size: fields.u64()?,
        sha256: fields.array()?,
    })
}

/// The arguments of a call about the file `name`, to which more may be added.
fn named(name: &str) -> Result<Vec<u8>, FileError> {
    check_name(name)?;
    Ok(Vec::new().text(name))
}

/// The store at the other end of the bus.
pub struct RemoteStore<C> {
    caller: C,
    block_bytes: usize,
}

impl<C: Caller> RemoteStore<C> {
    /// The store that `caller` reaches, with blocks that suit the line's rate.
    pub fn new(caller: C, timing: Timing) -> Self {
        let block_bytes = match timing.rate() {
            Some(rate) => rate as usize / BITS_PER_BYTE * BLOCK_SECONDS,
            None => DISK_BLOCK,
        };
        Self {
            caller,
            block_bytes: block_bytes.clamp(MIN_BLOCK, DISK_BLOCK),
        }
    }

    /// Makes a call, and waits for as long as the other end's disk works on it.
    ///
    /// # Errors
    ///
    /// What the other end answered, or [`FileError::Remote`] if the bus failed.
    pub async fn call(&self, function: u8, args: Vec<u8>) -> Result<Vec<u8>, FileError> {
        let mut result = self.caller.call(function, &args).await;
        while let Err(error) = &result
            && let Some(failure) = error.failure()
            && failure.code() == WORKING
        {
            let ticket = failure.body();
            tokio::time::sleep(WAIT_PAUSE).await;
            result = match self.caller.call(service::FILE_WAIT, ticket).await {
                // Only the question was not sent. The work itself has begun.
                Err(Error::NeverSent(cause)) => Err(Error::Unknown(cause)),
                result => result,
            };
        }
        Ok(result?)
    }

    /// Some of the names under `folder` that sort after `after`. None means that there are no more.
    ///
    /// # Errors
    ///
    /// As [`call`](Self::call), and if a name is out of order, invalid or not in `folder`.
    pub async fn list_after(&self, folder: &str, after: &str) -> Result<Vec<FileInfo>, FileError> {
        let folder = folder.trim_end_matches('/');
        let args = if folder.is_empty() {
            Vec::new().text("")
        } else {
            named(folder)?
        };
        let reply = self.call(service::FILE_LIST, args.text(after)).await?;
        Ok(take_listing(&reply, folder, after)?)
    }

    /// All names under `folder`.
    ///
    /// # Errors
    ///
    /// As [`list_after`](Self::list_after), and if there are over a million.
    pub async fn list(&self, folder: &str) -> Result<Vec<FileInfo>, FileError> {
        let mut files = Vec::<FileInfo>::new();
        while files.len() <= MAX_LISTED {
            let after = files.last().map_or("", |last| &last.name);
            let page = self.list_after(folder, after).await?;
            if page.is_empty() {
                return Ok(files);
            }
            files.extend(page);
        }
        let cause = "there are over a million files: list one folder at a time";
        Err(Error::Unknown(Cause::Invalid(cause.to_owned())).into())
    }

    /// Removes a file, if it has the content expected.
    ///
    /// # Errors
    ///
    /// [`FileError::Changed`] if it has other content, or as [`call`](Self::call).
    pub async fn remove(&self, name: &str, expected: Option<Digest>) -> Result<(), FileError> {
        let mut args = named(name)?;
        if let Some(digest) = expected {
            args = put_digest(args, digest);
        }
        self.call(service::FILE_REMOVE, args).await?;
        Ok(())
    }

    /// Tells a station that this record is safe in the archive.
    ///
    /// # Errors
    ///
    /// [`FileError::Changed`] if it has other content by now, or as [`call`](Self::call).
    pub async fn mark_archived(&self, name: &str, digest: Digest) -> Result<(), FileError> {
        let args = put_digest(named(name)?, digest);
        self.call(service::FILE_ARCHIVED, args).await?;
        Ok(())
    }
}

/// The other end chooses these names, and they become paths here, so each is checked.
fn take_listing(reply: &[u8], folder: &str, after: &str) -> Result<Vec<FileInfo>, Malformed> {
    let prefix = folder_prefix(folder);
    let mut fields = Fields(reply);
    let mut previous = after;
    let mut page = Vec::new();
    while !fields.is_empty() {
        let name = fields.text()?;
        let size = fields.u64()?;
        // A 0.1.0 station counts a name's depth from the folder.
        let inside = name.strip_prefix(&prefix).ok_or(Malformed)?;
        // Names that rise also make sure that a listing ends.
        if check_name(inside).is_err() || name <= previous {
            return Err(Malformed);
        }
        page.push(FileInfo::new(name.to_owned(), size));
        previous = name;
    }
    Ok(page)
}

#[async_trait]
impl<C: Caller> Endpoint for RemoteStore<C> {
    fn block_bytes(&self) -> usize {
        self.block_bytes
    }

    async fn open(&self, name: &str, count: usize) -> Result<Slice, FileError> {
        let args = named(name)?.u16(count as u16);
        let reply = self.call(service::FILE_OPEN, args).await?;
        let mut fields = Fields(&reply);
        Ok(Slice {
            digest: take_digest(&mut fields)?,
            start: fields.rest().to_vec(),
        })
    }

    async fn read_block(
        &self,
        name: &str,
        offset: u64,
        count: usize,
    ) -> Result<Vec<u8>, FileError> {
        let args = named(name)?.u64(offset).u16(count as u16);
        self.call(service::FILE_READ, args).await
    }

    async fn begin(&self, name: &str, digest: Digest) -> Result<u64, FileError> {
        let args = put_digest(named(name)?, digest);
        let reply = self.call(service::FILE_BEGIN, args).await?;
        Ok(Fields(&reply).u64()?)
    }

    async fn write_block(&self, key: Key, offset: u64, bytes: Vec<u8>) -> Result<(), FileError> {
        let args = key.0.to_vec().u64(offset).bytes(&bytes);
        self.call(service::FILE_WRITE, args).await?;
        Ok(())
    }

    /// The other end always replaces.
    async fn commit(&self, name: &str, digest: Digest, _: Placement) -> Result<String, FileError> {
        let args = put_digest(named(name)?, digest);
        self.call(service::FILE_COMMIT, args).await?;
        Ok(name.to_owned())
    }

    async fn abandon(&self, key: Key) -> Result<(), FileError> {
        self.call(service::FILE_ABANDON, key.0.to_vec()).await?;
        Ok(())
    }
}
