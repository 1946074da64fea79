//! Files that happen to lie in a store, but must not be reached through it: settings, and keys.
//!
//! With `dir = "."`, a station's store holds its own `station.toml` and its line's key. Whoever
//! could replace the one would switch off the interlocks, and whoever could read the other would
//! own the line. Paths are resolved at each check, since links may change at any time.

use super::{FileError, Storage};
use crate::sync::lock;
use crate::{Error, Failure, Refusal, system};
use bitbus_common::task::spawn_blocking;
use bitbus_sdlc::line::{MAX_KEY_FILE, is_key};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

/// Links that are followed in one path, as on Linux.
const MAX_LINKS: usize = 40;
const IS_A_KEY: &str = "it is a line's key, which never travels: move it out of this folder";

/// The absolute paths that others may not reach through a store. A key is known by its content.
#[derive(Default)]
pub(super) struct Protection {
    unchangeable: Mutex<Vec<PathBuf>>,
    /// These may not be changed either.
    unreadable: Mutex<Vec<PathBuf>>,
}

impl Protection {
    pub fn set_unchangeable(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        *lock(&self.unchangeable) = absolute(paths);
    }

    pub fn set_unreadable(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        *lock(&self.unreadable) = absolute(paths);
    }

    /// Whether others may have the content of `name`, from `offset` on.
    pub async fn check_readable(
        &self,
        storage: &dyn Storage,
        name: &str,
        offset: u64,
    ) -> Result<(), FileError> {
        if offset < MAX_KEY_FILE as u64 && holds_key(storage, name).await? {
            return Err(FileError::BadName(format!(
                "{name:?} is not given out: {IS_A_KEY}"
            )));
        }
        let unreadable = lock(&self.unreadable).clone();
        if leads_to_any(storage, name, unreadable).await? {
            return Err(FileError::BadName(format!(
                "{name:?} is not given out: it holds this program's settings or secrets"
            )));
        }
        Ok(())
    }

    /// Whether others may put, replace or remove `name`.
    pub async fn check_changeable(
        &self,
        storage: &dyn Storage,
        name: &str,
    ) -> Result<(), FileError> {
        let mut paths = lock(&self.unchangeable).clone();
        paths.extend_from_slice(&lock(&self.unreadable));
        if leads_to_any(storage, name, paths).await? || holds_key(storage, name).await? {
            let text = format!(
                "{name:?} is protected, as settings and keys are: change it at the computer that has it"
            );
            let failure = Failure::new(Failure::READ_ONLY, text);
            return Err(FileError::Remote(Error::Refused(Refusal::Failure(failure))));
        }
        Ok(())
    }
}

async fn holds_key(storage: &dyn Storage, name: &str) -> Result<bool, FileError> {
    match storage.read(name, 0, MAX_KEY_FILE).await {
        Ok(start) => Ok(is_key(&start)),
        // Nothing that can be read has this name, and the caller will find out why.
        Err(error) if is_no_readable_file(&error) => Ok(false),
        Err(error) => Err(FileError::storage(name, error)),
    }
}

async fn leads_to_any(
    storage: &dyn Storage,
    name: &str,
    paths: Vec<PathBuf>,
) -> Result<bool, FileError> {
    let Some(directory) = storage.directory() else {
        return Ok(false);
    };
    if paths.is_empty() {
        return Ok(false);
    }
    let file = directory.join(name);
    let search = move || paths.iter().any(|path| leads_to(&file, path));
    let found = spawn_blocking(search).await;
    found.map_err(|error| FileError::storage(name, error.into()))
}

fn is_no_readable_file(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound
            | ErrorKind::NotADirectory
            | ErrorKind::InvalidInput
            | ErrorKind::PermissionDenied
    )
}

/// Checks that `file` is no line's key. It blocks, and is for records, which are read by other means.
///
/// # Errors
///
/// [`ErrorKind::PermissionDenied`] if it is one, or the disk's error.
pub fn refuse_key(file: &File) -> io::Result<()> {
    let mut start = [0; MAX_KEY_FILE];
    let count = system::read_at(file, &mut start, 0)?;
    if is_key(&start[..count]) {
        return Err(io::Error::new(ErrorKind::PermissionDenied, IS_A_KEY));
    }
    Ok(())
}

/// Whether `path` lies in `folder` or below, once all links are followed. It blocks.
pub fn lies_within(path: &Path, folder: &Path) -> bool {
    let path = Resolved::new(path).target;
    let folder = Resolved::new(folder).target;
    path.ancestors().any(|ancestor| is_same(ancestor, &folder))
}

fn absolute(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Vec<PathBuf> {
    paths
        .into_iter()
        .filter_map(|path| std::path::absolute(path).ok())
        .collect()
}

/// Whether `file` is `protected`, lies directly in it, or is a link on the way to it.
fn leads_to(file: &Path, protected: &Path) -> bool {
    let Some((folder, name)) = file.parent().zip(file.file_name()) else {
        return false;
    };
    // A store replaces or removes a link, and not what it leads to, so the last part stays as it is.
    let folder = Resolved::new(folder).target;
    let file = folder.join(name);
    let protected = Resolved::new(protected);
    is_same(&file, &protected.target)
        || is_same(&folder, &protected.target)
        || protected.links.iter().any(|link| is_same(&file, link))
}

/// A path with its links followed, as far as it exists.
#[derive(Default)]
struct Resolved {
    target: PathBuf,
    /// The links that were passed on the way.
    links: Vec<PathBuf>,
}

impl Resolved {
    fn new(path: &Path) -> Self {
        let mut resolved = Self::default();
        resolved.follow(&std::path::absolute(path).unwrap_or_else(|_| path.to_owned()));
        resolved
    }

    fn follow(&mut self, path: &Path) {
        for part in path.components() {
            match part {
                Component::CurDir => continue,
                Component::ParentDir => {
                    self.target.pop();
                    continue;
                }
                part => self.target.push(part),
            }
            if self.links.len() < MAX_LINKS
                && let Ok(destination) = self.target.read_link()
            {
                self.links.push(self.target.clone());
                self.target.pop();
                self.follow(&destination);
            }
        }
    }
}

/// Case is ignored, since a memory card does so even under Linux.
fn is_same(one: &Path, other: &Path) -> bool {
    let folded = |path: &Path| path.to_string_lossy().to_lowercase();
    folded(one) == folded(other) || identity(one).is_some_and(|id| Some(id) == identity(other))
}

/// What hard links and bind mounts have in common.
#[cfg(unix)]
fn identity(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    let metadata = path.symlink_metadata().ok()?;
    Some((metadata.dev(), metadata.ino()))
}

/// What a long name and its short form have in common.
#[cfg(not(unix))]
fn identity(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok()
}
