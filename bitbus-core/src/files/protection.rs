//! Files that happen to lie in a store, but must not be reached through it: settings, and keys.
//!
//! With `dir = "."`, a station's store holds its own `station.toml` and its line's key. Whoever
//! could replace the one would switch off the interlocks, and whoever could read the other would
//! own the line. Paths are resolved at each check, since links may change at any time.

use super::store::Protection;
use super::{FileError, FileStore};
use crate::sync::lock;
use crate::{Error, Failure, Refusal, system};
use bitbus_sdlc::line::{MAX_KEY_FILE, is_key};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

/// Links that are followed in one path, as on Linux.
const MAX_LINKS: usize = 40;
const IS_A_KEY: &str = "it is a line's key, which never travels: move it out of this folder";

impl FileStore {
    /// Keeps these files, and those directly in these folders, from being put, replaced or removed
    /// through a line, by any name or link. They need not exist or lie in the store. Each call
    /// replaces the last one's paths, for all clones. This program's own calls are not affected.
    ///
    /// A line's key can be neither changed nor fetched, whether or not it is named here.
    pub fn protect(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        lock(&self.protection).unchangeable = absolute(paths);
    }

    /// Like [`protect`](Self::protect), for files that may not be fetched either.
    #[doc(hidden)]
    pub fn conceal(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        lock(&self.protection).unreadable = absolute(paths);
    }

    /// Whether others may have the content of `name`, from `offset` on.
    #[doc(hidden)]
    pub async fn check_readable(&self, name: &str, offset: u64) -> Result<(), FileError> {
        if offset < MAX_KEY_FILE as u64 && self.holds_key(name).await? {
            return Err(FileError::BadName(format!(
                "{name:?} is not given out: {IS_A_KEY}"
            )));
        }
        let unreadable = lock(&self.protection).unreadable.clone();
        if self.leads_to_any(name, unreadable).await? {
            return Err(FileError::BadName(format!(
                "{name:?} is not given out: it holds this program's settings or secrets"
            )));
        }
        Ok(())
    }

    /// Whether others may put, replace or remove `name`.
    #[doc(hidden)]
    pub async fn check_changeable(&self, name: &str) -> Result<(), FileError> {
        let Protection {
            unchangeable,
            unreadable,
        } = lock(&self.protection).clone();
        let is_listed = self
            .leads_to_any(name, [unchangeable, unreadable].concat())
            .await?;
        if is_listed || self.holds_key(name).await? {
            let text = format!(
                "{name:?} is protected, as settings and keys are: change it at the computer that has it"
            );
            let failure = Failure::new(Failure::READ_ONLY, text);
            return Err(FileError::Remote(Error::Refused(Refusal::Failure(failure))));
        }
        Ok(())
    }

    async fn holds_key(&self, name: &str) -> Result<bool, FileError> {
        match self.storage.read(name, 0, MAX_KEY_FILE).await {
            Ok(start) => Ok(is_key(&start)),
            // Nothing that can be read has this name, and the caller will find out why.
            Err(error) if is_no_readable_file(&error) => Ok(false),
            Err(error) => Err(FileError::storage(name, error)),
        }
    }

    async fn leads_to_any(&self, name: &str, paths: Vec<PathBuf>) -> Result<bool, FileError> {
        let Some(directory) = self.directory() else {
            return Ok(false);
        };
        if paths.is_empty() {
            return Ok(false);
        }
        let file = directory.join(name);
        let search = move || paths.iter().any(|path| leads_to(&file, path));
        let found = tokio::task::spawn_blocking(search).await;
        found.map_err(|error| FileError::storage(name, error.into()))
    }
}

fn is_no_readable_file(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(
        error.kind(),
        NotFound | NotADirectory | InvalidInput | PermissionDenied
    )
}

/// Fails if `file` is a line's key. It blocks, and is for records, which are read by other means.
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
    let [path, folder] = [path, folder].map(|path| Resolved::new(path).target);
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
    let (Some(folder), Some(name)) = (file.parent(), file.file_name()) else {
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
