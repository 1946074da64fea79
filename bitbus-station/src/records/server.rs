//! Answers the master's calls about records. It runs the [`Tracker`] on tokio's blocking threads,
//! one call at a time, and is the only part that reads the clocks.

use super::announcer::MasterKind;
use super::collect::{self, Acknowledgement, SurveyRequest};
use super::content;
use super::disk::is_within_records;
use super::life::advance::Settling;
use super::purge::{self, NotPurged, Purge};
use super::record::QuietTime;
use super::time::Moment;
use super::tracker::Tracker;
use bitbus_common::task::spawn_blocking;
use bitbus_core::files::{Digest, FileError, FileStore, RECORDS, check_name};
use bitbus_core::internal::records::{CopyHint, Listed, Order, RecordId, put_kept};
use bitbus_core::internal::{
    Fields, list_page, lock, put_digest, put_listing, service, take_digest,
};
use bitbus_core::records::Kept;
use bitbus_core::{ConfigError, Error, Failure, Refusal};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::time::{Instant, sleep};

/// Time for a program that found a record's name, just before a purge took it away, to open the
/// file.
const LATE_OPEN_WAIT: Duration = Duration::from_millis(250);

/// The records of a station whose file store is a directory. Clones are the same.
#[derive(Clone)]
pub(crate) struct RecordServer {
    /// `None` once the station has stopped, which frees the directory for another.
    tracker: Arc<Mutex<Option<Tracker>>>,
    store: FileStore,
    /// How long a record that was written in place must be left alone before a purge takes it.
    quiet_for: Duration,
    read_only: bool,
}

impl RecordServer {
    /// `None` if the store is no directory. It blocks.
    pub fn open(
        store: &FileStore,
        quiet_for: Duration,
        read_only: bool,
    ) -> Result<Option<Self>, ConfigError> {
        let Some(directory) = store.directory() else {
            return Ok(None);
        };
        let tracker = Tracker::open(directory, now())?;
        Ok(Some(Self {
            tracker: Arc::new(Mutex::new(Some(tracker))),
            store: store.clone(),
            quiet_for,
            read_only,
        }))
    }

    /// Returns once nothing more is done to the directory.
    pub async fn close(&self) {
        let tracker = self.tracker.clone();
        let _ = spawn_blocking(move || *lock(&tracker) = None).await;
    }

    /// Fails if the tracker is closed, or has panicked.
    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Tracker) -> T + Send + 'static,
    ) -> Result<T, FileError> {
        let tracker = self.tracker.clone();
        let done = spawn_blocking(move || {
            let mut tracker = lock(&tracker);
            let tracker = tracker.as_mut()?;
            Some(tracker.run(now(), work))
        });
        match done.await {
            Ok(Some(result)) => Ok(result),
            Ok(None) | Err(_) => Err(closed()),
        }
    }

    // For the station's own tasks.

    /// Does one share of the work that is spread over time.
    pub async fn sweep(&self) -> Result<(), FileError> {
        self.with(Tracker::sweep).await
    }

    /// Whether to send "records waiting" now, on this link. If so, it counts as sent.
    pub async fn announce(&self, link: u64) -> bool {
        let should_tell = self.with(move |tracker| tracker.announce(link)).await;
        should_tell.unwrap_or(false)
    }

    pub async fn set_master(&self, kind: MasterKind) {
        let _ = self.with(move |tracker| tracker.set_master(kind)).await;
    }

    /// Looks for a file that the application has just saved, in case no event tells of it.
    pub(super) async fn look_for(&self, name: &str) {
        let path = Path::new(RECORDS).join(name);
        let _ = self.with(move |tracker| tracker.look_at(&path)).await;
    }

    // For the master.

    /// Opening a record as a file is how a master that cannot follow begins its copy.
    pub async fn note_opened(&self, args: &[u8]) {
        if let Ok(path) = Fields(args).text()
            && Path::new(path).starts_with(RECORDS)
        {
            let path = path.to_owned();
            let _ = self.with(move |tracker| tracker.note_opened(&path)).await;
        }
    }

    /// Whether a call is about records, so that it must be answered here and not as one about
    /// files.
    pub fn serves(function: u8, args: &[u8]) -> bool {
        let checked_name = || {
            let name = Fields(args).text().ok()?;
            check_name(name).ok()?;
            Some(name)
        };
        match function {
            service::RECORDS => true,
            service::FILE_LIST => checked_name() == Some(RECORDS),
            service::FILE_ARCHIVED => {
                checked_name().is_some_and(|name| Path::new(name).starts_with(RECORDS))
            }
            service::FILE_REMOVE => {
                checked_name().is_some_and(|name| is_within_records(Path::new(name)))
            }
            _ => false,
        }
    }

    /// Answers a call that it [`serves`](Self::serves). `link` is the station's count of links.
    pub async fn serve(self, link: u64, function: u8, args: Vec<u8>) -> Result<Vec<u8>, FileError> {
        if function == service::RECORDS {
            return self.serve_order(Order::parse(&args)?).await;
        }

        let mut args = Fields(&args);
        let name = args.text()?.to_owned();
        match function {
            service::FILE_LIST => return self.list_files(link, args.text()?.to_owned()).await,
            service::FILE_ARCHIVED => {
                let digest = take_digest(&mut args)?;
                self.with(move |tracker| tracker.acknowledge_whole_copy(&name, digest))
                    .await??;
            }
            _ if args.is_empty() => self.remove_file(name, None).await?,
            _ => {
                let digest = take_digest(&mut args)?;
                self.remove_file(name, Some(digest)).await?;
            }
        }
        Ok(Vec::new())
    }

    /// The calls of a master that follows.
    async fn serve_order(&self, order: Order) -> Result<Vec<u8>, FileError> {
        match order {
            Order::Survey {
                at_once,
                after,
                max_queued,
                known_faults,
            } => {
                let request = SurveyRequest {
                    after,
                    max_queued,
                    known_faults,
                };
                let settling = if at_once {
                    Settling::Skip
                } else {
                    Settling::Wait
                };
                let survey = self.with(move |tracker| tracker.survey(&request, settling));
                Ok(survey.await?.to_bytes())
            }
            Order::Read {
                id,
                offset,
                count,
                expected,
            } => {
                let mut block = self.read(id, offset, count).await?.into_block();
                if expected.is_some_and(|expected| block.hash.starts_with(&expected)) {
                    // The master has these bytes already, in an earlier copy.
                    block.bytes.clear();
                }
                Ok(block.to_bytes())
            }
            Order::Hash { id, size } => {
                let read = self.read(id, size, 0).await?;
                Ok(put_digest(Vec::new(), read.digest))
            }
            Order::Archived {
                id,
                digest,
                name_mark,
                copy,
            } => {
                let acknowledgement = Acknowledgement {
                    digest,
                    name_mark,
                    copy: CopyHint::Own(copy),
                };
                self.with(move |tracker| tracker.acknowledge(id, acknowledgement))
                    .await??;
                Ok(Vec::new())
            }
            Order::CollectAgain { id } => {
                self.with(move |tracker| collect::collect_again(tracker.inventory(), id))
                    .await?;
                Ok(Vec::new())
            }
            Order::Snapshot { id } => {
                self.with(move |tracker| collect::take_snapshot(tracker.inventory(), id))
                    .await?;
                Ok(Vec::new())
            }
            Order::List { after, quiet_for } => self.list_records(after, quiet_for).await,
            Order::Purge {
                id,
                digest,
                quiet_for,
            } => {
                let kept = self.purge(id, digest, quiet_for).await?;
                Ok(put_kept(Vec::new(), kept.as_ref()))
            }
        }
    }

    async fn read(
        &self,
        id: RecordId,
        offset: u64,
        count: u16,
    ) -> Result<collect::Read, FileError> {
        self.with(move |tracker| tracker.read(id, offset, count))
            .await?
    }

    async fn list_records(
        &self,
        after: RecordId,
        quiet_for: Option<Duration>,
    ) -> Result<Vec<u8>, FileError> {
        let quiet_time = self.quiet_time(quiet_for);
        let page = self.with(move |tracker| purge::list(tracker, after, quiet_time));
        Ok(page.await?.iter().fold(Vec::new(), Listed::put))
    }

    /// A page of `records/` as files. A master that copies whatever it is shown is shown only what
    /// is worth a copy.
    async fn list_files(&self, link: u64, mut after: String) -> Result<Vec<u8>, FileError> {
        let is_collection = self.with(move |tracker| tracker.is_being_copied(link));
        if !is_collection.await? {
            let page = list_page(&self.store, RECORDS, &after).await?;
            return Ok(put_listing(&page));
        }

        // An empty answer ends the listing, so pages with nothing to copy are skipped here.
        loop {
            let mut page = list_page(&self.store, RECORDS, &after).await?;
            let Some(last) = page.last() else {
                self.with(Tracker::end_copying).await?;
                return Ok(Vec::new());
            };
            after.clone_from(&last.name);

            let worthwhile = self.with(move |tracker| {
                page.retain(|file| tracker.is_worth_a_whole_copy(&file.name));
                page
            });
            let worthwhile = worthwhile.await?;
            if !worthwhile.is_empty() {
                return Ok(put_listing(&worthwhile));
            }
        }
    }

    /// With a digest it is a 0.1.0 master's purge. Without one a person has asked for it, and only
    /// a writer protects the file.
    async fn remove_file(&self, name: String, digest: Option<Digest>) -> Result<(), FileError> {
        self.check_writable()?;
        let stays = |kept: Kept| FileError::Changed(format!("{name:?} stays: {kept}"));

        let path = name.clone();
        let unopened = self.with(move |tracker| {
            let id = tracker.find(&path)?;
            if purge::ask_whether_open(tracker.inventory(), id) {
                return Err(NotPurged::Kept(Kept::Open));
            }
            Ok(id)
        });
        match (unopened.await?, digest) {
            (Err(NotPurged::Kept(kept)), _) => Err(stays(kept)),
            // It need not be a record, as a link is not.
            (_, None) => self.store.remove(&name).await,
            (Err(NotPurged::Failed(error)), Some(_)) => Err(error),
            (Ok(id), Some(digest)) => match self.purge(id, digest, None).await? {
                Some(kept) => Err(stays(kept)),
                None => Ok(()),
            },
        }
    }

    /// Removes a record whose copy has `digest`, or returns the reason for which it stays.
    async fn purge(
        &self,
        id: RecordId,
        digest: Digest,
        quiet_for: Option<Duration>,
    ) -> Result<Option<Kept>, FileError> {
        self.check_writable()?;
        match self.run_purge(id, digest, self.quiet_time(quiet_for)).await {
            Ok(()) => Ok(None),
            Err(NotPurged::Kept(kept)) => Ok(Some(kept)),
            Err(NotPurged::Failed(error)) => Err(error),
        }
    }

    /// The steps that [`purge`](mod@purge) describes.
    async fn run_purge(
        &self,
        id: RecordId,
        digest: Digest,
        quiet_time: QuietTime,
    ) -> Result<(), NotPurged> {
        let begun = self.with(move |tracker| Purge::begin(tracker, id, quiet_time));
        let purge = begun.await??;

        let file = purge.file();
        let hashed = spawn_blocking(move || content::digest_of_all(&file)).await;
        let hashed = hashed.unwrap_or_else(|error| Err(error.into()));
        if hashed.map_err(|error| FileError::storage("the record", error))? != digest {
            return Err(self.with(move |tracker| purge.refuse(tracker)).await?);
        }

        let withdrawing = purge.clone();
        self.with(move |tracker| withdrawing.withdraw(tracker))
            .await??;
        if purge.is_busy() {
            sleep(LATE_OPEN_WAIT).await;
        }
        self.with(move |tracker| purge.finish(tracker)).await?
    }

    fn quiet_time(&self, named: Option<Duration>) -> QuietTime {
        named.map_or(QuietTime::Usual(self.quiet_for), QuietTime::Named)
    }

    fn check_writable(&self) -> Result<(), FileError> {
        if self.read_only {
            return Err(refusal(Failure::READ_ONLY, "these files are read-only"));
        }
        Ok(())
    }
}

fn now() -> Moment {
    Moment {
        instant: Instant::now(),
        wall: SystemTime::now(),
    }
}

fn closed() -> FileError {
    refusal(Failure::UNFINISHED, "the station's records are closed")
}

fn refusal(code: u8, text: &str) -> FileError {
    Error::Refused(Refusal::Failure(Failure::new(code, text))).into()
}
