//! Named files whose every change is atomic.
//!
//! New content is written to a *partial* file under `.bitbus/partial/`, and is renamed into place when
//! it is whole. The partial file's name follows from the target's name and the content's hash, so a
//! transfer that broke off finds it again. Whoever decides on a name by looking at what is there holds
//! the `naming` lock until the rename is done.

use super::endpoint::{Endpoint, Key, Placement, Slice};
use super::error::storage_error;
use super::lock::naming_mutex;
use super::name::{original_name, shortened_stem, variant_name};
use super::protection::Protection;
use super::{Digest, DirectoryStorage, FileError, FileInfo, MemoryStorage, Storage, check_name};
use async_trait::async_trait;
use bitbus_common::Format;
use bitbus_common::task::spawn;
use futures_util::future::BoxFuture;
use sha2::{Digest as _, Sha256};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use tokio::sync::{Mutex, OwnedMutexGuard, oneshot};

const FORMAT_FILE: &str = ".bitbus/format";
const FORMAT: Format = Format::new("store", 1);
const PARTIAL_FOLDER: &str = ".bitbus/partial";
/// Broken-off transfers that are kept for resuming. Past it, the least advanced makes room.
const MAX_PARTIALS: usize = 256;
/// Files that are looked at for one whose name is known only in part.
const MAX_ALIKE: usize = 1000;
const DEFAULT_MEMORY: usize = 256 << 20;
/// The most bytes that are read or written at once. With its heading, a block fits a segment.
pub(super) const DISK_BLOCK: usize = 60 << 10;
/// The most names in one whole listing.
pub(super) const MAX_LISTED: usize = 1_000_000;

/// What a name holds, compared with some content.
#[derive(Clone, Copy, PartialEq)]
enum Occupant {
    Nothing,
    SameContent,
    /// Other content, a folder or a link.
    Other,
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
    protection: Arc<Protection>,
}

impl FileStore {
    /// The store in a directory, which is created if need be.
    ///
    /// # Errors
    ///
    /// [`FileError::Storage`] if the directory cannot be made or opened, or if a newer bitbus has
    /// stored files there.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, FileError> {
        let path = path.as_ref();
        let storage = open_directory(path).map_err(|error| FileError::Storage {
            name: path.display().to_string(),
            error,
        })?;
        Ok(Self::new(storage))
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

    /// Keeps these files, and those directly in these folders, from being put, replaced or removed
    /// through a line, by any name or link. They need not exist or lie in the store. Each call
    /// replaces the last one's paths, for all clones. This program's own calls are not affected.
    ///
    /// A line's key can be neither changed nor fetched, whether or not it is named here.
    pub fn protect(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        self.protection.set_unchangeable(paths);
    }

    /// Like [`protect`](Self::protect), for files that may not be fetched either. `bitbus-service`
    /// hides its settings and secrets so.
    #[doc(hidden)]
    pub fn conceal(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        self.protection.set_unreadable(paths);
    }

    /// Whether others may have the content of `name`, from `offset` on. `bitbus-service` asks before
    /// it gives a file out by HTTP.
    #[doc(hidden)]
    pub async fn check_readable(&self, name: &str, offset: u64) -> Result<(), FileError> {
        self.protection
            .check_readable(&*self.storage, name, offset)
            .await
    }

    /// Whether others may put, replace or remove `name`.
    pub(super) async fn check_changeable(&self, name: &str) -> Result<(), FileError> {
        self.protection.check_changeable(&*self.storage, name).await
    }

    /// Creates or replaces a file.
    ///
    /// # Errors
    ///
    /// [`FileError::BadName`] if [`check_name`] refuses the name, and [`FileError::Storage`] if the
    /// disk is full or fails. The file is never left half written.
    pub async fn put(&self, name: &str, content: &[u8]) -> Result<(), FileError> {
        check_name(name)?;
        self.place(name, content, Placement::Replace).await?;
        Ok(())
    }

    /// Creates a file unless the name is in use, and says whether it did.
    ///
    /// # Errors
    ///
    /// As [`put`](Self::put).
    pub async fn put_new(&self, name: &str, content: &[u8]) -> Result<bool, FileError> {
        check_name(name)?;
        let placed_as = self.place(name, content, Placement::OnlyNew).await?;
        Ok(placed_as.is_some())
    }

    /// Reads a whole file into memory. [`read`](Self::read) takes a part.
    ///
    /// # Errors
    ///
    /// [`FileError::NotFound`] if there is no such file, [`FileError::BadName`] if there could be none,
    /// and [`FileError::Storage`] if it is a folder or a link, or cannot be read.
    pub async fn get(&self, name: &str) -> Result<Vec<u8>, FileError> {
        self.read(name, 0, usize::MAX).await
    }

    /// Reads `count` bytes, or fewer at the end of the file.
    ///
    /// # Errors
    ///
    /// As [`get`](Self::get).
    pub async fn read(&self, name: &str, offset: u64, count: usize) -> Result<Vec<u8>, FileError> {
        check_name(name)?;
        self.read_block(name, offset, count).await
    }

    /// The size of a file.
    ///
    /// # Errors
    ///
    /// As [`get`](Self::get).
    pub async fn size(&self, name: &str) -> Result<u64, FileError> {
        check_name(name)?;
        self.storage.size(name).await.map_err(storage_error(name))
    }

    /// The size and hash of a file.
    ///
    /// # Errors
    ///
    /// As [`get`](Self::get).
    pub async fn digest(&self, name: &str) -> Result<Digest, FileError> {
        check_name(name)?;
        self.hash(name).await
    }

    /// The files under `folder` ("" for all) in order of name, up to a million.
    ///
    /// # Errors
    ///
    /// [`FileError::BadName`] if `folder` is no valid name, and [`FileError::Storage`] if it cannot be
    /// read. A folder that does not exist is simply empty.
    pub async fn list(&self, folder: &str) -> Result<Vec<FileInfo>, FileError> {
        self.list_after(folder, "", MAX_LISTED).await
    }

    /// A page of a listing: the first `max` names that sort after `after`.
    ///
    /// # Errors
    ///
    /// As [`list`](Self::list).
    pub async fn list_after(
        &self,
        folder: &str,
        after: &str,
        max: usize,
    ) -> Result<Vec<FileInfo>, FileError> {
        let folder = folder.trim_end_matches('/');
        if !folder.is_empty() {
            check_name(folder)?;
        }
        let page = self.storage.list(folder, after, max).await;
        page.map_err(storage_error(folder))
    }

    /// Removes a file.
    ///
    /// # Errors
    ///
    /// [`FileError::NotFound`] if there is no such file, [`FileError::BadName`] if there could be none,
    /// and [`FileError::Storage`] if the disk refuses.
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
        if let Some(digest) = expected
            && self.hash(name).await? != digest
        {
            return Err(FileError::changed(name));
        }
        self.storage.remove(name).await.map_err(storage_error(name))
    }

    /// The name under which this content is safely on disk: `name` itself, or its variant.
    pub(super) async fn find_durable(
        &self,
        name: &str,
        digest: &Digest,
    ) -> Result<Option<String>, FileError> {
        let original = original_name(name, digest);
        let mut candidates = vec![variant_name(&original, digest), original, name.to_owned()];
        // The original of a name that was shortened is known only by how it begins.
        if let Some(stem) = shortened_stem(name, digest) {
            let folder = stem.rsplit_once('/').map_or("", |(folder, _)| folder);
            let following = self.storage.list(folder, stem, MAX_ALIKE).await;
            for file in following.map_err(storage_error(folder))? {
                if file.name.starts_with(stem) {
                    candidates.push(file.name);
                }
            }
        }

        for candidate in candidates {
            if check_name(&candidate).is_ok() && self.holds_durably(&candidate, digest).await? {
                return Ok(Some(candidate));
            }
        }
        Ok(None)
    }

    async fn holds_durably(&self, name: &str, digest: &Digest) -> Result<bool, FileError> {
        if self.occupant(name, digest).await? != Occupant::SameContent {
            return Ok(false);
        }
        // Whoever put it there may have died before syncing it.
        self.storage.sync(name).await.map_err(storage_error(name))?;
        Ok(true)
    }

    async fn occupant(&self, name: &str, digest: &Digest) -> Result<Occupant, FileError> {
        let size = match self.storage.size(name).await {
            Ok(size) => size,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Occupant::Nothing),
            Err(error) if error.kind() == ErrorKind::InvalidInput => return Ok(Occupant::Other),
            Err(error) => return Err(FileError::storage(name, error)),
        };
        if size == digest.size && self.hash(name).await? == *digest {
            Ok(Occupant::SameContent)
        } else {
            Ok(Occupant::Other)
        }
    }

    /// A name for this content that overwrites nothing else: `name` itself, or its variant.
    pub(super) async fn name_beside(
        &self,
        name: &str,
        digest: &Digest,
    ) -> Result<String, FileError> {
        let variant = variant_name(name, digest);
        if self.occupant(&variant, digest).await? == Occupant::SameContent {
            return Ok(variant);
        }
        if check_name(name).is_ok() && self.occupant(name, digest).await? != Occupant::Other {
            return Ok(name.to_owned());
        }
        if self.occupant(&variant, digest).await? == Occupant::Nothing {
            return Ok(variant);
        }
        Err(FileError::BadName(format!(
            "{name:?} and {variant:?} hold other content: move one away"
        )))
    }

    /// Like [`digest`](Self::digest), for any path.
    pub(super) async fn hash(&self, path: &str) -> Result<Digest, FileError> {
        let mut hasher = Sha256::new();
        let mut size = 0;
        loop {
            let block = self.read_block(path, size, DISK_BLOCK).await?;
            hasher.update(&block);
            size += block.len() as u64;
            if block.len() < DISK_BLOCK {
                return Ok(Digest::new(size, hasher.finalize().into()));
            }
        }
    }

    /// Stores `content`, and returns the name that it got, if any. Boxed and never inlined, so that the
    /// crates which put files do not compile it again.
    #[inline(never)]
    fn place<'a>(
        &'a self,
        name: &'a str,
        content: &'a [u8],
        placement: Placement,
    ) -> BoxFuture<'a, Result<Option<String>, FileError>> {
        Box::pin(async move {
            let digest = Digest::new(content.len() as u64, Sha256::digest(content).into());
            let partial = self.partial(Key::new(name, &digest));
            self.prepare().await.map_err(storage_error(name))?;

            let naming = self.naming.clone().lock_owned().await;
            if let Err(error) = self.storage.write(&partial, 0, content.to_vec()).await {
                let _ = self.storage.remove(&partial).await;
                return Err(FileError::storage(name, error));
            }
            self.publish(naming, &partial, name, &digest, placement)
                .await
        })
    }

    /// Renames a complete partial file into place, and returns its name. If `placement` gives it none,
    /// it is removed.
    async fn publish(
        &self,
        naming: OwnedMutexGuard<()>,
        partial: &str,
        name: &str,
        digest: &Digest,
        placement: Placement,
    ) -> Result<Option<String>, FileError> {
        let target = match placement {
            Placement::Replace => name.to_owned(),
            Placement::Beside => self.name_beside(name, digest).await?,
            Placement::OnlyNew => {
                if self.occupant(name, digest).await? != Occupant::Nothing {
                    self.storage
                        .remove(partial)
                        .await
                        .map_err(storage_error(name))?;
                    return Ok(None);
                }
                name.to_owned()
            }
        };
        let renamed = self.rename_under(naming, partial, &target).await;
        renamed.map_err(storage_error(name))?;
        Ok(Some(target))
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
        let storage = self.storage.clone();
        let from = from.to_owned();
        let to = to.to_owned();
        let (sender, outcome) = oneshot::channel();
        let task = spawn(async move {
            let renamed = storage.rename(&from, &to).await;
            drop(naming);
            let _ = sender.send(renamed);
        });
        task.await?;
        outcome.await.map_err(io::Error::other)?
    }

    pub(super) fn partial(&self, key: Key) -> String {
        if self.is_marked {
            format!("{PARTIAL_FOLDER}/{key}")
        } else {
            format!(".bitbus-partial-{key}")
        }
    }

    /// Marks the store's format before its first write, and keeps the partial files in bounds.
    pub(super) async fn prepare(&self) -> io::Result<()> {
        if !self.is_marked {
            return Ok(());
        }
        // Looked for each time, since the directory may have been made anew.
        if self.storage.size(FORMAT_FILE).await.is_err() {
            let _naming = self.naming.lock().await;
            let partial = format!("{PARTIAL_FOLDER}/format");
            let header = format!("{FORMAT}\n");
            self.storage.write(&partial, 0, header.into_bytes()).await?;
            self.storage.rename(&partial, FORMAT_FILE).await?;
        }

        let partials = self.storage.list(PARTIAL_FOLDER, "", MAX_PARTIALS).await?;
        if partials.len() == MAX_PARTIALS
            && let Some(smallest) = partials.iter().min_by_key(|file| file.size)
        {
            let _ = self.storage.remove(&smallest.name).await;
        }
        Ok(())
    }
}

fn open_directory(path: &Path) -> io::Result<DirectoryStorage> {
    create_durably(path)?;
    // A directory that nothing was ever put in has no such file.
    if let Ok(header) = std::fs::read_to_string(path.join(FORMAT_FILE)) {
        let version = FORMAT.read_header(&header).map_err(io::Error::other)?;
        if version.is_none() {
            let start: String = header.trim().chars().take(40).collect();
            return Err(io::Error::other(format!(
                "its {FORMAT_FILE} holds {start:?}, and not \"{FORMAT}\": remove that file if it is damaged"
            )));
        }
    }
    DirectoryStorage::open(path)
}

/// Creates a directory whose own name survives a power cut.
fn create_durably(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing: Vec<&Path> = path
        .ancestors()
        .take_while(|folder| !folder.exists())
        .collect();
    std::fs::create_dir_all(&path)?;
    for parent in missing.iter().filter_map(|folder| folder.parent()) {
        crate::system::sync_folder(parent)?;
    }
    Ok(())
}

/// Names are not checked here, since a user's own folder may hold any.
#[async_trait]
impl Endpoint for FileStore {
    fn block_bytes(&self) -> usize {
        DISK_BLOCK
    }

    async fn open(&self, name: &str, count: usize) -> Result<Slice, FileError> {
        let digest = self.hash(name).await?;
        let start = self.read_block(name, 0, count).await?;
        Ok(Slice { digest, start })
    }

    async fn read_block(
        &self,
        name: &str,
        offset: u64,
        count: usize,
    ) -> Result<Vec<u8>, FileError> {
        let block = self.storage.read(name, offset, count).await;
        block.map_err(storage_error(name))
    }

    async fn begin(&self, name: &str, digest: Digest) -> Result<u64, FileError> {
        let failed = storage_error(name);
        let partial = self.partial(Key::new(name, &digest));
        if let Ok(size) = self.storage.size(&partial).await {
            if size <= digest.size {
                return Ok(size);
            }
            self.storage.remove(&partial).await.map_err(&failed)?;
        }
        self.prepare().await.map_err(&failed)?;
        self.storage
            .write(&partial, 0, Vec::new())
            .await
            .map_err(&failed)?;
        Ok(0)
    }

    async fn write_block(&self, key: Key, offset: u64, bytes: Vec<u8>) -> Result<(), FileError> {
        const SUBJECT: &str = "the file being received";
        let partial = self.partial(key);
        let size = self.storage.size(&partial).await;
        if !size.is_ok_and(|size| offset <= size) {
            return Err(FileError::Changed(format!(
                "{SUBJECT} does not reach offset {offset}: begin again"
            )));
        }
        match self.storage.write(&partial, offset, bytes).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(FileError::changed(SUBJECT)),
            Err(error) if error.kind() == ErrorKind::StorageFull => {
                // A partial file that fills the disk would keep records from being saved.
                let _ = self.storage.remove(&partial).await;
                Err(FileError::storage(SUBJECT, error))
            }
            result => result.map_err(storage_error(SUBJECT)),
        }
    }

    async fn commit(
        &self,
        name: &str,
        digest: Digest,
        placement: Placement,
    ) -> Result<String, FileError> {
        let partial = self.partial(Key::new(name, &digest));
        // Hashing may take long, so it is done before the lock is taken.
        let received = self.hash(&partial).await.ok();
        let naming = self.naming.clone().lock_owned().await;
        if self.storage.size(&partial).await.ok() != Some(digest.size) {
            // The same commit came twice, or another caller is sending the same file.
            if self.holds_durably(name, &digest).await? {
                return Ok(name.to_owned());
            }
            return Err(FileError::changed(name));
        }
        if received != Some(digest) {
            self.storage
                .remove(&partial)
                .await
                .map_err(storage_error(name))?;
            return Err(FileError::changed(name));
        }

        let placed_as = self
            .publish(naming, &partial, name, &digest, placement)
            .await?;
        placed_as.ok_or_else(|| FileError::changed(name))
    }

    async fn abandon(&self, key: Key) -> Result<(), FileError> {
        match self.storage.remove(&self.partial(key)).await {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(FileError::storage("the partial file", error))
            }
            _ => Ok(()),
        }
    }
}
