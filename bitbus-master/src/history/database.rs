//! The public face of a history.

use super::committer::CommitterHandle;
use super::curve::{self, Curve};
use super::error::{HistoryError, StoreError, blocking};
use super::feed::{self, Arrivals};
use super::file;
use super::inbox::Inbox;
use super::outlook::{self, Outlook};
use super::query::{PAGE, Query};
use super::reader::{JournalCache, Reader};
use super::recorder::Recorder;
use super::retention::Retention;
use super::rows::{AlarmRow, SampleRow, Series, SettingRow};
use super::sample::{Content, Sample, to_micros};
use crate::monitor::Monitor;
use bitbus_core::internal::lock;
use bitbus_core::points::{Datum, PointInfo};
use bitbus_sdlc::Address;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::time::SystemTime;

/// A history file. Clones are cheap. All work is done on tokio's blocking threads.
///
/// The [module's documentation](super) has an example.
#[derive(Clone)]
pub struct History {
    /// Absolute, and through no link.
    path: Arc<Path>,
    pub(super) inbox: Arc<Inbox>,
    /// Locked for the whole of a reading.
    journal_cache: Arc<Mutex<JournalCache>>,
    /// It runs only while a recorder or a flush holds it.
    committer: Arc<Mutex<Weak<CommitterHandle>>>,
}

/// Opening, and the file as a whole.
impl History {
    /// Opens the file, and creates it if need be. One that exists is not changed until something is
    /// recorded into it, and can be read by a user who may not write there.
    ///
    /// # Errors
    ///
    /// If the file cannot be opened or created, is damaged, is another program's database, or was
    /// written by a newer bitbus.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, HistoryError> {
        let path = path.as_ref();
        let history = Self::at(path)?;
        file::prepare(&history.path).map_err(|error| error.at(path))?;
        Ok(history)
    }

    /// Like [`open`](Self::open), but a damaged file is set aside and a new one begun. That shows
    /// as its [`trouble`](Self::trouble).
    ///
    /// # Errors
    ///
    /// As for `open`, except that damage is an error only if the file cannot be renamed.
    pub fn open_or_replace(path: impl AsRef<Path>) -> Result<Self, HistoryError> {
        let path = path.as_ref();
        let history = Self::at(path)?;
        history
            .prepare_or_replace()
            .map_err(|error| error.at(path))?;
        Ok(history)
    }

    /// Why samples are not reaching the file, or have lately been lost.
    pub fn trouble(&self) -> Option<String> {
        self.inbox.faults.current()
    }

    /// How much it holds, and how long that will last under the retention that is being applied.
    ///
    /// # Errors
    ///
    /// If the file is gone or damaged, or another program has locked it for 10 s.
    pub async fn outlook(&self) -> Result<Outlook, HistoryError> {
        let rate = self.inbox.rate();
        let retention = self.inbox.retention().unwrap_or_default();
        self.read(move |reader| outlook::read(reader, rate, retention))
            .await
    }

    /// Writes a whole copy to a new file, even while recording goes on.
    ///
    /// # Errors
    ///
    /// If `to` exists, is not UTF-8 or cannot be written, or the history cannot be read. No part of
    /// a copy is left then.
    pub async fn back_up(&self, to: impl Into<PathBuf>) -> Result<(), HistoryError> {
        let from = self.path.clone();
        let to = to.into();
        let copied = blocking(move || file::back_up(&from, &to)).await;
        copied.map_err(|error| error.at(&self.path))
    }

    fn at(path: &Path) -> Result<Self, HistoryError> {
        // SQLite gives meanings of its own to names such as `:memory:` and `file:x`, and keeps its
        // log beside the file that a link leads to.
        let absolute = path.canonicalize().or_else(|_| std::path::absolute(path));
        let absolute = absolute.map_err(|error| StoreError::from(error).at(path))?;
        Ok(Self {
            path: absolute.into(),
            inbox: Arc::default(),
            journal_cache: Arc::default(),
            committer: Arc::default(),
        })
    }

    fn prepare_or_replace(&self) -> Result<(), StoreError> {
        let faults = &self.inbox.faults;
        let was_emptied = self.path.metadata().is_ok_and(|file| file.len() == 0);
        match file::prepare(&self.path) {
            Err(StoreError::Damaged(cause)) => {
                faults.report_loss(file::set_aside(&self.path, &cause)?);
                file::prepare(&self.path)?;
            }
            prepared => prepared?,
        }
        if was_emptied {
            let path = self.path.display();
            faults.report_loss(format!(
                "the history {path} was an empty file, so a new one is begun"
            ));
        }
        Ok(())
    }
}

/// Writing.
impl History {
    /// Records all that `monitor` sees, under the name `line`, until the recorder is dropped or
    /// finished. Several monitors may share one history, and the last `retention` holds for all.
    ///
    /// Stations are asked to store their samples whenever they are not scanned, and those are
    /// fetched to fill the gap. A file of an older format is migrated meanwhile.
    pub fn record(&self, line: &str, monitor: &Monitor, retention: Retention) -> Recorder {
        self.inbox.set_retention(retention);
        Recorder::start(self, line, monitor)
    }

    /// Takes samples of one point that did not come from a scan, such as a watch's. `None` is a
    /// reading that failed. A recorder commits them with its own, and so does [`flush`](Self::flush).
    pub fn offer(
        &self,
        line: &str,
        station: Address,
        point: &PointInfo,
        samples: impl IntoIterator<Item = (SystemTime, Option<Datum>)>,
    ) {
        let series = Arc::new(Series::new(line, station, point));
        let samples = samples.into_iter().map(|(time, datum)| {
            let sample = Sample {
                time: to_micros(time),
                content: datum.map_or(Content::Failed, Content::from),
            };
            (series.clone(), sample)
        });
        self.inbox.add_samples(samples);
    }

    /// Returns once all that has been offered is committed. With no recorder, nothing expires.
    pub async fn flush(&self) {
        let committer = self.committer();
        self.inbox.flush().await;
        if let Some(last) = Arc::into_inner(committer) {
            last.finish().await;
        }
    }

    /// The committer that is running, or else a new one.
    pub(super) fn committer(&self) -> Arc<CommitterHandle> {
        let mut known = lock(&self.committer);
        if let Some(running) = known.upgrade() {
            return running;
        }
        let started = CommitterHandle::start(self.path.clone(), self.inbox.clone());
        let started = Arc::new(started);
        *known = Arc::downgrade(&started);
        started
    }
}

/// Reading.
impl History {
    /// The next page of about 5,000 samples, by point and then by time. An empty page is the end.
    ///
    /// # Errors
    ///
    /// If the file is gone or damaged, or another program has locked it for 10 s. A damaged block
    /// fails only the ranges that reach into it. The query has not moved on then.
    pub async fn samples(&self, query: &mut Query) -> Result<Vec<SampleRow>, HistoryError> {
        self.some_samples(query, PAGE).await
    }

    /// The same, in pages of about `size`.
    ///
    /// # Errors
    ///
    /// As for [`samples`](Self::samples).
    pub async fn some_samples(
        &self,
        query: &mut Query,
        size: usize,
    ) -> Result<Vec<SampleRow>, HistoryError> {
        let mut advancing = query.clone();
        let read_page = move |reader: &mut Reader<'_>| {
            let page = advancing.next_page(reader, size.max(1))?;
            Ok((page, advancing))
        };
        let (page, advanced) = self.read(read_page).await?;
        *query = advanced;
        Ok(page)
    }

    /// The series that `query` matches, up to 64, each reduced over `range` to at most `width` spans.
    /// That may be 10,000. The query's own times do not count.
    ///
    /// # Errors
    ///
    /// If more than 64 match, and as for [`samples`](Self::samples).
    pub async fn curves(
        &self,
        query: &Query,
        range: Range<SystemTime>,
        width: usize,
    ) -> Result<Vec<Curve>, HistoryError> {
        let query = query.clone();
        let range = to_micros(range.start)..to_micros(range.end);
        self.read(move |reader| curve::read(reader, &query, &range, width))
            .await
    }

    /// The series that match, whenever they were recorded.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, as for [`outlook`](Self::outlook).
    pub async fn series(&self, query: &Query) -> Result<Vec<Series>, HistoryError> {
        let query = query.clone();
        let read_all = move |reader: &mut Reader<'_>| query.matching(reader, 0, usize::MAX);
        let matching = self.read(read_all).await?;
        Ok(matching.into_iter().map(|stored| stored.series).collect())
    }

    /// The latest 5,000 changes of alarms, newest first.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, as for [`outlook`](Self::outlook).
    pub async fn alarms(&self, query: &Query) -> Result<Vec<AlarmRow>, HistoryError> {
        let query = query.clone();
        self.read(move |reader| query.alarms(reader)).await
    }

    /// The latest 5,000 changes of writable points, newest first.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, as for [`outlook`](Self::outlook).
    pub async fn settings(&self, query: &Query) -> Result<Vec<SettingRow>, HistoryError> {
        let query = query.clone();
        self.read(move |reader| query.settings(reader)).await
    }

    /// Each reading has its own connection and ends its transaction, so that a slow consumer holds
    /// nothing open between two pages.
    pub(super) async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Reader<'_>) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, HistoryError> {
        let path = self.path.clone();
        let journal_cache = self.journal_cache.clone();
        let read = move || work(&mut Reader::new(&path, &mut lock(&journal_cache))?);
        blocking(read).await.map_err(|error| error.at(&self.path))
    }
}

/// Feeds: readers that get every sample at least once, in the order of its arrival.
impl History {
    /// Says which feeds there are, and forgets all others. A new one begins with what is recorded
    /// from now on, and one that the file knows goes on where it was.
    pub fn set_feeds<'a>(&self, names: impl IntoIterator<Item = &'a str>) {
        self.inbox.feeds.set_names(&mut names.into_iter());
    }

    /// Up to about 40,000 samples that the feed has not confirmed.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, as for [`outlook`](Self::outlook). Samples that are damaged or
    /// were dropped are no error: see [`Arrivals::follows_loss`].
    pub async fn arrivals(&self, feed: &str) -> Result<Arrivals, HistoryError> {
        let confirmed = self.inbox.feeds.confirmed(feed);
        let feed = feed.to_owned();
        self.read(move |reader| feed::read(reader, &feed, confirmed))
            .await
    }

    /// Says that the feed has dealt with these. After a crash, the last 10 s of that are forgotten.
    pub fn confirm(&self, feed: &str, arrivals: &Arrivals) {
        self.inbox.feeds.confirm(feed, arrivals);
    }
}
