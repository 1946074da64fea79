use super::listing::Listings;
use super::{FileInfo, Storage};
use async_trait::async_trait;
use cap_std::fs::{Dir, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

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
        Ok(Self { path: std::path::absolute(path)?, listings: Arc::default() })
    }

    async fn run<T: Send + 'static>(
        &self,
        path: &str,
        work: impl FnOnce(&Dir, &str) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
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
        std::fs::File::open(path.join(".."))?.sync_all()?;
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
        .try_for_each(|folder| root.open(folder)?.sync_all())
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
            let left = regular_size(root, path)?.saturating_sub(offset).min(count as u64);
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
            root.open(path)?.sync_all().and_then(|()| sync_folders(root, path))
        })
        .await
    }

    async fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let to = to.to_owned();
        self.run(from, move |root, from| {
            root.open(from)?.sync_all()?;
            make_folders(root, &to)?;
            root.rename(from, root, &to)?;
            sync_folders(root, &to)
        })
        .await
    }

    async fn remove(&self, path: &str) -> io::Result<()> {
        self.run(path, |root, path| root.remove_file(path).and_then(|()| sync_folders(root, path)))
            .await
    }

    async fn list(&self, folder: &str, after: &str, most: usize) -> io::Result<Vec<FileInfo>> {
        let (after, listings) = (after.to_owned(), self.listings.clone());
        self.run(folder, move |root, folder| listings.page(root, folder, &after, most)).await
    }

    async fn set_modified(&self, path: &str, time: SystemTime) -> io::Result<()> {
        self.run(path, move |root, path| root.open(path)?.into_std().set_modified(time)).await
    }

    async fn free_space(&self) -> Option<u64> {
        let space = self.run("", |root, _| Ok(rustix::fs::fstatvfs(root)?)).await.ok()?;
        // Some network and FUSE file systems report no size at all.
        (space.f_blocks > 0).then(|| space.f_bavail.saturating_mul(space.f_frsize))
    }

    fn directory(&self) -> Option<&Path> {
        Some(&self.path)
    }
}
