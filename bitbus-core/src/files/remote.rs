use super::endpoint::{Endpoint, Key, Placement, Slice};
use super::store::{DISK_BLOCK, MAX_LISTED};
use super::{Digest, FileError, FileInfo, check_name};
use crate::fields::{Fields, Malformed, Put};
use crate::{Cause, Error, service};
use async_trait::async_trait;
use bitbus_sdlc::Timing;

/// Keeps an end that says "working" at once from filling the line.
const WAIT_PAUSE: std::time::Duration = std::time::Duration::from_millis(100);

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
pub fn take_digest(fields: &mut Fields<'_>) -> Result<Digest, Malformed> {
    Ok(Digest {
        size: fields.u64()?,
        sha256: fields.array()?,
    })
}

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
    /// Blocks take about four seconds of the line: long enough for their overhead to vanish, short
    /// enough that little is repeated after a break.
    pub fn new(caller: C, timing: Timing) -> Self {
        let block_bytes = timing.rate().map_or(DISK_BLOCK, |rate| {
            (rate as usize / 10 * 4).clamp(512, DISK_BLOCK)
        });
        Self {
            caller,
            block_bytes,
        }
    }

    /// Makes a call, and waits for as long as the other end's disk works on it.
    pub async fn call(&self, function: u8, args: Vec<u8>) -> Result<Vec<u8>, FileError> {
        let mut result = self.caller.call(function, &args).await;
        while let Some(working) = result
            .as_ref()
            .err()
            .and_then(Error::failure)
            .filter(|it| it.code() == bitbus_proto::result::WORKING)
        {
            tokio::time::sleep(WAIT_PAUSE).await;
            result = match self.caller.call(service::FILE_WAIT, working.body()).await {
                // Only the question was not sent. The work itself has begun.
                Err(Error::NeverSent(cause)) => Err(Error::Unknown(cause)),
                result => result,
            };
        }
        Ok(result?)
    }

    /// Some of the names under `folder` that sort after `after`. None means that there are no more.
    pub async fn list_after(&self, folder: &str, after: &str) -> Result<Vec<FileInfo>, FileError> {
        let folder = folder.trim_end_matches('/');
        let args = if folder.is_empty() {
            Vec::new().text("")
        } else {
            named(folder)?
        };
        let reply = self.call(service::FILE_LIST, args.text(after)).await?;
        let (mut fields, mut page) = (Fields(&reply), Vec::<FileInfo>::new());
        while !fields.is_empty() {
            let (name, size) = (fields.text()?, fields.u64()?);
            // The other end chooses these names, and they become paths here. A 0.1.0 station
            // counts their depth from the folder.
            let inside = match folder {
                "" => Some(name),
                _ => name
                    .strip_prefix(folder)
                    .and_then(|rest| rest.strip_prefix('/')),
            };
            if inside.is_none_or(|inside| check_name(inside).is_err())
                || name <= page.last().map_or(after, |last| &last.name)
            {
                return Err(Malformed.into());
            }
            page.push(FileInfo::new(name.to_owned(), size));
        }
        Ok(page)
    }

    /// All names under `folder`, up to a million.
    pub async fn list(&self, folder: &str) -> Result<Vec<FileInfo>, FileError> {
        let mut files = Vec::<FileInfo>::new();
        while files.len() <= MAX_LISTED {
            let page = self
                .list_after(folder, files.last().map_or("", |last| &last.name))
                .await?;
            if page.is_empty() {
                return Ok(files);
            }
            files.extend(page);
        }
        Err(Error::Unknown(Cause::Invalid(
            "there are over a million files: list one folder at a time".to_owned(),
        ))
        .into())
    }

    /// Removes a file, if it has the content expected.
    pub async fn remove(&self, name: &str, expected: Option<Digest>) -> Result<(), FileError> {
        let args = expected.into_iter().fold(named(name)?, put_digest);
        self.call(service::FILE_REMOVE, args).await.map(drop)
    }

    /// Tells a station that this record is safe in the archive.
    pub async fn mark_archived(&self, name: &str, digest: Digest) -> Result<(), FileError> {
        self.call(service::FILE_ARCHIVED, put_digest(named(name)?, digest))
            .await
            .map(drop)
    }
}

#[async_trait]
impl<C: Caller> Endpoint for RemoteStore<C> {
    fn block_bytes(&self) -> usize {
        self.block_bytes
    }

    async fn open(&self, name: &str, count: usize) -> Result<Slice, FileError> {
        let reply = self
            .call(service::FILE_OPEN, named(name)?.u16(count as u16))
            .await?;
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
        self.call(
            service::FILE_READ,
            named(name)?.u64(offset).u16(count as u16),
        )
        .await
    }

    async fn begin(&self, name: &str, digest: Digest) -> Result<u64, FileError> {
        Ok(Fields(
            &self
                .call(service::FILE_BEGIN, put_digest(named(name)?, digest))
                .await?,
        )
        .u64()?)
    }

    async fn write_block(&self, key: Key, offset: u64, bytes: Vec<u8>) -> Result<(), FileError> {
        self.call(
            service::FILE_WRITE,
            key.0.to_vec().u64(offset).bytes(&bytes),
        )
        .await
        .map(drop)
    }

    /// The other end always replaces.
    async fn commit(&self, name: &str, digest: Digest, _: Placement) -> Result<String, FileError> {
        self.call(service::FILE_COMMIT, put_digest(named(name)?, digest))
            .await
            .map(|_| name.to_owned())
    }

    async fn abandon(&self, key: Key) -> Result<(), FileError> {
        self.call(service::FILE_ABANDON, key.0.to_vec())
            .await
            .map(drop)
    }
}
