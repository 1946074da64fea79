use super::name::MAX_NAME;
use super::{FileInfo, Storage, check_name};
use async_trait::async_trait;
use cap_std::fs::{Dir, OpenOptions};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

/// Files in a directory. No path and no symbolic link leads out of it, and the disk is used only
/// from tokio's blocking threads.
pub struct DirectoryStorage {
    root: Arc<Dir>,
}

impl DirectoryStorage {
    /// Opens a directory that exists.
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { root: Arc::new(Dir::open_ambient_dir(path, cap_std::ambient_authority())?) })
    }

    async fn run<T: Send + 'static>(
        &self,
        path: &str,
        work: impl FnOnce(&Dir, &str) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (root, path) = (self.root.clone(), path.to_owned());
        tokio::task::spawn_blocking(move || work(&root, &path)).await?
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

/// Keeps only the `most` first paths, so memory does not grow with the directory.
struct Page<'a> {
    base: usize,
    after: &'a str,
    most: usize,
    found: BTreeMap<String, u64>,
}

impl Page<'_> {
    fn walk(&mut self, folder: &Dir, prefix: &str) -> io::Result<()> {
        for entry in folder.entries()? {
            let entry = entry?;
            let Ok(name) = entry.file_name().into_string() else { continue };
            let path = format!("{prefix}{name}");
            if path.len() > MAX_NAME || check_name(&path[self.base..]).is_err() {
                continue;
            }
            let kind = entry.file_type()?;
            let wanted = self.found.len() < self.most
                || self.found.last_key_value().is_some_and(|last| path < *last.0);
            // An entry that vanishes meanwhile, or may not be read, is simply not listed.
            if kind.is_dir() {
                if let Ok(inner) = entry.open_dir() {
                    self.walk(&inner, &format!("{path}/"))?;
                }
            } else if wanted
                && path.as_str() > self.after
                && let Some(metadata) = entry.metadata().ok().filter(|metadata| metadata.is_file())
            {
                self.found.insert(path, metadata.len());
                if self.found.len() > self.most {
                    self.found.pop_last();
                }
            }
        }
        Ok(())
    }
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
        let after = after.to_owned();
        self.run(folder, move |root, folder| {
            let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
            let mut page = Page { base: prefix.len(), after: &after, most, found: BTreeMap::new() };
            match root.open_dir(if folder.is_empty() { "." } else { folder }) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                opened => page.walk(&opened?, &prefix)?,
            }
            Ok(page.found.into_iter().map(|(name, size)| FileInfo::new(name, size)).collect())
        })
        .await
    }
}
