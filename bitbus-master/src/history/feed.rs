//! Feeds: readers that get every sample at least once, in the order of its arrival.
//!
//! A feed's position is a row of the journal, and no row after it is removed until the feeds'
//! backlog is half of the history's greatest size.

use super::codec::decode_row;
use super::error::Fault;
use super::reader::Reader;
use super::rows::{SampleRow, Series};
use super::{History, HistoryError};
use bitbus_core::internal::lock;
use rusqlite::OptionalExtension;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

const ENOUGH: usize = 20_000;

/// Samples that a feed has not had.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Arrivals {
    /// The oldest of them.
    pub samples: Vec<SampleRow>,
    /// There are more after these.
    pub has_more: bool,
    /// Some before these were dropped, since the backlog had no more room.
    pub follows_loss: bool,
    /// The file and the last row that they are from.
    place: Option<(i64, i64)>,
}

fn read(reader: &Reader<'_>, feed: &str, confirmed: Option<(i64, i64)>) -> Result<Arrivals, Fault> {
    let (connection, mut arrivals) = (&reader.connection, Arrivals::default());
    let Some(identity) = reader.state.identity else {
        return Ok(arrivals);
    };
    let stored = connection.query_row("SELECT position FROM feeds WHERE name = ?", [feed], |row| {
        row.get::<_, i64>(0)
    });
    let Some(stored) = stored.optional()? else {
        return Ok(arrivals);
    };
    let position = confirmed
        .filter(|it| it.0 == identity)
        .map_or(stored, |it| it.1.max(stored));
    let mut select_series = connection.prepare(&format!(
        "SELECT {} FROM points WHERE id = ?",
        Series::COLUMNS
    ))?;
    let mut select = connection.prepare("SELECT id, data FROM journal WHERE id > ? ORDER BY id")?;
    let (mut rows, mut known) = (select.query([position])?, HashMap::new());
    while let Some(row) = rows.next()? {
        if arrivals.samples.len() >= ENOUGH {
            arrivals.has_more = true;
            break;
        }
        let (id, mut samples) = (row.get(0)?, Vec::new());
        let decoded = decode_row(
            row.get_ref(1)?.as_blob().unwrap_or_default(),
            |point, it| samples.push((point, it)),
        );
        arrivals.follows_loss |=
            decoded.is_err() || (arrivals.place.is_none() && id > position + 1);
        arrivals.place = Some((identity, id));
        for (point, sample) in samples {
            let series = match known.entry(point) {
                Entry::Occupied(entry) => entry.into_mut(),
                Entry::Vacant(entry) => {
                    entry.insert(select_series.query_row([point], Series::read)?)
                }
            };
            arrivals.samples.push(series.row(&sample));
        }
    }
    Ok(arrivals)
}

impl History {
    /// Says which feeds there are, and forgets all others. A new one begins with what is recorded
    /// from now on, and one that the file knows goes on where it was.
    pub fn set_feeds<'a>(&self, names: impl IntoIterator<Item = &'a str>) {
        let mut feeds = lock(&self.inbox.feeds);
        let place = |name: &str| feeds.as_ref().and_then(|feeds| *feeds.get(name)?);
        *feeds = Some(
            names
                .into_iter()
                .map(|name| (name.to_owned(), place(name)))
                .collect(),
        );
    }

    /// Up to about 40,000 samples that the feed has not confirmed.
    pub async fn arrivals(&self, feed: &str) -> Result<Arrivals, HistoryError> {
        let confirmed = lock(&self.inbox.feeds)
            .as_ref()
            .and_then(|feeds| *feeds.get(feed)?);
        let feed = feed.to_owned();
        self.read(move |reader| read(reader, &feed, confirmed))
            .await
    }

    /// Says that the feed has dealt with these. After a crash, the last 10 s of that are forgotten.
    pub fn confirm(&self, feed: &str, arrivals: &Arrivals) {
        if let Some(place) = lock(&self.inbox.feeds)
            .as_mut()
            .and_then(|feeds| feeds.get_mut(feed))
        {
            *place = arrivals.place.or(*place);
        }
    }
}
