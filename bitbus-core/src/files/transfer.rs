use super::endpoint::{Endpoint, Key, Placement, Slice};
use super::{Digest, DirectoryStorage, FileError, FileStore, MemoryStorage};
use crate::{Cause, Error};
use std::io;
use std::path::Path;

/// Tries in a row that get no further, after which a copy gives up.
const TRIES: u32 = 3;
/// The largest file that is fetched into memory.
const MAX_IN_MEMORY: usize = 256 << 20;

/// How far a transfer has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes at the receiver, including those that an earlier try left there.
    pub done: u64,
    /// The size of the file.
    pub total: u64,
}

/// A file at one end.
pub type Place<'a> = (&'a dyn Endpoint, &'a str);

/// Hears how far a copy has come.
pub type Report<'a> = &'a mut (dyn FnMut(Progress) + Send);

/// Copies a file, and returns its digest and the name that it got.
pub async fn copy(
    from: Place<'_>,
    to: Place<'_>,
    placement: Placement,
    report: Report<'_>,
) -> Result<(Digest, String), FileError> {
    let (mut failures, mut furthest, mut unanswered_commit) = (0, 0, None);
    loop {
        let mut reached = 0;
        let mut watch = |progress: Progress| {
            reached = progress.done;
            report(progress);
        };
        let error = match send_blocks(from, to, &mut watch).await {
            Ok(digest) => match to.0.commit(to.1, digest, placement).await {
                Ok(name) => return Ok((digest, name)),
                Err(FileError::Remote(error @ Error::Unknown(_))) => {
                    unanswered_commit.insert(error).clone().into()
                }
                Err(error) => error,
            },
            Err(error) => error,
        };
        match &error {
            FileError::Remote(
                Error::NeverSent(Cause::LinkReset)
                | Error::Unknown(Cause::LinkReset | Cause::NoAnswer | Cause::Unfinished(_)),
            ) => {
                failures = if reached > furthest { 1 } else { failures + 1 };
                furthest = furthest.max(reached);
            }
            FileError::Changed(_) => failures += 1,
            _ => failures = TRIES,
        }
        if failures >= TRIES {
            // Once a commit has gone unanswered the file may be replaced, whatever later tries met.
            return Err(unanswered_commit.map_or(error, FileError::Remote));
        }
    }
}

/// Fills the partial file at the receiving end.
async fn send_blocks(
    (source, from): Place<'_>,
    (sink, to): Place<'_>,
    report: Report<'_>,
) -> Result<Digest, FileError> {
    let block_bytes = source.block_bytes().min(sink.block_bytes());
    let Slice { digest, mut start } = source.open(from, block_bytes).await?;
    let key = Key::new(to, &digest);
    let mut done = sink.begin(to, digest).await?;
    report(Progress {
        done,
        total: digest.size,
    });
    while done < digest.size {
        let count = (digest.size - done).min(block_bytes as u64) as usize;
        let mut block = if done == 0 {
            std::mem::take(&mut start)
        } else {
            source.read_block(from, done, count).await?
        };
        block.truncate(count);
        if block.is_empty() {
            sink.abandon(key).await?;
            return Err(FileError::changed(from));
        }
        let offset = done;
        done += block.len() as u64;
        sink.write_block(key, offset, block).await?;
        report(Progress {
            done,
            total: digest.size,
        });
    }
    Ok(digest)
}

/// The name under which `store` holds this content safely on disk, if it does.
pub async fn find_durable(
    store: &FileStore,
    name: &str,
    digest: &Digest,
) -> Result<Option<String>, FileError> {
    store.find_durable(name, digest).await
}

/// A user's own file as one end of a copy: its folder, and its name there.
pub async fn local_file(path: &Path) -> Result<(FileStore, String), FileError> {
    let (shown, path) = (path.display().to_string(), path.to_owned());
    let open = move || {
        let path = path
            .canonicalize()
            .or_else(|_| std::path::absolute(&path))?;
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other(
                "this is a folder, a pipe or a device: name a regular file",
            ));
        }
        let (Some(folder), Some(name)) = (
            path.parent(),
            path.file_name().and_then(|name| name.to_str()),
        ) else {
            return Err(io::Error::other("its name is not UTF-8: rename it"));
        };
        Ok((
            FileStore::unmarked(DirectoryStorage::open(folder)?),
            name.to_owned(),
        ))
    };
    let opened = tokio::task::spawn_blocking(open)
        .await
        .unwrap_or_else(|error| Err(error.into()));
    opened.map_err(|error| FileError::Storage { name: shown, error })
}

/// Copies a file into memory. It may have up to 256 MiB.
pub async fn fetch_bytes(from: Place<'_>, report: Report<'_>) -> Result<Vec<u8>, FileError> {
    let scratch = FileStore::unmarked(MemoryStorage::new(MAX_IN_MEMORY));
    copy(from, (&scratch, from.1), Placement::Replace, report).await?;
    scratch.read_block(from.1, 0, usize::MAX).await
}

/// Copies bytes into a file.
pub async fn send_bytes(
    content: &[u8],
    to: Place<'_>,
    report: Report<'_>,
) -> Result<Digest, FileError> {
    let scratch = FileStore::unmarked(MemoryStorage::new(usize::MAX));
    scratch.put(to.1, content).await?;
    Ok(copy((&scratch, to.1), to, Placement::Replace, report)
        .await?
        .0)
}
