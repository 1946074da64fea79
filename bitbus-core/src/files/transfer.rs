//! Copies a file between two endpoints, and tries again while that gets further.
//!
//! One try opens the source for its digest, asks the sink how much of that content it has, sends the
//! rest in blocks, and commits. Every step may be repeated, so a try after a break is just the same.

use super::endpoint::{Endpoint, Key, Placement, Slice};
use super::{Digest, DirectoryStorage, FileError, FileStore, MemoryStorage};
use crate::{Cause, Error};
use bitbus_common::task::spawn_blocking;
use futures_util::future::BoxFuture;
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

/// A file at one end: the endpoint, and the file's name there.
pub type Place<'a> = (&'a dyn Endpoint, &'a str);

/// Hears how far a copy has come.
pub type Report<'a> = &'a mut (dyn FnMut(Progress) + Send);

/// Copies a file, and returns its digest and the name that it got.
///
/// # Errors
///
/// The error of the step that failed. A reset of the link or a change of the file is returned only
/// after three tries that got no further. If a commit went unanswered, the outcome is unknown.
pub async fn copy(
    from: Place<'_>,
    to: Place<'_>,
    placement: Placement,
    report: Report<'_>,
) -> Result<(Digest, String), FileError> {
    boxed_copy(from, to, placement, report).await
}

/// Never inlined, so that the crates which copy files do not compile the copy again.
#[inline(never)]
fn boxed_copy<'a>(
    from: Place<'a>,
    to: Place<'a>,
    placement: Placement,
    report: Report<'a>,
) -> BoxFuture<'a, Result<(Digest, String), FileError>> {
    Box::pin(copy_with_retries(from, to, placement, report))
}

async fn copy_with_retries(
    from: Place<'_>,
    to: Place<'_>,
    placement: Placement,
    report: Report<'_>,
) -> Result<(Digest, String), FileError> {
    let (sink, sink_name) = to;
    let mut retries = Retries::default();
    let mut unanswered_commit = None;
    loop {
        let mut reached = 0;
        let mut watch = |progress: Progress| {
            reached = progress.done;
            report(progress);
        };
        let error = match send_blocks(from, to, &mut watch).await {
            Ok(digest) => match sink.commit(sink_name, digest, placement).await {
                Ok(name) => return Ok((digest, name)),
                Err(FileError::Remote(error @ Error::Unknown(_))) => {
                    unanswered_commit = Some(error.clone());
                    FileError::Remote(error)
                }
                Err(error) => error,
            },
            Err(error) => error,
        };

        retries.note_failure(&error, reached);
        if retries.are_used_up() {
            // Once a commit has gone unanswered the file may be replaced, whatever later tries met.
            return Err(unanswered_commit.map_or(error, FileError::Remote));
        }
    }
}

/// Decides when a copy gives up.
#[derive(Default)]
struct Retries {
    /// Since a try last got further than all before it.
    failures: u32,
    /// The most bytes that any broken try has reached.
    furthest: u64,
}

impl Retries {
    fn note_failure(&mut self, error: &FileError, reached: u64) {
        match error {
            FileError::Remote(
                Error::NeverSent(Cause::LinkReset)
                | Error::Unknown(Cause::LinkReset | Cause::NoAnswer | Cause::Unfinished(_)),
            ) => {
                if reached > self.furthest {
                    self.furthest = reached;
                    self.failures = 0;
                }
                self.failures += 1;
            }
            FileError::Changed(_) => self.failures += 1,
            // Another try would fail in the same way.
            _ => self.failures = TRIES,
        }
    }

    fn are_used_up(&self) -> bool {
        self.failures >= TRIES
    }
}

/// Fills the partial file at the receiving end.
async fn send_blocks(
    from: Place<'_>,
    to: Place<'_>,
    report: Report<'_>,
) -> Result<Digest, FileError> {
    let (source, source_name) = from;
    let (sink, sink_name) = to;
    let block_bytes = source.block_bytes().min(sink.block_bytes());
    let Slice { digest, mut start } = source.open(source_name, block_bytes).await?;
    let total = digest.size;
    let key = Key::new(sink_name, &digest);

    let mut done = sink.begin(sink_name, digest).await?;
    report(Progress { done, total });
    while done < total {
        let count = (total - done).min(block_bytes as u64) as usize;
        let mut block = if done == 0 {
            std::mem::take(&mut start)
        } else {
            source.read_block(source_name, done, count).await?
        };
        block.truncate(count);
        if block.is_empty() {
            // The source has shrunk since it was hashed.
            sink.abandon(key).await?;
            return Err(FileError::changed(source_name));
        }

        let offset = done;
        done += block.len() as u64;
        sink.write_block(key, offset, block).await?;
        report(Progress { done, total });
    }
    Ok(digest)
}

/// The name under which `store` holds this content safely on disk, if it does.
///
/// # Errors
///
/// [`FileError::Storage`] if a file that might hold it cannot be read or synced.
pub async fn find_durable(
    store: &FileStore,
    name: &str,
    digest: &Digest,
) -> Result<Option<String>, FileError> {
    store.find_durable(name, digest).await
}

/// A user's own file as one end of a copy: its folder, and its name there. The file need not exist.
///
/// # Errors
///
/// [`FileError::Storage`] if its folder cannot be opened, it is no regular file, or its name is not
/// UTF-8.
pub async fn local_file(path: &Path) -> Result<(FileStore, String), FileError> {
    let owned_path = path.to_owned();
    let opened = spawn_blocking(move || open_local_file(&owned_path))
        .await
        .unwrap_or_else(|error| Err(error.into()));
    opened.map_err(|error| FileError::Storage {
        name: path.display().to_string(),
        error,
    })
}

fn open_local_file(path: &Path) -> io::Result<(FileStore, String)> {
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return Err(io::Error::other(
            "this is a folder, a pipe or a device: name a regular file",
        ));
    }
    let name = path.file_name().and_then(|name| name.to_str());
    let Some((folder, name)) = path.parent().zip(name) else {
        return Err(io::Error::other("its name is not UTF-8: rename it"));
    };
    let store = FileStore::unmarked(DirectoryStorage::open(folder)?);
    Ok((store, name.to_owned()))
}

/// Copies a file into memory.
///
/// # Errors
///
/// As [`copy`], and [`FileError::Storage`] if it has over 256 MiB.
pub async fn fetch_bytes(from: Place<'_>, report: Report<'_>) -> Result<Vec<u8>, FileError> {
    let (_, name) = from;
    let scratch = FileStore::unmarked(MemoryStorage::new(MAX_IN_MEMORY));
    copy(from, (&scratch, name), Placement::Replace, report).await?;
    scratch.read_block(name, 0, usize::MAX).await
}

/// Copies bytes into a file.
///
/// # Errors
///
/// As [`copy`].
pub async fn send_bytes(
    content: &[u8],
    to: Place<'_>,
    report: Report<'_>,
) -> Result<Digest, FileError> {
    let (_, name) = to;
    let scratch = FileStore::unmarked(MemoryStorage::new(usize::MAX));
    scratch.put(name, content).await?;
    let (digest, _) = copy((&scratch, name), to, Placement::Replace, report).await?;
    Ok(digest)
}
