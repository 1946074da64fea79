//! One record's copy in the archive, and bringing it up to date.
//!
//! Every block comes with the hash of the record from its first byte to the block's end. So the copy
//! is checked end to end before each byte is added, and is always a beginning of its source.

use super::namer::Namer;
use super::names::Folder;
use super::prefix::{Prefix, at};
use super::remote::Records;
use super::state::Replica;
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{CopyHint, Offer};
use bitbus_core::internal::{find_durable, original_name};
use std::time::Duration;
use tokio::time::Instant;

/// The latest files of a name among which a record's copy is looked for.
const MAX_SEARCHED: usize = 1000;

/// The two ends of a copy.
#[derive(Clone, Copy)]
pub(super) struct Ends<'a> {
    pub folder: Folder<'a>,
    pub source: &'a Records,
    pub offer: &'a Offer,
}

impl Ends<'_> {
    pub fn partial(self) -> String {
        self.folder
            .store
            .partial(&format!("{} {}", self.folder.station, self.offer.id))
    }

    /// The whole of the file at `path`, if the record begins with it.
    async fn beginning(self, path: &str, size: u64) -> Result<Option<Prefix>, FileError> {
        let prefix = Prefix::of(self.folder, path, size).await?;
        Ok((self.source.hash(self.offer.id, size).await? == prefix.digest()).then_some(prefix))
    }

    /// For a record that may have been archived before the station kept notes: the file that durably
    /// holds the same, if one does.
    pub async fn equal_copy(self) -> Result<Option<(String, Digest)>, FileError> {
        let (folder, own) = (self.folder, self.folder.numbered(&self.offer.name, 1));
        // A large record is hashed only if there is anything to compare it with.
        if !own.contains('~') && folder.last_number(&own, 0).await.unwrap_or(0) == 0 {
            return Ok(None);
        }
        let whole = self.source.hash(self.offer.id, u64::MAX).await?;
        let name = original_name(&self.offer.name, &whole);
        let last = folder.last_number(&name, 0).await.unwrap_or(0);
        let numbered = (1..=last)
            .rev()
            .take(MAX_SEARCHED)
            .map(|it| folder.numbered(&name, it));
        for name in [own].into_iter().chain(numbered) {
            if let Ok(Some(path)) = find_durable(folder.store.0, &folder.path(&name), &whole).await
            {
                return Ok(path
                    .split_once('/')
                    .map(|(_, name)| (name.to_owned(), whole)));
            }
        }
        Ok(None)
    }

    /// That file, or else the latest of its name, which it may have outgrown.
    async fn likely_copy(self) -> Result<String, FileError> {
        let last = self
            .folder
            .last_number(&self.offer.name, 0)
            .await
            .unwrap_or(0);
        let latest = self.folder.numbered(&self.offer.name, last);
        Ok(self.equal_copy().await?.map_or(latest, |(name, _)| name))
    }
}

impl Replica {
    fn empty(lookalike: Option<String>) -> Self {
        Self {
            name: None,
            prefix: Prefix::default(),
            lookalike,
            blocks: 0,
            began: Instant::now(),
        }
    }

    pub fn age_of_partial(&self) -> Duration {
        if self.name.is_none() {
            self.began.elapsed()
        } else {
            Duration::ZERO
        }
    }

    /// Finds the file to carry on, or begins one. `None` means that it is too early to tell.
    pub async fn find(ends: Ends<'_>, namer: &mut Namer) -> Result<Option<Self>, FileError> {
        let Ends {
            folder,
            offer,
            source,
        } = ends;
        let mut candidates = Vec::from_iter(
            namer
                .claims
                .of(folder, offer.id)
                .await
                .map_err(at(&offer.name))?,
        );
        let (claimed, mut lookalike) = (candidates.len(), None);
        match &offer.copy {
            CopyHint::Own(copy) | CopyHint::Earlier(copy) => candidates.push(copy.clone()),
            CopyHint::Unknown => candidates.push(ends.likely_copy().await?),
            CopyHint::None => {}
        }
        for (index, name) in candidates.into_iter().enumerate() {
            let Some(size) = folder.size(&name).await.map_err(at(&name))? else {
                continue;
            };
            let path = folder.path(&name);
            // Anything begins with an empty file, so that tells nothing about a stranger's.
            let is_telling =
                size > 0 || offer.size == 0 || index < claimed || offer.copy != CopyHint::Unknown;
            if is_telling
                && size <= offer.size
                && let Some(prefix) = ends.beginning(&path, size).await?
            {
                return Ok(Some(Self {
                    name: Some(name),
                    prefix,
                    ..Self::empty(None)
                }));
            }
            if size > offer.size
                && offer.is_being_written
                && matches!(offer.copy, CopyHint::Earlier(_))
            {
                // A file that is being written again as it was, with more to come, needs no new copy.
                let so_far = Prefix::of(folder, &path, offer.size).await?.digest();
                if source.hash(offer.id, offer.size).await? == so_far {
                    return Ok(None);
                }
            }
            lookalike = lookalike.or(Some(path));
        }
        Self::begin(ends, lookalike).await.map(Some)
    }

    async fn begin(ends: Ends<'_>, lookalike: Option<String>) -> Result<Self, FileError> {
        let (store, partial) = (ends.folder.store, ends.partial());
        let mut replica = Self::empty(lookalike);
        match store.storage().size(&partial).await {
            Ok(size) if size > ends.offer.size => store
                .storage()
                .remove(&partial)
                .await
                .map_err(at(&partial))?,
            Ok(0) | Err(_) => {}
            Ok(size) => {
                match ends.beginning(&partial, size).await? {
                    Some(prefix) => (replica.prefix, replica.blocks) = (prefix, 1),
                    None => replica.lookalike = Some(partial),
                }
                return Ok(replica);
            }
        }
        store.prepare().await.map_err(at(&ends.offer.name))?;
        store
            .storage()
            .write(&partial, 0, Vec::new())
            .await
            .map_err(at(&ends.offer.name))?;
        Ok(replica)
    }

    /// Whether it is still as it was left. An archive's owner may do anything to it.
    pub async fn is_in_place(&self, ends: Ends<'_>) -> bool {
        let size = ends.folder.store.storage().size(&self.path(ends)).await;
        size.is_ok_and(|size| {
            size == self.prefix.size || (self.name.is_none() && size > self.prefix.size)
        })
    }

    pub fn path(&self, ends: Ends<'_>) -> String {
        self.name
            .as_ref()
            .map_or_else(|| ends.partial(), |name| ends.folder.path(name))
    }

    pub fn lacks(&self, offer: &Offer) -> u64 {
        offer.size.saturating_sub(self.prefix.size)
    }

    /// Adds up to `most` bytes, and returns how many of them crossed the line.
    pub async fn add_block(&mut self, ends: Ends<'_>, most: u16) -> Result<usize, FileError> {
        let (storage, offset) = (ends.folder.store.storage(), self.prefix.size);
        let count = self.lacks(ends.offer).min(most.into()) as u16;
        let guess = match &self.lookalike {
            Some(path) => storage.read(path, offset, count.into()).await.ok(),
            None => None,
        };
        let guess = guess.filter(|guess| guess.len() == count.into());
        let expected = guess.as_ref().and_then(|guess| {
            self.prefix
                .and(guess)
                .digest()
                .sha256
                .first_chunk()
                .copied()
        });
        // A file that was saved anew since its offer must not be cut to the old size.
        let count = if self.name.is_none() { most } else { count };
        let block = ends
            .source
            .read(ends.offer.id, offset, count, expected)
            .await?;
        let sent = block.bytes.len();
        let bytes = if sent == 0 {
            guess.unwrap_or_default()
        } else {
            block.bytes
        };
        let prefix = self.prefix.and(&bytes);
        if bytes.is_empty() || prefix.digest().sha256 != block.hash {
            return Err(FileError::changed(&ends.offer.name));
        }
        let path = self.path(ends);
        storage
            .write(&path, offset, bytes)
            .await
            .map_err(at(&path))?;
        (self.prefix, self.blocks) = (prefix, self.blocks + 1);
        Ok(sent)
    }

    /// Makes it durable under its right name, and returns whether that is a new one.
    pub async fn settle(&mut self, ends: Ends<'_>, namer: &mut Namer) -> Result<bool, FileError> {
        let Ends {
            folder,
            offer,
            source,
        } = ends;
        let (storage, path) = (folder.store.storage(), self.path(ends));
        if self.name.is_none() {
            // What was written over an earlier try may be shorter than that.
            let has_a_tail = storage.size(&path).await.map_err(at(&path))? != self.prefix.size;
            // The blocks came at different times, and must make up a form that the file really had.
            if has_a_tail
                || (self.blocks > 1
                    && source.hash(offer.id, self.prefix.size).await? != self.prefix.digest())
            {
                return Err(FileError::changed(&offer.name));
            }
        }
        // Not every file system lets it be set, and the bytes matter more.
        let _ = storage.set_modified(&path, offer.modified).await;
        if self
            .name
            .as_ref()
            .is_some_and(|name| !offer.is_renamed || folder.is_named_for(name, &offer.name))
        {
            return storage.sync(&path).await.map(|()| false).map_err(at(&path));
        }
        let name = namer
            .publish(folder, offer.id, &offer.name, &path)
            .await
            .map_err(at(&offer.name))?;
        (self.name, self.lookalike) = (Some(name), None);
        Ok(true)
    }
}
