//! The history: its series, its curves and how long it lasts.

use super::points::{PointReport, Scalar};
use super::timestamp::timestamp;
use bitbus::history::{Curve, Limit, Outlook, Series, SettingRow, Span};
use serde::{Deserialize, Serialize};
use std::time::{SystemTime, UNIX_EPOCH};
use utoipa::ToSchema;

/// The samples of one point. If its kind or unit changes, another series begins.
#[derive(Serialize, ToSchema)]
pub struct SeriesReport {
    pub line: String,
    pub station: u8,
    pub name: String,
    pub kind: String,
    pub unit: String,
}

impl From<Series> for SeriesReport {
    fn from(
        Series {
            line,
            station,
            name,
            kind,
            unit,
            ..
        }: Series,
    ) -> Self {
        Self {
            line,
            station: station.get(),
            name,
            kind,
            unit,
        }
    }
}

/// A series, reduced to a plot's width.
#[derive(Serialize, ToSchema)]
pub struct CurveReport {
    #[serde(flatten)]
    pub series: SeriesReport,
    /// The point as it is now, with its limits and labels, if it still exists.
    pub point: Option<PointReport>,
    /// For each column that has values: the times of its first and last in ms since 1970, those two
    /// values, the lowest, the highest, their count, and 1 if values are missing before it.
    pub spans: Vec<[f64; 8]>,
}

impl CurveReport {
    pub fn new(Curve { series, spans, .. }: Curve, point: Option<PointReport>) -> Self {
        let millis = |time: SystemTime| {
            time.duration_since(UNIX_EPOCH)
                .map_or(0.0, |it| it.as_micros() as f64 / 1e3)
        };
        let flat = |it: Span| {
            [
                millis(it.first),
                millis(it.last),
                it.opening,
                it.closing,
                it.low,
                it.high,
                it.count as f64,
                it.follows_gap.into(),
            ]
        };
        Self {
            series: series.into(),
            point,
            spans: spans.into_iter().map(flat).collect(),
        }
    }
}

/// A writable point took a new value and kept it.
#[derive(Serialize, ToSchema)]
pub struct SettingReport {
    pub time: String,
    #[serde(flatten)]
    pub series: SeriesReport,
    pub value: Scalar,
}

impl From<SettingRow> for SettingReport {
    fn from(
        SettingRow {
            time,
            series,
            value,
            ..
        }: SettingRow,
    ) -> Self {
        Self {
            time: timestamp(time),
            series: series.into(),
            value: value.into(),
        }
    }
}

/// How much the history holds, and how long it will last.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct OutlookReport {
    pub bytes: u64,
    pub samples: u64,
    /// About when the oldest was taken.
    pub oldest: Option<String>,
    /// At the present pace. It is not known in the first seconds of recording.
    pub bytes_a_day: Option<f64>,
    /// How far back it will reach once it is full.
    pub days: Option<f64>,
    /// What sets that: age, size, rows, or a disk that will be full first.
    pub limit: Option<String>,
    /// All that in words.
    pub text: String,
}

fn in_words(days: f64) -> String {
    match days {
        2.0.. => format!("{days:.0} days"),
        _ if days * 24.0 >= 2.0 => format!("{:.0} hours", days * 24.0),
        _ => format!("{:.0} minutes", days * 1440.0),
    }
}

fn size(bytes: f64) -> String {
    if bytes < 1e9 {
        format!("{:.1} MB", bytes / 1e6)
    } else {
        format!("{:.1} GB", bytes / 1e9)
    }
}

impl OutlookReport {
    /// `free` is the room that is left on its disk.
    pub fn new(
        Outlook {
            bytes,
            samples,
            oldest,
            bytes_a_day,
            reach,
            is_migrating,
            ..
        }: Outlook,
        free: Option<f64>,
    ) -> Self {
        let reach = reach.map(|(time, limit)| (time.as_secs_f64() / 86_400.0, Some(limit)));
        let by_disk = free
            .zip(bytes_a_day)
            .map(|(free, pace)| ((free + bytes as f64) / pace, None));
        let end = reach
            .into_iter()
            .chain(by_disk)
            .min_by(|one, other| one.0.total_cmp(&other.0));
        let future = end.zip(bytes_a_day).map(|((days, limit), pace)| {
            let key = |limit| match limit {
                Limit::Age => "days",
                Limit::Rows => "rows",
                _ => "max_mb",
            };
            let end = match limit {
                Some(limit) => format!(
                    "it keeps the last {}, as set by {} under [history]",
                    in_words(days),
                    key(limit)
                ),
                None => format!(
                    "the disk will be full in {}: make room, or lower max_mb under [history]",
                    in_words(days - bytes as f64 / pace)
                ),
            };
            format!(" At {} a day, {end}.", size(pace))
        });
        let (oldest, migration) = (
            oldest.map(timestamp),
            if is_migrating {
                " It is being moved to a smaller format."
            } else {
                ""
            },
        );
        let since = oldest
            .as_ref()
            .map(|time| format!(" since {}", &time[..10]))
            .unwrap_or_default();
        let text = format!(
            "The history has {samples} samples{since}, in {}.{}{migration}",
            size(bytes as f64),
            future.unwrap_or_default()
        );
        let limit = end.map(|it| it.1.map_or("disk".to_owned(), |limit| limit.to_string()));
        Self {
            bytes,
            samples,
            oldest,
            bytes_a_day,
            days: end.map(|it| it.0),
            limit,
            text,
        }
    }
}

/// A watch that is now in the history.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct WatchReport {
    pub from: String,
    pub to: String,
    /// How many values each point gave, in the order asked.
    pub samples: Vec<u64>,
}
