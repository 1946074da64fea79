//! The Prometheus text format.

use super::state::Shared;
use crate::report::{LineReport, StationReport};
use axum::extract::State;
use axum::response::IntoResponse;
use std::fmt::Write;

/// A name, its help, and how to get its value. Names that end in `_total` are counters.
type Family<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

const LINE: [Family<LineReport>; 9] = [
    ("line_up", "Whether the line works", |line| {
        Some(line.down.is_none().into())
    }),
    (
        "line_standing_by",
        "Whether another master has the line",
        |line| Some((line.duty == "standing by").into()),
    ),
    (
        "line_load_ratio",
        "Share of the wire's time in use",
        |line| line.load,
    ),
    ("line_frames_sent_total", "Frames sent", |line| {
        Some(line.frames_sent as f64)
    }),
    ("line_frames_received_total", "Frames received", |line| {
        Some(line.frames_received as f64)
    }),
    (
        "line_damaged_total",
        "Runs of bytes that were no frame",
        |line| Some(line.damaged as f64),
    ),
    (
        "line_strays_total",
        "Frames that answered no turn",
        |line| Some(line.strays as f64),
    ),
    (
        "line_outages_total",
        "Times that the line went down",
        |line| Some(line.outages as f64),
    ),
    (
        "line_late_polls_total",
        "Polls later than the longest wait",
        |line| Some(line.late_polls as f64),
    ),
];

const STATION: [Family<StationReport>; 13] = [
    ("station_awake", "Whether the station answers", |station| {
        Some(station.awake.into())
    }),
    (
        "station_clock_offset_seconds",
        "How far its clock is ahead",
        |station| station.clock_offset,
    ),
    (
        "station_longest_wait_seconds",
        "Longest time between two polls",
        |station| Some(station.longest_wait),
    ),
    ("station_polls_total", "Polls", |station| {
        Some(station.polls as f64)
    }),
    ("station_timeouts_total", "Unanswered turns", |station| {
        Some(station.timeouts as f64)
    }),
    (
        "station_retries_total",
        "Turns that repeated something",
        |station| Some(station.retries as f64),
    ),
    ("station_links_total", "Links opened", |station| {
        Some(station.links as f64)
    }),
    ("station_records_total", "Records archived", |station| {
        Some(station.records as f64)
    }),
    (
        "station_records_waiting",
        "Records not yet archived as they are now",
        |station| Some(station.collection.waiting as f64),
    ),
    (
        "station_records_waiting_bytes",
        "Bytes that those records still need",
        |station| Some(station.collection.waiting_bytes as f64),
    ),
    (
        "station_records_behind_seconds",
        "How long the oldest of those bytes has waited",
        |station| Some(station.collection.behind),
    ),
    (
        "station_records_following",
        "Records that may still grow",
        |station| Some(station.collection.following as f64),
    ),
    (
        "station_record_troubles",
        "Things that keep records from being collected",
        |station| Some(station.collection.trouble_count as f64),
    ),
];

fn label(name: &str, value: impl ToString) -> String {
    format!(
        "{name}=\"{}\"",
        value
            .to_string()
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('\n', "\\n")
    )
}

fn write_families<T>(
    out: &mut String,
    families: &[Family<T>],
    items: &[T],
    labels: impl Fn(&T) -> Vec<String>,
) {
    for (name, help, value) in families {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            out,
            "# HELP bitbus_{name} {help}.\n# TYPE bitbus_{name} {kind}"
        );
        for (item, value) in items.iter().filter_map(|item| Some((item, value(item)?))) {
            let _ = writeln!(out, "bitbus_{name}{{{}}} {value}", labels(item).join(","));
        }
    }
}

/// Metrics for Prometheus
///
/// A point's value is left out unless it is fresh.
#[utoipa::path(get, path = "/metrics", responses((status = 200, content_type = "text/plain", body = String)))]
pub async fn metrics(State(service): Shared) -> impl IntoResponse {
    let (lab, mut out) = (&service.lab, String::new());
    let place = |line: &str, station: u8| vec![label("line", line), label("station", station)];
    write_families(&mut out, &LINE, &lab.status().lines, |line| {
        vec![label("line", &line.name)]
    });
    write_families(&mut out, &STATION, &lab.stations(), |station| {
        place(&station.line, station.address)
    });

    let lines = lab.lines();
    let points: Vec<_> = lines
        .iter()
        .flat_map(|line| {
            line.monitor
                .points()
                .into_iter()
                .map(|point| (&*line.name, point))
        })
        .collect();
    let families: [Family<(&str, bitbus::monitor::PointState)>; 2] = [
        ("point_value", "A point's value", |(_, point)| {
            point.measurement().map(|value| value.as_f64())
        }),
        (
            "point_fresh",
            "Whether a point's value is current",
            |(_, point)| Some(point.value().is_some().into()),
        ),
    ];
    write_families(&mut out, &families, &points, |(line, point)| {
        [
            place(line, point.station.get()),
            vec![
                label("point", &point.info.name),
                label("unit", &point.info.unit),
            ],
        ]
        .concat()
    });
    write_families(
        &mut out,
        &[("alarm", "An alarm that is raised", |_| Some(1.0))],
        &lab.raised_alarms(),
        |alarm| {
            [
                place(&alarm.line, alarm.station),
                vec![label("point", &alarm.name), label("kind", &alarm.kind)],
            ]
            .concat()
        },
    );
    let waiting = lab
        .board
        .list()
        .iter()
        .filter(|it| it.stage.is_unacknowledged())
        .count();
    let family: Family<usize> = (
        "alarms_unacknowledged",
        "Alarms that wait for a person",
        |count| Some(*count as f64),
    );
    write_families(&mut out, &[family], &[waiting], |_| Vec::new());
    (
        [("content-type", "text/plain; version=0.0.4; charset=utf-8")],
        out,
    )
}
