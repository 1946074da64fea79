//! The history: its series, its curves and how long it lasts.

use super::points::{PointReport, Scalar};
use super::timestamp::timestamp;
use bitbus::history::{Curve, Limit, Outlook, Series, SettingRow, Span};
use serde::{Deserialize, Serialize};
use std::time::{SystemTime, UNIX_EPOCH};

const SECONDS_A_DAY: f64 = 86_400.0;

/// The samples of one point. If its kind or unit changes, another series begins.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct SeriesReport {
    pub line: String,
    pub station: u8,
    pub name: String,
    pub kind: String,
    pub unit: String,
}

impl From<Series> for SeriesReport {
    fn from(series: Series) -> Self {
        Self {
            line: series.line,
            station: series.station.get(),
            name: series.name,
            kind: series.kind,
            unit: series.unit,
        }
    }
}

/// A series, reduced to a plot's width.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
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
    pub(crate) fn new(curve: Curve, point: Option<PointReport>) -> Self {
        Self {
            series: curve.series.into(),
            point,
            spans: curve.spans.iter().map(span_as_numbers).collect(),
        }
    }
}

fn span_as_numbers(span: &Span) -> [f64; 8] {
    [
        milliseconds_since_1970(span.first),
        milliseconds_since_1970(span.last),
        span.opening,
        span.closing,
        span.low,
        span.high,
        span.count as f64,
        span.follows_gap.into(),
    ]
}

fn milliseconds_since_1970(time: SystemTime) -> f64 {
    let elapsed = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    elapsed.as_micros() as f64 / 1e3
}

/// A writable point took a new value and kept it.
#[derive(Serialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct SettingReport {
    pub time: String,
    #[serde(flatten)]
    pub series: SeriesReport,
    pub value: Scalar,
}

impl From<SettingRow> for SettingReport {
    fn from(row: SettingRow) -> Self {
        Self {
            time: timestamp(row.time),
            series: row.series.into(),
            value: row.value.into(),
        }
    }
}

/// How much the history holds, and how long it will last.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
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

impl OutlookReport {
    /// `free_bytes` is the room that is left on its disk.
    pub fn new(outlook: Outlook, free_bytes: Option<f64>) -> Self {
        let capacity = Capacity::of(&outlook, free_bytes);
        let oldest = outlook.oldest.map(timestamp);

        let since = match &oldest {
            Some(time) => format!(" since {}", &time[.."yyyy-mm-dd".len()]),
            None => String::new(),
        };
        let size = format_size(outlook.bytes as f64);
        let mut text = format!(
            "The history has {} samples{since}, in {size}.",
            outlook.samples
        );
        if let Some(capacity) = capacity
            && let Some(bytes_a_day) = outlook.bytes_a_day
        {
            let days_stored = outlook.bytes as f64 / bytes_a_day;
            let forecast = capacity.forecast(days_stored);
            text += &format!(" At {} a day, {forecast}.", format_size(bytes_a_day));
        }
        if outlook.is_migrating {
            text += " It is being moved to a smaller format.";
        }

        Self {
            bytes: outlook.bytes,
            samples: outlook.samples,
            oldest,
            bytes_a_day: outlook.bytes_a_day,
            days: capacity.map(|capacity| capacity.days),
            limit: capacity.map(Capacity::limit_name),
            text,
        }
    }
}

/// How far back the history will reach once it is full.
#[derive(Clone, Copy)]
struct Capacity {
    days: f64,
    /// The setting that decides it, or `None` if the disk will be full first.
    limit: Option<Limit>,
}

impl Capacity {
    /// The lesser of what the settings and the disk allow.
    fn of(outlook: &Outlook, free_bytes: Option<f64>) -> Option<Self> {
        let by_settings = outlook.reach.map(|(time, limit)| Self {
            days: time.as_secs_f64() / SECONDS_A_DAY,
            limit: Some(limit),
        });
        let by_disk = free_bytes
            .zip(outlook.bytes_a_day)
            .map(|(free_bytes, bytes_a_day)| Self {
                days: (free_bytes + outlook.bytes as f64) / bytes_a_day,
                limit: None,
            });
        let known = by_settings.into_iter().chain(by_disk);
        known.min_by(|one, other| one.days.total_cmp(&other.days))
    }

    fn limit_name(self) -> String {
        match self.limit {
            Some(limit) => limit.to_string(),
            None => "disk".to_owned(),
        }
    }

    fn forecast(self, days_stored: f64) -> String {
        let Some(limit) = self.limit else {
            let time_left = format_days(self.days - days_stored);
            return format!(
                "the disk will be full in {time_left}: make room, or lower max_mb under [history]"
            );
        };
        let key = match limit {
            Limit::Age => "days",
            Limit::Rows => "rows",
            _ => "max_mb",
        };
        let time = format_days(self.days);
        format!("it keeps the last {time}, as set by {key} under [history]")
    }
}

/// In the largest unit of which there are at least two.
fn format_days(days: f64) -> String {
    let hours = days * 24.0;
    if days >= 2.0 {
        format!("{days:.0} days")
    } else if hours >= 2.0 {
        format!("{hours:.0} hours")
    } else {
        format!("{:.0} minutes", hours * 60.0)
    }
}

fn format_size(bytes: f64) -> String {
    if bytes < 1e9 {
        format!("{:.1} MB", bytes / 1e6)
    } else {
        format!("{:.1} GB", bytes / 1e9)
    }
}

/// A watch that is now in the history.
#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(utoipa::ToSchema))]
pub struct WatchReport {
    pub from: String,
    pub to: String,
    /// How many values each point gave, in the order asked.
    pub samples: Vec<u64>,
}
