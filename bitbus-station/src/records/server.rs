//! Runs the [`Tracker`] on tokio's blocking threads, for the master's calls and for the patrol.

use super::content;
use super::tracker::Tracker;
use bitbus_core::files::{Digest, FileError, FileStore, RECORDS, check_name};
use bitbus_core::internal::records::{CopyHint, Listed, Order, RecordId, put_kept};
use bitbus_core::internal::{
    Fields, list_page, lock, put_digest, put_listing, service, take_digest,
};
use bitbus_core::records::Kept;
use bitbus_core::{ConfigError, Error, Failure, Refusal};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// Time for a program that found a record's name just before it was taken away to open the file.
const STRAGGLER: Duration = Duration::from_millis(250);

/// The records of a station whose store is a directory. Clones are the same.
#[derive(Clone)]
pub(crate) struct Keeper {
    /// `None` once the station has stopped, which frees the directory for another.
    tracker: Arc<Mutex<Option<Tracker>>>,
    store: FileStore,
    read_only: bool,
}

fn refusal(code: u8, text: impl Into<String>) -> FileError {
    Error::Refused(Refusal::Failure(Failure::new(code, text.into()))).into()
}

impl Keeper {
    pub fn open(
        store: &FileStore,
        quiet_for: Duration,
        read_only: bool,
    ) -> Result<Option<Self>, ConfigError> {
        let Some(directory) = store.directory() else {
            return Ok(None);
        };
        let tracker = Arc::new(Mutex::new(Some(Tracker::open(
            directory,
            quiet_for,
            Instant::now(),
        )?)));
        Ok(Some(Self {
            tracker,
            store: store.clone(),
            read_only,
        }))
    }

    pub(super) async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Tracker) -> T + Send + 'static,
    ) -> Result<T, FileError> {
        let tracker = self.tracker.clone();
        let done = tokio::task::spawn_blocking(move || {
            lock(&tracker)
                .as_mut()
                .map(|tracker| tracker.at(Instant::now(), work))
        });
        done.await
            .ok()
            .flatten()
            .ok_or_else(|| refusal(Failure::UNFINISHED, "the station's records are closed"))
    }

    /// Returns once nothing more is done to the directory.
    pub async fn close(&self) {
        let tracker = self.tracker.clone();
        let _ = tokio::task::spawn_blocking(move || lock(&tracker).take().map(drop)).await;
    }

    pub async fn look_for(&self, name: String) {
        let _ = self.with(move |tracker| tracker.look_for(&name)).await;
    }

    /// Opening a record as a file is how a master that cannot follow begins its copy.
    pub async fn note_opened(&self, args: &[u8]) {
        let name = Fields(args)
            .text()
            .ok()
            .filter(|name| Path::new(name).starts_with(RECORDS));
        if let Some(name) = name.map(str::to_owned) {
            let _ = self.with(move |tracker| tracker.note_opened(&name)).await;
        }
    }

    /// Whether a call is about records, so that it must be answered here.
    pub fn serves(&self, function: u8, args: &[u8]) -> bool {
        if !(service::FILE_LIST..=service::RECORDS).contains(&function) {
            return false;
        }
        let name = Fields(args)
            .text()
            .ok()
            .filter(|name| check_name(name).is_ok());
        match (function, name) {
            (service::RECORDS, _) => true,
            (service::FILE_LIST, Some(folder)) => folder == RECORDS,
            (service::FILE_ARCHIVED, Some(name)) => Path::new(name).starts_with(RECORDS),
            (service::FILE_REMOVE, Some(name)) => super::disk::is_within_records(Path::new(name)),
            _ => false,
        }
    }

    /// `link` is the station's count of links.
    pub async fn serve(self, link: u64, function: u8, args: Vec<u8>) -> Result<Vec<u8>, FileError> {
        if function == service::RECORDS {
            return self.follow(Order::parse(&args)?).await;
        }
        let mut args = Fields(&args);
        let name = args.text()?.to_owned();
        match function {
            service::FILE_LIST => return self.list_files(link, args.text()?.to_owned()).await,
            service::FILE_ARCHIVED => {
                let digest = take_digest(&mut args)?;
                self.with(move |tracker| tracker.acknowledge_copy(&name, digest))
                    .await??;
            }
            _ => {
                self.remove(
                    name,
                    (!args.is_empty())
                        .then(|| take_digest(&mut args))
                        .transpose()?,
                )
                .await?
            }
        }
        Ok(Vec::new())
    }

    async fn follow(&self, order: Order) -> Result<Vec<u8>, FileError> {
        Ok(match order {
            Order::Survey {
                at_once,
                after,
                most,
                known_troubles,
            } => self
                .with(move |it| it.survey(at_once, after, most, known_troubles))
                .await?
                .to_bytes(),
            Order::Read {
                id,
                offset,
                count,
                expected,
            } => {
                let (_, mut block) = self.with(move |it| it.read(id, offset, count)).await??;
                if expected.is_some_and(|expected| block.hash.starts_with(&expected)) {
                    block.bytes.clear();
                }
                block.to_bytes()
            }
            Order::Hash { id, size } => put_digest(
                Vec::new(),
                self.with(move |it| it.read(id, size, 0)).await??.0,
            ),
            Order::Archived {
                id,
                digest,
                name_mark,
                copy,
            } => {
                self.with(move |it| it.acknowledge(id, digest, name_mark, CopyHint::Own(copy)))
                    .await??;
                Vec::new()
            }
            Order::CollectAgain { id } => self
                .with(move |it| it.collect_again(id))
                .await
                .map(|()| Vec::new())?,
            Order::Snapshot { id } => self
                .with(move |it| it.snapshot(id))
                .await
                .map(|()| Vec::new())?,
            Order::List { after, quiet_for } => self
                .with(move |it| it.list(after, quiet_for))
                .await?
                .iter()
                .fold(Vec::new(), Listed::put),
            Order::Release {
                id,
                digest,
                quiet_for,
            } => put_kept(
                Vec::new(),
                self.release(id, digest, quiet_for).await?.err().as_ref(),
            ),
        })
    }

    /// A master that copies whatever it is shown is shown only what is worth a copy.
    async fn list_files(&self, link: u64, mut after: String) -> Result<Vec<u8>, FileError> {
        let is_collection = self
            .with(move |tracker| tracker.is_being_copied(link))
            .await?;
        loop {
            let mut page = list_page(&self.store, RECORDS, &after).await?;
            if !is_collection {
                return Ok(put_listing(&page));
            }
            let Some(last) = page.last() else {
                return self.with(Tracker::end_copying).await.map(|()| Vec::new());
            };
            after.clone_from(&last.name);
            let worthwhile = self.with(move |tracker| {
                page.retain(|file| tracker.is_worth_a_whole_copy(&file.name));
                page
            });
            if let page @ [_, ..] = &worthwhile.await?[..] {
                return Ok(put_listing(page));
            }
        }
    }

    /// With a digest it is a 0.1.0 master's purge, and without one a person's own wish.
    async fn remove(&self, name: String, digest: Option<Digest>) -> Result<(), FileError> {
        self.check_writable()?;
        let path = name.clone();
        let found = self
            .with(move |it| it.id_at(&path).map(|id| (id, it.is_open(id))))
            .await?;
        let outcome = match (found, digest) {
            (Ok((_, true)), _) => Err(Kept::Open),
            (found, Some(digest)) => self.release(found?.0, digest, None).await?,
            (_, None) => Ok(self.store.remove(&name).await?),
        };
        outcome.map_err(|kept| FileError::Changed(format!("{name:?} stays: {kept}")))
    }

    async fn release(
        &self,
        id: RecordId,
        digest: Digest,
        quiet_for: Option<Duration>,
    ) -> Result<Result<(), Kept>, FileError> {
        self.check_writable()?;
        let leaving = match self
            .with(move |it| it.begin_release(id, quiet_for))
            .await??
        {
            Ok(leaving) => Arc::new(leaving),
            Err(kept) => return Ok(Err(kept)),
        };
        // Apart from the tracker, so that a large file holds up no log.
        let (file, step) = (leaving.file.clone(), leaving.clone());
        let hashed = tokio::task::spawn_blocking(move || content::digest(&file, u64::MAX)).await;
        let hashed = hashed.unwrap_or_else(|error| Err(error.into()));
        if hashed.map_err(|error| FileError::storage("the record", error))? != digest {
            return self.with(move |it| it.refuse_release(&step)).await?;
        }
        if let Err(kept) = self.with(move |it| it.withdraw(&step)).await?? {
            return Ok(Err(kept));
        }
        if leaving.is_busy {
            sleep(STRAGGLER).await;
        }
        self.with(move |it| it.finish_release(&leaving)).await?
    }

    fn check_writable(&self) -> Result<(), FileError> {
        match self.read_only {
            true => Err(refusal(Failure::READ_ONLY, "these files are read-only")),
            false => Ok(()),
        }
    }
}
