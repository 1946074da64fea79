use super::listing::Listings;
use super::windows_names::storable_name;
use super::{FileInfo, Storage};
use crate::system;
use async_trait::async_trait;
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
    pub fn open(path: &Path) -> io::Result<Self> {
        open_root(path)?;
        Ok(Self {
            path: std::path::absolute(path)?,
            listings: Arc::default(),
        })
    }

    async fn run<T: Send + 'static>(
        &self,
        path: &str,
        work: impl FnOnce(&Dir, &str) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        check_storable(path)?;
        let (root, path) = (self.path.clone(), path.to_owned());
        tokio::task::spawn_blocking(move || work(&reopen_root(&root)?, &path)).await?
    }
}

fn open_root(path: &Path) -> io::Result<Dir> {
    Dir::open_ambient_dir(path, cap_std::ambient_authority())
}

/// Opens a store's directory, and makes it again if it was removed. Its parent is never made: that
/// may be on a disk which is not mounted.
pub fn reopen_root(path: &Path) -> io::Result<Dir> {
    let make_again = || {
        std::fs::create_dir(path)
            .or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })?;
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

/// A new name is durable only once every folder on the way to it is.
fn sync_folders(root: &Dir, path: &str) -> io::Result<()> {
    std::iter::successors(parent(path), |folder| parent(folder))
        .chain(["."])
        .try_for_each(|folder| sync_folder_in(root, folder))
}

/// As [`system::sync_folder`].
pub fn sync_folder_in(root: &Dir, folder: &str) -> io::Result<()> {
    if cfg!(windows) {
        Ok(())
    } else {
        root.open(folder)?.sync_all()
    }
}

/// For its times or to sync it, which Windows allows only to a writer.
fn open_to_tend(root: &Dir, path: &str) -> io::Result<std::fs::File> {
    Ok(root
        .open_with(path, OpenOptions::new().read(true).write(cfg!(windows)))?
        .into_std())
}

fn check_storable(path: &str) -> io::Result<()> {
    match cfg!(windows) && storable_name(path) != path {
        true => Err(io::Error::new(
            ErrorKind::InvalidFilename,
            "Windows forbids < > : \" | ? *, a dot or space at the end, and names such as CON: choose another",
        )),
        false => Ok(()),
    }
}

/// Where upper and lower case are one, a name must not replace or remove the file of another.
fn check_spelling(root: &Dir, path: &str) -> io::Result<()> {
    if cfg!(target_os = "linux") || root.symlink_metadata(path).is_err() {
        return Ok(());
    }
    for part in std::iter::successors(Some(path), |part| parent(part)) {
        let name = part.rsplit('/').next().unwrap_or(part);
        let names = root
            .read_dir(parent(part).unwrap_or("."))?
            .flatten()
            .map(|entry| entry.file_name());
        let alike: Vec<_> = names
            .filter(|it| it.to_string_lossy().to_lowercase() == name.to_lowercase())
            .collect();
        if let Some(other) = alike.first().filter(|_| alike.iter().all(|it| it != name)) {
            let mend = format!(
                "this computer takes {name:?} for {other:?}: spell it so, or choose another name"
            );
            return Err(io::Error::new(ErrorKind::InvalidFilename, mend));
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
            let (mut file, mut bytes) = (root.open(path)?, Vec::with_capacity(left as usize));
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
            open_to_tend(root, path)?
                .sync_all()
                .and_then(|()| sync_folders(root, path))
        })
        .await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        check_storable(to)?;
        let to = to.to_owned();
        self.run(from, move |root, from| {
            check_spelling(root, &to)?;
            open_to_tend(root, from)?.sync_all()?;
            make_folders(root, &to)?;
            rename(root, from, &to)?;
            sync_folders(root, &to)
        })
        .await
    }

    async fn remove(&self, path: &str) -> io::Result<()> {
        self.run(path, |root, path| {
            check_spelling(root, path)?;
            root.remove_file(path)
                .and_then(|()| sync_folders(root, path))
        })
        .await
    }

    async fn list(&self, folder: &str, after: &str, most: usize) -> io::Result<Vec<FileInfo>> {
        let (after, listings) = (after.to_owned(), self.listings.clone());
        self.run(folder, move |root, folder| {
            listings.page(root, folder, &after, most)
        })
        .await
    }

    async fn set_modified(&self, path: &str, time: SystemTime) -> io::Result<()> {
        self.run(path, move |root, path| {
            open_to_tend(root, path)?.set_modified(time)
        })
        .await
    }

    async fn free_space(&self) -> Option<u64> {
        let path = self.path.clone();
        self.run("", move |_, _| Ok(system::space(&path)))
            .await
            .ok()?
            .map(|it| it.free_bytes)
    }

    fn directory(&self) -> Option<&Path> {
        Some(&self.path)
    }
}
