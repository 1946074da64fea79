//! The laboratory's state in the Prometheus text format.

use super::state::Shared;
use crate::lab::Lab;
use crate::report::{LineReport, StationReport};
use axum::extract::State;
use axum::response::IntoResponse;
use std::fmt::Write;

const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// A metric that each line, or each station, has.
struct Metric<Report> {
    name: &'static str,
    help: &'static str,
    /// `None` leaves the sample out.
    value: fn(&Report) -> Option<f64>,
}

const LINE_METRICS: &[Metric<LineReport>] = &[
    Metric {
        name: "line_up",
        help: "Whether the line works",
        value: |line| Some(line.down.is_none().into()),
    },
    Metric {
        name: "line_standing_by",
        help: "Whether another master has the line",
        value: |line| Some((line.duty == "standing by").into()),
    },
    Metric {
        name: "line_load_ratio",
        help: "Share of the wire's time in use",
        value: |line| line.load,
    },
    Metric {
        name: "line_frames_sent_total",
        help: "Frames sent",
        value: |line| Some(line.frames_sent as f64),
    },
    Metric {
        name: "line_frames_received_total",
        help: "Frames received",
        value: |line| Some(line.frames_received as f64),
    },
    Metric {
        name: "line_damaged_total",
        help: "Runs of bytes that were no frame",
        value: |line| Some(line.damaged as f64),
    },
    Metric {
        name: "line_strays_total",
        help: "Frames that answered no turn",
        value: |line| Some(line.strays as f64),
    },
    Metric {
        name: "line_outages_total",
        help: "Times that the line went down",
        value: |line| Some(line.outages as f64),
    },
    Metric {
        name: "line_late_polls_total",
        help: "Polls later than the longest wait",
        value: |line| Some(line.late_polls as f64),
    },
];

const STATION_METRICS: &[Metric<StationReport>] = &[
    Metric {
        name: "station_awake",
        help: "Whether the station answers",
        value: |station| Some(station.awake.into()),
    },
    Metric {
        name: "station_clock_offset_seconds",
        help: "How far its clock is ahead",
        value: |station| station.clock_offset,
    },
    Metric {
        name: "station_longest_wait_seconds",
        help: "Longest time between two polls",
        value: |station| Some(station.longest_wait),
    },
    Metric {
        name: "station_polls_total",
        help: "Polls",
        value: |station| Some(station.polls as f64),
    },
    Metric {
        name: "station_timeouts_total",
        help: "Unanswered turns",
        value: |station| Some(station.timeouts as f64),
    },
    Metric {
        name: "station_retries_total",
        help: "Turns that repeated something",
        value: |station| Some(station.retries as f64),
    },
    Metric {
        name: "station_links_total",
        help: "Links opened",
        value: |station| Some(station.links as f64),
    },
    Metric {
        name: "station_records_total",
        help: "Records archived",
        value: |station| Some(station.records as f64),
    },
    Metric {
        name: "station_records_waiting",
        help: "Records not yet archived as they are now",
        value: |station| Some(station.collection.waiting as f64),
    },
    Metric {
        name: "station_records_waiting_bytes",
        help: "Bytes that those records still need",
        value: |station| Some(station.collection.waiting_bytes as f64),
    },
    Metric {
        name: "station_records_behind_seconds",
        help: "How long the oldest of those bytes has waited",
        value: |station| Some(station.collection.behind),
    },
    Metric {
        name: "station_records_following",
        help: "Records that may still grow",
        value: |station| Some(station.collection.following as f64),
    },
    Metric {
        name: "station_record_troubles",
        help: "Things that keep records from being collected",
        value: |station| Some(station.collection.trouble_count as f64),
    },
];

/// Metrics for Prometheus
///
/// A point's value is left out unless it is fresh.
#[cfg_attr(test, utoipa::path(
    get,
    path = "/metrics",
    responses((status = 200, content_type = "text/plain", body = String)),
))]
pub async fn metrics(State(service): Shared) -> impl IntoResponse {
    let mut writer = MetricWriter::default();
    write_lines_and_stations(&mut writer, &service.lab);
    write_points(&mut writer, &service.lab);
    write_alarms(&mut writer, &service.lab);
    ([("content-type", CONTENT_TYPE)], writer.text)
}

fn write_lines_and_stations(writer: &mut MetricWriter, lab: &Lab) {
    let status = lab.status();
    for metric in LINE_METRICS {
        writer.begin(metric.name, metric.help);
        for line in &status.lines {
            if let Some(value) = (metric.value)(line) {
                writer.sample(&[("line", &line.name)], value);
            }
        }
    }
    for metric in STATION_METRICS {
        writer.begin(metric.name, metric.help);
        for station in &status.stations {
            if let Some(value) = (metric.value)(station) {
                let address = station.address.to_string();
                writer.sample(&[("line", &station.line), ("station", &address)], value);
            }
        }
    }
}

fn write_points(writer: &mut MetricWriter, lab: &Lab) {
    // A metric's samples must stand together, and both metrics must show the same moment.
    let mut freshness = MetricWriter::default();
    writer.begin("point_value", "A point's value");
    freshness.begin("point_fresh", "Whether a point's value is current");

    for line in lab.lines() {
        for point in line.monitor.points() {
            let address = point.station.to_string();
            let labels = [
                ("line", line.name.as_str()),
                ("station", &address),
                ("point", &point.info.name),
                ("unit", &point.info.unit),
            ];
            if let Some(value) = point.measurement() {
                writer.sample(&labels, value.as_f64());
            }
            freshness.sample(&labels, point.value().is_some().into());
        }
    }
    writer.text += &freshness.text;
}

fn write_alarms(writer: &mut MetricWriter, lab: &Lab) {
    writer.begin("alarm", "An alarm that is raised");
    for alarm in lab.raised_alarms() {
        let address = alarm.station.to_string();
        let labels = [
            ("line", alarm.line.as_str()),
            ("station", &address),
            ("point", &alarm.name),
            ("kind", &alarm.kind),
        ];
        writer.sample(&labels, 1.0);
    }

    let listed = lab.board.list();
    let unacknowledged = listed
        .iter()
        .filter(|alarm| alarm.stage.is_unacknowledged());
    writer.begin("alarms_unacknowledged", "Alarms that wait for a person");
    writer.sample(&[], unacknowledged.count() as f64);
}

#[derive(Default)]
struct MetricWriter {
    text: String,
    /// The metric that samples are being written for, without `bitbus_`.
    name: &'static str,
}

impl MetricWriter {
    /// A name that ends in `_total` is a counter's, and any other a gauge's.
    fn begin(&mut self, name: &'static str, help: &str) {
        self.name = name;
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(self.text, "# HELP bitbus_{name} {help}.");
        let _ = writeln!(self.text, "# TYPE bitbus_{name} {kind}");
    }

    /// Each label is its name and its text.
    fn sample(&mut self, labels: &[(&str, &str)], value: f64) {
        let labels: Vec<String> = labels
            .iter()
            .map(|(name, text)| format!("{name}=\"{}\"", escape(text)))
            .collect();
        let _ = writeln!(
            self.text,
            "bitbus_{}{{{}}} {value}",
            self.name,
            labels.join(",")
        );
    }
}

fn escape(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n")
}
