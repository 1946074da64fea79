//! The master's half of a record's life: collecting it into the archive, and purging it.
//!
//! A *record* is a file at a station that is to be collected, and it may still be growing. The
//! station keeps the index of its records, and remembers the name of each one's copy. The master
//! stores almost nothing, and trusts only hashes. Three things always hold:
//!
//! - A file in the archive is only ever appended to, or renamed to a name that is free.
//! - What it holds is a beginning of its record: each block is checked before it is written.
//! - The station hears that bytes are archived only once they are on the disk, under their name.
//!
//! # A record's life
//!
//! A program at station 27 begins to write `run.csv`.
//!
//! 1. **Announce.** A poll fetches the station's request "records waiting", which starts or wakes
//!    that station's [`collection`] task. It works in *cycles* of about a second.
//! 2. **Survey.** The [`follower`] asks what there is. The station *offers* `run.csv`: its id, its
//!    size, and a hint at a copy that the archive may have.
//! 3. **Find.** The [`copier`] looks for a file of which the record is a continuation. There is
//!    none, so a [`replica`] begins as a hidden partial file.
//! 4. **Copy and verify.** Each block comes with the hash of the record from its first byte to the
//!    block's end. It is appended only if the copy then has the same hash.
//! 5. **Name.** Once it has all that was offered, the [`namer`] notes a [claim](claims), and renames
//!    it to `27/run.csv`, or to `27/run~000002.csv` if an earlier record has that name.
//! 6. **Acknowledge.** The master tells the station the size, the hash and the copy's name.
//! 7. **Follow.** The file grows, so the next survey offers it again, with that name as its hint.
//!    The new bytes are appended, synced and acknowledged, and so on in each cycle.
//! 8. **Purge.** When asked to, the master hashes the copy on its disk. The station deletes the
//!    record only if it has the same hash, and no writer. See [`purge`].
//!
//! ```text
//!           first block          all that was offered          station told
//! (no copy) ──────────▶ partial ─────────────────────▶ named ─────────────▶ acknowledged
//!                                                        ▲     more bytes        │
//!                                                        └───────────────────────┘
//! ```
//!
//! # After a crash
//!
//! Either end may die at any step. The station then offers the record again, and step 3 finds out
//! how far the work had come.
//!
//! | It died | What is found |
//! | --- | --- |
//! | While copying | The partial file, which is named for the station and the id. If the record begins with it, it is continued |
//! | Between naming and acknowledging | The claim, which gives the name that the station never heard. So there is no second copy |
//! | Between appending and acknowledging | The hinted file. It is hashed again, and continued from its real end |
//! | And the station lost its index | A file of the record's name with the same hash, or else the latest of that name |
//!
//! If no file passes the check, as when someone has edited the copy, a new one is begun under the
//! next number. Nothing is overwritten.
//!
//! # The other files
//!
//! | File | Job |
//! | --- | --- |
//! | [`remote`] | The commands by which a station's records are followed |
//! | [`cycle`] | What a cycle works with, and how it ends |
//! | [`folder`], [`prefix`] | One station's folder in the archive, and the hash of a file's beginning |
//! | [`retry`] | What has failed, and when it is tried again |
//! | [`status`] | How far the archive is behind |
//! | [`whole_files`] | Collection from a station that cannot tell how its records grow |
//! | [`catch_up`] | Gets the records that went to a standby |

mod catch_up;
mod claims;
mod collection;
mod copier;
mod cycle;
mod folder;
mod follower;
mod namer;
mod prefix;
mod purge;
mod remote;
mod replica;
mod retry;
mod status;
mod whole_files;

pub use purge::Purged;
pub use status::RecordStatus;

use crate::bus::Bus;
use crate::client::{Client, invalid};
use bitbus_common::task;
use bitbus_core::ConfigError;
use bitbus_core::files::{DirectoryLock, FileError, FileStore};
use bitbus_core::internal::{RawStore, lock, reopen_root};
use bitbus_core::records::RecordInfo;
use bitbus_sdlc::Address;
use collection::Collection;
use cycle::Context;
use dashmap::DashMap;
use folder::Folder;
use futures_util::future::BoxFuture;
use remote::{RemoteRecords, cannot_follow};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio_util::sync::DropGuard;

/// Stations whose queued records are copied at the same time. With more, each block would take too
/// long.
const MAX_COLLECTING: usize = 8;

/// Work that the public handle awaits. It is boxed, since the body of a plain `async fn` is compiled
/// again in each crate that awaits it.
type Boxed<'a, T> = BoxFuture<'a, Result<T, FileError>>;

/// A master's archive, and the state of each station's collection into it.
pub(crate) struct Archive {
    bus: Arc<Bus>,
    /// `None` for a master that collects nothing.
    store: Option<FileStore>,
    /// Keeps other processes from collecting into the store's directory.
    directory_lock: Mutex<Option<DirectoryLock>>,
    /// Has [`MAX_COLLECTING`] permits.
    collecting: Semaphore,
    collections: DashMap<Address, Arc<Collection>>,
    /// Dropping it ends the catching up that is under way.
    catching_up: Mutex<Option<DropGuard>>,
}

impl Archive {
    pub fn new(bus: Arc<Bus>, store: Option<FileStore>) -> Self {
        Self {
            bus,
            store,
            directory_lock: Mutex::default(),
            collecting: Semaphore::new(MAX_COLLECTING),
            collections: DashMap::new(),
            catching_up: Mutex::default(),
        }
    }

    pub fn store(&self) -> Option<&FileStore> {
        self.store.as_ref()
    }

    pub fn status(&self, station: Address) -> RecordStatus {
        self.collection(station).status()
    }

    /// The station has announced records. Starts its task, or wakes it.
    pub fn collect_soon(self: &Arc<Self>, station: Address, can_follow: bool) {
        let collection = self.collection(station);
        let needs_task = collection.take_announcement(can_follow);
        if needs_task {
            let archive = self.clone();
            self.bus.spawn(async move {
                let client = Client::new(&archive.bus, station);
                collection.run(&archive, client).await;
            });
        }
    }

    /// Returns how many records it brought up to date.
    #[inline(never)]
    pub fn collect_now<'a>(self: &'a Arc<Self>, client: Client<'a>) -> Boxed<'a, u64> {
        Box::pin(async move {
            let collection = self.collection(client.address);
            collection.collect_now(self, client).await
        })
    }

    #[inline(never)]
    pub fn purge<'a>(
        &'a self,
        client: Client<'a>,
        quiet_for: Option<Duration>,
    ) -> Boxed<'a, Purged> {
        Box::pin(async move {
            let context = self.context(client)?;
            let collection = self.collection(client.address);
            purge::run(context, &collection, quiet_for).await
        })
    }

    /// Another master has had the line. This replaces a catching up that is under way.
    pub fn start_catching_up(self: &Arc<Self>) {
        let stop = self.bus.stop.child_token();
        *lock(&self.catching_up) = Some(stop.clone().drop_guard());
        let archive = self.clone();
        self.bus.spawn(async move {
            if let Some(store) = &archive.store {
                let work = catch_up::run(&archive.bus, store);
                stop.run_until_cancelled(work).await;
            }
        });
    }

    /// Makes sure that no other process collects into the archive. It blocks on the disk.
    pub fn lock_directory(&self) -> Result<(), ConfigError> {
        let Some(directory) = self.store().and_then(FileStore::directory) else {
            return Ok(());
        };
        let is_held = lock(&self.directory_lock)
            .as_ref()
            .is_some_and(DirectoryLock::is_held);
        if is_held {
            return Ok(());
        }

        // The directory may have been removed or replaced. If it is unusable, the next line says so.
        let _ = reopen_root(directory);
        let taken = DirectoryLock::take(directory, "master")?;
        // A master that has stopped meanwhile has called `unlock` for the last time.
        if !self.bus.stop.is_cancelled() {
            *lock(&self.directory_lock) = Some(taken);
        }
        Ok(())
    }

    pub fn unlock(&self) {
        *lock(&self.directory_lock) = None;
    }

    /// What it takes to write a station's records, once the directory is known to be this master's.
    async fn locked_context<'a>(
        self: &'a Arc<Self>,
        client: Client<'a>,
    ) -> Result<Context<'a>, FileError> {
        let context = self.context(client)?;
        if context.store().directory().is_some() {
            let archive = self.clone();
            let locked = match task::spawn_blocking(move || archive.lock_directory()).await {
                Ok(locked) => locked.map_err(io::Error::other),
                Err(error) => Err(io::Error::from(error)),
            };
            locked.map_err(|error| FileError::storage("the archive", error))?;
        }
        Ok(context)
    }

    fn context<'a>(&'a self, client: Client<'a>) -> Result<Context<'a>, FileError> {
        let Some(store) = &self.store else {
            let advice = "this master has no archive: give its builder a store with `archive`";
            return Err(invalid(advice).into());
        };
        Ok(Context {
            client,
            folder: Folder {
                store: RawStore(store),
                station: client.address,
            },
            collecting: &self.collecting,
        })
    }

    fn collection(&self, station: Address) -> Arc<Collection> {
        self.collections.entry(station).or_default().clone()
    }
}

/// Asks a station for its records. That needs no archive.
#[inline(never)]
pub(crate) fn list_records(client: Client<'_>) -> Boxed<'_, Vec<RecordInfo>> {
    Box::pin(async move {
        match RemoteRecords::of(client).list(None).await {
            Ok(records) => {
                let records = records.into_iter();
                Ok(records
                    .map(|listed| listed.into_info(client.address))
                    .collect())
            }
            Err(error) if cannot_follow(&error) => whole_files::list(client).await,
            Err(error) => Err(error),
        }
    })
}
