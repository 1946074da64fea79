//! A directory as a store's medium. cap-std opens every path from within it, so none leads out.

use super::listing::Listings;
use super::windows_names::storable_name;
use super::{FileInfo, Storage};
use crate::system;
use async_trait::async_trait;
use bitbus_common::task::spawn_blocking;
use cap_std::fs::{Dir, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// On Windows a virus scanner or a viewer may hold a file for a moment.
const RENAME_TRIES: u32 = 10;
const RENAME_PAUSE: Duration = Duration::from_millis(100);

/// Files in a directory. No path and no symbolic link leads out of it, and the disk is used only
/// from tokio's blocking threads.
///
/// It is whatever directory has its path now: one that is moved away is no longer used.
pub struct DirectoryStorage {
    path: PathBuf,
    listings: Arc<Listings>,
}

impl DirectoryStorage {
    /// Opens a directory that exists.
    ///
    /// # Errors
    ///
    /// If there is no such directory, or this user may not open it.
    pub fn open(path: &Path) -> io::Result<Self> {
        open_root(path)?;
        Ok(Self {
            path: std::path::absolute(path)?,
            listings: Arc::default(),
        })
    }

    /// Does `work` on a blocking thread, with the directory as it is now and `path`.
    async fn run<T: Send + 'static>(
        &self,
        path: &str,
        work: impl FnOnce(&Dir, &str) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        check_storable(path)?;
        let root = self.path.clone();
        let path = path.to_owned();
        spawn_blocking(move || work(&reopen_root(&root)?, &path)).await?
    }
}

fn open_root(path: &Path) -> io::Result<Dir> {
    Dir::open_ambient_dir(path, cap_std::ambient_authority())
}

/// Opens a store's directory, and makes it again if it was removed. Its parent is never made: that
/// may be on a disk which is not mounted.
///
/// # Errors
///
/// If it can be neither opened nor made. The kind is never `NotFound`.
pub fn reopen_root(path: &Path) -> io::Result<Dir> {
    let make_again = || {
        // Another thread may have been quicker.
        if let Err(error) = std::fs::create_dir(path)
            && !path.is_dir()
        {
            return Err(error);
        }
        system::sync_folder(&path.join(".."))?;
        open_root(path)
    };
    match open_root(path) {
        // Not `NotFound`, which callers take for the absence of one file.
        Err(error) if error.kind() == ErrorKind::NotFound => make_again().map_err(|error| {
            io::Error::other(format!(
                "the directory {} is gone ({error}): make it again, or mount its disk",
                path.display()
            ))
        }),
        opened => opened,
    }
}

/// Refuses links, folders, and pipes or devices, which could block for ever.
fn regular_size(root: &Dir, path: &str) -> io::Result<u64> {
    let metadata = root.symlink_metadata(path)?;
    if metadata.is_file() {
        Ok(metadata.len())
    } else {
        Err(io::Error::new(
            ErrorKind::InvalidInput,
            "this is a folder, a link or a device: name a regular file",
        ))
    }
}

fn parent(path: &str) -> Option<&str> {
    path.rsplit_once('/').map(|(folder, _)| folder)
}

/// `path`, and then each folder above it.
fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(path), |path| parent(path))
}

/// A new name is durable only once every folder on the way to it is.
fn sync_folders(root: &Dir, path: &str) -> io::Result<()> {
    for folder in ancestors(path).skip(1) {
        sync_folder_in(root, folder)?;
    }
    sync_folder_in(root, ".")
}

/// Makes the names in a folder of `root` outlast a power cut, as [`system::sync_folder`] does.
///
/// # Errors
///
/// If the folder cannot be opened, or its disk fails.
pub fn sync_folder_in(root: &Dir, folder: &str) -> io::Result<()> {
    if cfg!(windows) {
        Ok(())
    } else {
        root.open(folder)?.sync_all()
    }
}

/// Opens a file to sync it or set its times, which Windows allows only to a writer.
fn open_for_metadata(root: &Dir, path: &str) -> io::Result<std::fs::File> {
    let file = root.open_with(path, OpenOptions::new().read(true).write(cfg!(windows)))?;
    Ok(file.into_std())
}

fn check_storable(path: &str) -> io::Result<()> {
    if cfg!(windows) && storable_name(path) != path {
        return Err(io::Error::new(
            ErrorKind::InvalidFilename,
            "Windows forbids < > : \" | ? *, a dot or space at the end, and names such as CON: choose another",
        ));
    }
    Ok(())
}

/// Where upper and lower case are one, a name must not replace or remove the file of another.
fn check_spelling(root: &Dir, path: &str) -> io::Result<()> {
    if cfg!(target_os = "linux") || root.symlink_metadata(path).is_err() {
        return Ok(());
    }
    for part in ancestors(path) {
        let name = part.rsplit('/').next().unwrap_or(part);
        let entries = root.read_dir(parent(part).unwrap_or("."))?;
        let alike: Vec<_> = entries
            .flatten()
            .map(|entry| entry.file_name())
            .filter(|other| other.to_string_lossy().to_lowercase() == name.to_lowercase())
            .collect();
        let exists_as_spelt = alike.iter().any(|other| other == name);
        if !exists_as_spelt && let Some(other) = alike.first() {
            let message = format!(
                "this computer takes {name:?} for {other:?}: spell it so, or choose another name"
            );
            return Err(io::Error::new(ErrorKind::InvalidFilename, message));
        }
    }
    Ok(())
}

fn rename(root: &Dir, from: &str, to: &str) -> io::Result<()> {
    let mut tries = 1;
    loop {
        match root.rename(from, root, to) {
            Err(error) if cfg!(windows) && error.kind() != ErrorKind::NotFound => {
                if tries == RENAME_TRIES {
                    return Err(io::Error::new(
                        error.kind(),
                        format!("{error}: close the program that has it open"),
                    ));
                }
                std::thread::sleep(RENAME_PAUSE);
                tries += 1;
            }
            result => return result,
        }
    }
}

fn make_folders(root: &Dir, path: &str) -> io::Result<()> {
    parent(path).map_or(Ok(()), |folder| root.create_dir_all(folder))
}

#[async_trait]
impl Storage for DirectoryStorage {
    async fn size(&self, path: &str) -> io::Result<u64> {
        self.run(path, regular_size).await
    }

    async fn read(&self, path: &str, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        self.run(path, move |root, path| {
            let left = regular_size(root, path)?
                .saturating_sub(offset)
                .min(count as u64);
            let mut file = root.open(path)?;
            let mut bytes = Vec::with_capacity(left as usize);
            if left > 0 {
                file.seek(SeekFrom::Start(offset))?;
                file.take(left).read_to_end(&mut bytes)?;
            }
            Ok(bytes)
        })
        .await
    }

    async fn write(&self, path: &str, offset: u64, bytes: Vec<u8>) -> io::Result<()> {
        self.run(path, move |root, path| {
            if offset == 0 {
                make_folders(root, path)?;
            }
            let mut file =
                root.open_with(path, OpenOptions::new().write(true).create(offset == 0))?;
            file.seek(SeekFrom::Start(offset))?;
            file.write_all(&bytes)
        })
        .await
    }

    async fn sync(&self, path: &str) -> io::Result<()> {
        self.run(path, |root, path| {
            open_for_metadata(root, path)?.sync_all()?;
            sync_folders(root, path)
        })
        .await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        check_storable(to)?;
        let to = to.to_owned();
        self.run(from, move |root, from| {
            check_spelling(root, &to)?;
            open_for_metadata(root, from)?.sync_all()?;
            make_folders(root, &to)?;
            rename(root, from, &to)?;
            sync_folders(root, &to)
        })
        .await
    }

    async fn remove(&self, path: &str) -> io::Result<()> {
        self.run(path, |root, path| {
            check_spelling(root, path)?;
            root.remove_file(path)?;
            sync_folders(root, path)
        })
        .await
    }

    async fn list(&self, folder: &str, after: &str, max: usize) -> io::Result<Vec<FileInfo>> {
        let after = after.to_owned();
        let listings = self.listings.clone();
        self.run(folder, move |root, folder| {
            listings.page(root, folder, &after, max)
        })
        .await
    }

    async fn set_modified(&self, path: &str, time: SystemTime) -> io::Result<()> {
        self.run(path, move |root, path| {
            open_for_metadata(root, path)?.set_modified(time)
        })
        .await
    }

    async fn free_space(&self) -> Option<u64> {
        let path = self.path.clone();
        let space = self.run("", move |_, _| Ok(system::space(&path))).await;
        Some(space.ok()??.free_bytes)
    }

    fn directory(&self) -> Option<&Path> {
        Some(&self.path)
    }
}
