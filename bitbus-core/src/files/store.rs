use super::endpoint::{Endpoint, Key, Placement, Slice};
use super::lock::naming_mutex;
use super::name::{original_name, shortened_stem, variant_name};
use super::{Digest, DirectoryStorage, FileError, FileInfo, MemoryStorage, Storage, check_name};
use async_trait::async_trait;
use sha2::{Digest as _, Sha256};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::sync::{Mutex, OwnedMutexGuard};

const FORMAT_FILE: &str = ".bitbus/format";
const FORMAT: &str = "bitbus store 1";
const PARTIAL_FOLDER: &str = ".bitbus/partial";
/// Broken-off transfers that are kept for resuming. Past it, the least advanced makes room.
const MAX_PARTIALS: usize = 256;
/// Files that are looked at for one whose name is known only in part.
const MAX_ALIKE: usize = 1000;
const DEFAULT_MEMORY: usize = 256 << 20;
pub(super) const DISK_BLOCK: usize = 60 << 10;
/// The most names in one whole listing.
pub(super) const MAX_LISTED: usize = 1_000_000;

/// The paths that others may not reach through a store.
#[derive(Clone, Default)]
pub(super) struct Protection {
    pub unchangeable: Vec<PathBuf>,
    pub unreadable: Vec<PathBuf>,
}

/// A set of named files: a station's own, or the master's archive or library. Clones are the same
/// store. Every change is atomic, and is on the disk before the call returns.
#[derive(Clone)]
pub struct FileStore {
    pub(super) storage: Arc<dyn Storage>,
    /// Held from looking at a name until acting on what was seen.
    pub(super) naming: Arc<Mutex<()>>,
    /// False in a user's own folder, which gets no `.bitbus` folder.
    is_marked: bool,
    pub(super) protection: Arc<std::sync::Mutex<Protection>>,
}

impl FileStore {
    /// The store in a directory, which is created if need be.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        let open = || {
            create_durably(path)?;
            match std::fs::read_to_string(path.join(FORMAT_FILE)) {
                Ok(format) if format.trim() != FORMAT => Err(io::Error::other(format!(
                    "its format is {:?}, and this program knows {FORMAT:?}: use a newer bitbus",
                    format.trim().chars().take(40).collect::<String>()
                ))),
                _ => DirectoryStorage::open(path),
            }
        };
        open().map(Self::new).map_err(|error| FileError::Storage {
            name: path.display().to_string(),
            error,
        })
    }

    /// An empty store in memory, which holds up to 256 MiB.
    pub fn in_memory() -> Self {
        Self::new(MemoryStorage::new(DEFAULT_MEMORY))
    }

    /// The store on any [`Storage`].
    pub fn new(storage: impl Storage) -> Self {
        let naming = storage.directory().map(naming_mutex).unwrap_or_default();
        Self {
            storage: Arc::new(storage),
            naming,
            is_marked: true,
            protection: Arc::default(),
        }
    }

    /// A user's own folder.
    pub(super) fn unmarked(storage: impl Storage) -> Self {
        Self {
            is_marked: false,
            ..Self::new(storage)
        }
    }

    /// Where other programs see its files, unless they are in memory or on another medium.
    pub fn directory(&self) -> Option<&Path> {
        self.storage.directory()
    }

    /// Creates or replaces a file.
    pub async fn put(&self, name: &str, content: &[u8]) -> Result<(), FileError> {
        check_name(name)?;
        self.place(name, content, Placement::Replace)
            .await
            .map(drop)
    }

    /// Creates a file unless the name is in use, and says whether it did.
    pub async fn put_new(&self, name: &str, content: &[u8]) -> Result<bool, FileError> {
        check_name(name)?;
        Ok(self
            .place(name, content, Placement::OnlyNew)
            .await?
            .is_some())
    }

    /// Reads a whole file into memory. [`read`](Self::read) takes a part.
    pub async fn get(&self, name: &str) -> Result<Vec<u8>, FileError> {
        self.read(name, 0, usize::MAX).await
    }

    /// Reads `count` bytes, or fewer at the end of the file.
    pub async fn read(&self, name: &str, offset: u64, count: usize) -> Result<Vec<u8>, FileError> {
        check_name(name)?;
        self.read_block(name, offset, count).await
    }

    /// The size of a file.
    pub async fn size(&self, name: &str) -> Result<u64, FileError> {
        check_name(name)?;
        self.storage.size(name).await.map_err(at(name))
    }

    /// The size and hash of a file.
    pub async fn digest(&self, name: &str) -> Result<Digest, FileError> {
        check_name(name)?;
        self.hash(name).await.map_err(at(name))
    }

    /// The files under `folder` ("" for all) in order of name, up to a million.
    pub async fn list(&self, folder: &str) -> Result<Vec<FileInfo>, FileError> {
        self.list_after(folder, "", MAX_LISTED).await
    }

    /// A page of a listing: the first `most` names that sort after `after`.
    pub async fn list_after(
        &self,
        folder: &str,
        after: &str,
        most: usize,
    ) -> Result<Vec<FileInfo>, FileError> {
        let folder = folder.trim_end_matches('/');
        if !folder.is_empty() {
            check_name(folder)?;
        }
        self.storage
            .list(folder, after, most)
            .await
            .map_err(at(folder))
    }

    /// Removes a file.
    pub async fn remove(&self, name: &str) -> Result<(), FileError> {
        self.remove_if(name, None).await
    }

    /// Removes a file, if it has the content expected.
    pub(super) async fn remove_if(
        &self,
        name: &str,
        expected: Option<Digest>,
    ) -> Result<(), FileError> {
        check_name(name)?;
        let _naming = self.naming.lock().await;
        match expected {
            Some(digest) if self.hash(name).await.map_err(at(name))? != digest => {
                Err(FileError::changed(name))
            }
            _ => self.storage.remove(name).await.map_err(at(name)),
        }
    }

    /// The name under which this content is safely on disk: `name` itself, or its variant.
    pub(super) async fn find_durable(
        &self,
        name: &str,
        digest: &Digest,
    ) -> Result<Option<String>, FileError> {
        let original = original_name(name, digest);
        let mut candidates = vec![variant_name(&original, digest), original, name.to_owned()];
        if let Some(stem) = shortened_stem(name, digest) {
            let folder = stem.rsplit_once('/').map_or("", |(folder, _)| folder);
            let near = self
                .storage
                .list(folder, stem, MAX_ALIKE)
                .await
                .map_err(at(folder))?;
            candidates.extend(
                near.into_iter()
                    .map(|it| it.name)
                    .filter(|it| it.starts_with(stem)),
            );
        }
        for candidate in candidates {
            if check_name(&candidate).is_ok() && self.holds_durably(&candidate, digest).await? {
                return Ok(Some(candidate));
            }
        }
        Ok(None)
    }

    async fn holds_durably(&self, name: &str, digest: &Digest) -> Result<bool, FileError> {
        let holds = self.holds(name, digest).await? == Some(true);
        if holds {
            // Whoever put it there may have died before syncing it.
            self.storage.sync(name).await.map_err(at(name))?;
        }
        Ok(holds)
    }

    /// Whether `name` has this content, or `None` if the name is free.
    async fn holds(&self, name: &str, digest: &Digest) -> Result<Option<bool>, FileError> {
        match self.storage.size(name).await {
            Ok(size) => Ok(Some(
                size == digest.size && self.hash(name).await.map_err(at(name))? == *digest,
            )),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(Some(false)),
            Err(error) => Err(at(name)(error)),
        }
    }

    /// A name for this content that overwrites nothing else.
    pub(super) async fn name_beside(
        &self,
        name: &str,
        digest: &Digest,
    ) -> Result<String, FileError> {
        let variant = variant_name(name, digest);
        if self.holds(&variant, digest).await? == Some(true) {
            return Ok(variant);
        }
        if check_name(name).is_ok() && self.holds(name, digest).await? != Some(false) {
            return Ok(name.to_owned());
        }
        match self.holds(&variant, digest).await? {
            None => Ok(variant),
            Some(_) => Err(FileError::BadName(format!(
                "{name:?} and {variant:?} hold other content: move one away"
            ))),
        }
    }

    pub(super) async fn hash(&self, path: &str) -> io::Result<Digest> {
        let (mut hasher, mut size) = (Sha256::new(), 0);
        loop {
            let block = self.storage.read(path, size, DISK_BLOCK).await?;
            hasher.update(&block);
            size += block.len() as u64;
            if block.len() < DISK_BLOCK {
                return Ok(Digest {
                    size,
                    sha256: hasher.finalize().into(),
                });
            }
        }
    }

    async fn place(
        &self,
        name: &str,
        content: &[u8],
        placement: Placement,
    ) -> Result<Option<String>, FileError> {
        let digest = Digest {
            size: content.len() as u64,
            sha256: Sha256::digest(content).into(),
        };
        let partial = self.partial(Key::new(name, &digest));
        self.prepare().await.map_err(at(name))?;
        let naming = self.naming.clone().lock_owned().await;
        if let Err(error) = self.storage.write(&partial, 0, content.to_vec()).await {
            let _ = self.storage.remove(&partial).await;
            return Err(at(name)(error));
        }
        self.publish(naming, &partial, name, &digest, placement)
            .await
    }

    /// Renames a complete partial file into place.
    async fn publish(
        &self,
        naming: OwnedMutexGuard<()>,
        partial: &str,
        name: &str,
        digest: &Digest,
        placement: Placement,
    ) -> Result<Option<String>, FileError> {
        let target = match placement {
            Placement::Replace => Some(name.to_owned()),
            Placement::Beside => Some(self.name_beside(name, digest).await?),
            Placement::OnlyNew => self
                .holds(name, digest)
                .await?
                .is_none()
                .then(|| name.to_owned()),
        };
        match &target {
            Some(target) => self.rename_under(naming, partial, target).await,
            None => self.storage.remove(partial).await,
        }
        .map_err(at(name))?;
        Ok(target)
    }

    /// A disk's rename goes on if its caller is dropped, so the lock must go on with it: another
    /// caller could find the same name free meanwhile.
    pub(super) async fn rename_under(
        &self,
        naming: OwnedMutexGuard<()>,
        from: &str,
        to: &str,
    ) -> io::Result<()> {
        if self.directory().is_none() {
            return self.storage.rename(from, to).await;
        }
        let (storage, from, to) = (self.storage.clone(), from.to_owned(), to.to_owned());
        let rename = async move {
            let _naming = naming;
            storage.rename(&from, &to).await
        };
        tokio::spawn(rename).await?
    }

    pub(super) fn partial(&self, key: Key) -> String {
        match self.is_marked {
            true => format!("{PARTIAL_FOLDER}/{key}"),
            false => format!(".bitbus-partial-{key}"),
        }
    }

    /// Marks the store's format before its first write, and keeps the partial files in bounds.
    pub(super) async fn prepare(&self) -> io::Result<()> {
        if !self.is_marked {
            return Ok(());
        }
        // Looked for each time, since the directory may have been made anew.
        if self.storage.size(FORMAT_FILE).await.is_err() {
            let (_naming, partial) = (self.naming.lock().await, format!("{PARTIAL_FOLDER}/format"));
            self.storage
                .write(&partial, 0, format!("{FORMAT}\n").into_bytes())
                .await?;
            self.storage.rename(&partial, FORMAT_FILE).await?;
        }
        let partials = self.storage.list(PARTIAL_FOLDER, "", MAX_PARTIALS).await?;
        if let Some(least) = partials
            .iter()
            .min_by_key(|file| file.size)
            .filter(|_| partials.len() == MAX_PARTIALS)
        {
            let _ = self.storage.remove(&least.name).await;
        }
        Ok(())
    }
}

pub(super) fn at(name: &str) -> impl Fn(io::Error) -> FileError {
    move |error| FileError::storage(name, error)
}

/// Creates a directory whose own name survives a power cut.
fn create_durably(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing: Vec<&Path> = path
        .ancestors()
        .take_while(|folder| !folder.exists())
        .collect();
    std::fs::create_dir_all(&path)?;
    missing
        .iter()
        .filter_map(|folder| folder.parent())
        .try_for_each(crate::system::sync_folder)
}

/// Names are not checked here, since a user's own folder may hold any.
#[async_trait]
impl Endpoint for FileStore {
    fn block_bytes(&self) -> usize {
        DISK_BLOCK
    }

    async fn open(&self, name: &str, count: usize) -> Result<Slice, FileError> {
        let digest = self.hash(name).await.map_err(at(name))?;
        Ok(Slice {
            digest,
            start: self.read_block(name, 0, count).await?,
        })
    }

    async fn read_block(
        &self,
        name: &str,
        offset: u64,
        count: usize,
    ) -> Result<Vec<u8>, FileError> {
        self.storage
            .read(name, offset, count)
            .await
            .map_err(at(name))
    }

    async fn begin(&self, name: &str, digest: Digest) -> Result<u64, FileError> {
        let partial = self.partial(Key::new(name, &digest));
        match self.storage.size(&partial).await {
            Ok(size) if size <= digest.size => return Ok(size),
            Ok(_) => self.storage.remove(&partial).await.map_err(at(name))?,
            Err(_) => {}
        }
        self.prepare().await.map_err(at(name))?;
        self.storage
            .write(&partial, 0, Vec::new())
            .await
            .map(|()| 0)
            .map_err(at(name))
    }

    async fn write_block(&self, key: Key, offset: u64, bytes: Vec<u8>) -> Result<(), FileError> {
        const SUBJECT: &str = "the file being received";
        let partial = self.partial(key);
        if !self
            .storage
            .size(&partial)
            .await
            .is_ok_and(|size| offset <= size)
        {
            return Err(FileError::Changed(format!(
                "{SUBJECT} does not reach offset {offset}: begin again"
            )));
        }
        match self.storage.write(&partial, offset, bytes).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(FileError::changed(SUBJECT)),
            Err(error) if error.kind() == ErrorKind::StorageFull => {
                // A partial file that fills the disk would keep records from being saved.
                let _ = self.storage.remove(&partial).await;
                Err(at(SUBJECT)(error))
            }
            result => result.map_err(at(SUBJECT)),
        }
    }

    async fn commit(
        &self,
        name: &str,
        digest: Digest,
        placement: Placement,
    ) -> Result<String, FileError> {
        let partial = self.partial(Key::new(name, &digest));
        let whole = self.hash(&partial).await;
        let naming = self.naming.clone().lock_owned().await;
        if self.storage.size(&partial).await.ok() != Some(digest.size) {
            // The same commit came twice, or another caller is sending the same file.
            let done = self.holds_durably(name, &digest).await?;
            return if done {
                Ok(name.to_owned())
            } else {
                Err(FileError::changed(name))
            };
        }
        if whole.ok() != Some(digest) {
            self.storage.remove(&partial).await.map_err(at(name))?;
            return Err(FileError::changed(name));
        }
        self.publish(naming, &partial, name, &digest, placement)
            .await?
            .ok_or_else(|| FileError::changed(name))
    }

    async fn abandon(&self, key: Key) -> Result<(), FileError> {
        match self.storage.remove(&self.partial(key)).await {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(at("the partial file")(error)),
            _ => Ok(()),
        }
    }
}
