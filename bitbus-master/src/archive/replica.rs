//! One record's copy in the archive: finding it, and bringing it up to date.
//!
//! Every block comes with the hash of the record from its first byte to the block's end. So the copy
//! is checked end to end before each byte is added, and is always a beginning of its source.

use super::folder::{Folder, storage_error};
use super::namer::Namer;
use super::prefix::Prefix;
use super::remote::RemoteRecords;
use bitbus_core::files::{Digest, FileError};
use bitbus_core::internal::records::{CopyHint, Offer};
use bitbus_core::internal::{find_durable, original_name};
use std::time::Duration;
use tokio::time::Instant;

/// The latest files of a name among which a record's copy is looked for.
const MAX_SEARCHED: usize = 1000;

/// An offered record, and the two ends between which it is copied.
#[derive(Clone, Copy)]
pub(super) struct Transfer<'a> {
    pub folder: Folder<'a>,
    pub source: &'a RemoteRecords<'a>,
    pub offer: &'a Offer,
}

/// A file on the archive's disk that holds just what a record does.
pub(super) struct EqualCopy {
    /// In the station's folder.
    pub name: String,
    pub digest: Digest,
}

impl Transfer<'_> {
    /// Where the copy is until it has a name. That is the same after a restart of either end.
    fn partial_path(self) -> String {
        let key = format!("{} {}", self.folder.station, self.offer.id);
        self.folder.store.partial(&key)
    }

    pub async fn remove_partial(self) {
        // There may be none.
        let storage = self.folder.store.storage();
        let _ = storage.remove(&self.partial_path()).await;
    }

    /// The first `size` bytes of the file at `path`, if the record begins with the same.
    async fn common_prefix(self, path: &str, size: u64) -> Result<Option<Prefix>, FileError> {
        let prefix = Prefix::of(self.folder, path, size).await?;
        let at_station = self.source.hash(self.offer.id, size).await?;
        Ok((at_station == prefix.digest()).then_some(prefix))
    }

    /// Searches by hash, for a record of whose copy the station's index says nothing.
    pub async fn equal_copy(self) -> Result<Option<EqualCopy>, FileError> {
        let folder = self.folder;
        let first_name = folder.numbered(&self.offer.name, 1);
        // A large record is hashed only if there is anything to compare it with. A name with a `~`
        // may stand for another, which only the hash can tell.
        if !first_name.contains('~') && self.last_number(&first_name).await == 0 {
            return Ok(None);
        }

        let digest = self.source.hash(self.offer.id, u64::MAX).await?;
        let original = original_name(&self.offer.name, &digest);
        let latest_numbers = (1..=self.last_number(&original).await).rev();
        let mut names = vec![first_name];
        for number in latest_numbers.take(MAX_SEARCHED) {
            names.push(folder.numbered(&original, number));
        }

        for name in names {
            let found = find_durable(folder.store.0, &folder.path(&name), &digest).await;
            if let Ok(Some(path)) = found {
                return Ok(path.split_once('/').map(|(_station, name)| EqualCopy {
                    name: name.to_owned(),
                    digest,
                }));
            }
        }
        Ok(None)
    }

    /// The equal copy, or else the latest file of the record's name, which it may have outgrown.
    async fn likely_copy(self) -> Result<String, FileError> {
        let last_number = self.last_number(&self.offer.name).await;
        Ok(match self.equal_copy().await? {
            Some(equal) => equal.name,
            None => self.folder.numbered(&self.offer.name, last_number),
        })
    }

    /// 0 if there is no file of this name, or the disk does not say.
    async fn last_number(self, name: &str) -> u64 {
        self.folder.last_number(name, 0).await.unwrap_or(0)
    }

    /// The files that may be the record's copy, the likeliest first.
    async fn candidates(self, namer: &mut Namer) -> Result<Vec<Candidate>, FileError> {
        let mut candidates = Vec::new();
        let claimed = namer.claimed_name(self.folder, self.offer.id).await;
        if let Some(name) = claimed.map_err(storage_error(&self.offer.name))? {
            candidates.push(Candidate {
                name,
                is_guess: false,
            });
        }
        match &self.offer.copy {
            CopyHint::Own(name) | CopyHint::Earlier(name) => candidates.push(Candidate {
                name: name.clone(),
                is_guess: false,
            }),
            CopyHint::Unknown => candidates.push(Candidate {
                name: self.likely_copy().await?,
                is_guess: true,
            }),
            CopyHint::None => {}
        }
        Ok(candidates)
    }
}

struct Candidate {
    name: String,
    /// Neither a claim nor the station has named it, so it may well be another record's.
    is_guess: bool,
}

pub(super) struct Replica {
    /// Its name in the station's folder. Until it has all that was first offered, it has none, and
    /// is a partial file.
    name: Option<String>,
    /// The bytes that it holds, all of which are verified.
    prefix: Prefix,
    /// The path of a file that is likely to have many of the same blocks, which then need not cross
    /// the line.
    lookalike: Option<String>,
    /// How many pieces it was put together from.
    blocks: u64,
    began: Instant,
}

impl Replica {
    fn empty() -> Self {
        Self {
            name: None,
            prefix: Prefix::default(),
            lookalike: None,
            blocks: 0,
            began: Instant::now(),
        }
    }

    /// Finds the file to carry on, or begins one. `None` means that it is too early to tell.
    pub async fn find(
        transfer: Transfer<'_>,
        namer: &mut Namer,
    ) -> Result<Option<Self>, FileError> {
        let Transfer { folder, offer, .. } = transfer;
        let mut lookalike = None;
        for Candidate { name, is_guess } in transfer.candidates(namer).await? {
            let Some(size) = folder.size(&name).await.map_err(storage_error(&name))? else {
                continue;
            };
            let path = folder.path(&name);

            // Anything begins with an empty file, so that does not confirm a guess.
            let proves_nothing = is_guess && size == 0 && offer.size > 0;
            if !proves_nothing
                && size <= offer.size
                && let Some(prefix) = transfer.common_prefix(&path, size).await?
            {
                return Ok(Some(Self {
                    name: Some(name),
                    prefix,
                    ..Self::empty()
                }));
            }

            // A file that is being written again just as it was may yet catch up with its copy.
            let is_being_rewritten =
                offer.is_being_written && matches!(offer.copy, CopyHint::Earlier(_));
            if is_being_rewritten
                && size > offer.size
                && transfer.common_prefix(&path, offer.size).await?.is_some()
            {
                return Ok(None);
            }
            lookalike.get_or_insert(path);
        }
        Self::in_partial_file(transfer, lookalike).await.map(Some)
    }

    /// Goes on with the partial file of an earlier try, or creates one.
    async fn in_partial_file(
        transfer: Transfer<'_>,
        lookalike: Option<String>,
    ) -> Result<Self, FileError> {
        let store = transfer.folder.store;
        let storage = store.storage();
        let partial = transfer.partial_path();
        let mut replica = Self {
            lookalike,
            ..Self::empty()
        };

        let size = storage.size(&partial).await.unwrap_or(0);
        if size > transfer.offer.size {
            let removed = storage.remove(&partial).await;
            removed.map_err(storage_error(&partial))?;
        } else if size > 0 {
            match transfer.common_prefix(&partial, size).await? {
                Some(prefix) => {
                    replica.prefix = prefix;
                    replica.blocks = 1;
                }
                // It is written over from its start, and the blocks that still match are not sent.
                None => replica.lookalike = Some(partial),
            }
            return Ok(replica);
        }

        let failed = storage_error(&transfer.offer.name);
        store.prepare().await.map_err(&failed)?;
        let created = storage.write(&partial, 0, Vec::new()).await;
        created.map_err(&failed)?;
        Ok(replica)
    }

    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub fn path(&self, transfer: Transfer<'_>) -> String {
        match &self.name {
            Some(name) => transfer.folder.path(name),
            None => transfer.partial_path(),
        }
    }

    pub fn size(&self) -> u64 {
        self.prefix.size()
    }

    pub fn digest(&self) -> Digest {
        self.prefix.digest()
    }

    /// The offered bytes that it does not have yet.
    pub fn missing(&self, offer: &Offer) -> u64 {
        offer.size.saturating_sub(self.size())
    }

    /// Zero once it has a name.
    pub fn age_of_partial(&self) -> Duration {
        match self.name {
            Some(_) => Duration::ZERO,
            None => self.began.elapsed(),
        }
    }

    /// Whether it still has the size that it was left with. An archive's owner may do anything to it.
    pub async fn is_in_place(&self, transfer: Transfer<'_>) -> bool {
        let storage = transfer.folder.store.storage();
        let Ok(size) = storage.size(&self.path(transfer)).await else {
            return false;
        };
        let is_over_earlier_try = self.name.is_none() && size > self.size();
        size == self.size() || is_over_earlier_try
    }

    /// Adds up to `block_size` bytes, and returns how many of them crossed the line.
    pub async fn add_block(
        &mut self,
        transfer: Transfer<'_>,
        block_size: u16,
    ) -> Result<usize, FileError> {
        let Transfer { offer, source, .. } = transfer;
        let offset = self.size();
        let offered = self.missing(offer).min(block_size.into()) as u16;

        // If the hash of a guess is right, the station leaves out the bytes.
        let guess = self.guess_block(transfer.folder, offered).await;
        let expected = guess.as_ref().and_then(|guess| {
            let hash = self.prefix.extended(guess).digest().sha256;
            hash.first_chunk().copied()
        });

        // A file that was saved anew since its offer must not be cut to the old size.
        let count = match self.name {
            Some(_) => offered,
            None => block_size,
        };
        let block = source.read(offer.id, offset, count, expected).await?;
        let bytes_sent = block.bytes.len();
        let bytes = if bytes_sent == 0 {
            guess.unwrap_or_default()
        } else {
            block.bytes
        };

        let extended = self.prefix.extended(&bytes);
        if bytes.is_empty() || extended.digest().sha256 != block.hash {
            return Err(FileError::changed(&offer.name));
        }

        let path = self.path(transfer);
        let storage = transfer.folder.store.storage();
        let written = storage.write(&path, offset, bytes).await;
        written.map_err(storage_error(&path))?;
        self.prefix = extended;
        self.blocks += 1;
        Ok(bytes_sent)
    }

    /// The next `count` bytes as the lookalike has them, if it has that many.
    async fn guess_block(&self, folder: Folder<'_>, count: u16) -> Option<Vec<u8>> {
        let path = self.lookalike.as_ref()?;
        let storage = folder.store.storage();
        let guess = storage.read(path, self.size(), count.into()).await.ok()?;
        (guess.len() == count.into()).then_some(guess)
    }

    /// Puts it safely on the disk under its right name, and returns whether that is a new one.
    pub async fn make_durable(
        &mut self,
        transfer: Transfer<'_>,
        namer: &mut Namer,
    ) -> Result<bool, FileError> {
        let Transfer { folder, offer, .. } = transfer;
        let storage = folder.store.storage();
        let path = self.path(transfer);
        if self.name.is_none() {
            self.verify_partial(transfer, &path).await?;
        }
        // Not every file system lets it be set, and the bytes matter more.
        let _ = storage.set_modified(&path, offer.modified).await;

        let has_right_name = self
            .name()
            .is_some_and(|name| !offer.is_renamed || folder.is_named_for(name, &offer.name));
        if has_right_name {
            storage.sync(&path).await.map_err(storage_error(&path))?;
            return Ok(false);
        }

        let published = namer.publish(folder, offer.id, &offer.name, &path).await;
        self.name = Some(published.map_err(storage_error(&offer.name))?);
        self.lookalike = None;
        Ok(true)
    }

    /// The last check before a partial file becomes visible.
    async fn verify_partial(&self, transfer: Transfer<'_>, path: &str) -> Result<(), FileError> {
        let Transfer { offer, source, .. } = transfer;
        let storage = transfer.folder.store.storage();

        // What was written over an earlier try may be shorter than that, and leave its tail.
        let size_on_disk = storage.size(path).await.map_err(storage_error(path))?;
        if size_on_disk != self.size() {
            return Err(FileError::changed(&offer.name));
        }
        // The blocks came at different times, and must make up a version that the file really had.
        if self.blocks > 1 && source.hash(offer.id, self.size()).await? != self.digest() {
            return Err(FileError::changed(&offer.name));
        }
        Ok(())
    }
}
