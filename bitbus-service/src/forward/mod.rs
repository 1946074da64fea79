//! Forwards the history's samples in Influx line protocol, at least once and in the order of their
//! arrival.

mod slices;

use crate::config::ForwardConfig;
use crate::outbound::request;
use bitbus::alarms::{AlarmBoard, Subject};
use bitbus::history::{Arrivals, History, SampleRow};
use bitbus::monitor::{AlarmKind, Level};
use bitbus::points::Value;
use slices::{Lines, Slicer};
use std::fmt::Write;
use std::time::{Duration, UNIX_EPOCH};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};
use ureq::http::{HeaderValue, header};

const PERIOD: Duration = Duration::from_secs(1);
const MAX_RETRY: Duration = Duration::from_secs(10);
/// Nothing is lost by an outage, so a short one is no trouble.
const OUTAGE_TOLERATED: Duration = Duration::from_secs(60);
/// Every integer up to this is also a float.
const EXACT: u64 = 1 << 53;
const SUBJECT: &str = "[[forward]] ";

/// Must come before the first recorder, so that a new feed has all of this run.
pub fn start(
    history: Option<&History>,
    forwards: &[ForwardConfig],
    board: &AlarmBoard,
    runtime: &Handle,
) {
    let subjects: Vec<_> = forwards.iter().map(subject).collect();
    let listed = board.list().into_iter().map(|alarm| alarm.subject);
    listed
        .filter(|it| it.name.starts_with(SUBJECT) && !subjects.contains(it))
        .for_each(|gone| board.clear(&gone));
    let Some(history) = history else { return };
    history.set_feeds(forwards.iter().map(|forward| forward.name.as_str()));
    for forward in forwards {
        runtime.spawn(run(history.clone(), forward.clone(), board.clone()));
    }
}

fn subject(forward: &ForwardConfig) -> Subject {
    Subject::new(
        AlarmKind::DeliveryTrouble,
        &format!("{SUBJECT}{}", forward.name),
    )
}

async fn run(history: History, forward: ForwardConfig, board: AlarmBoard) {
    let (subject, mut failing_since) = (subject(&forward), None::<Instant>);
    let (mut slicer, mut unsent) = (Slicer::default(), None);
    loop {
        let pause = match send_some(&history, &forward, &mut slicer, &mut unsent).await {
            Ok(None) => PERIOD,
            Ok(Some(Sent { has_more, loss })) => {
                failing_since
                    .take()
                    .inspect(|_| tracing::info!("samples reach {} again", forward.url.host()));
                loss.inspect(|loss| board.raise(&subject, Level::Warning, loss));
                board.clear(&subject);
                if has_more { Duration::ZERO } else { PERIOD }
            }
            Err(error) => {
                let reason = format!("samples are not forwarded, and wait in the history: {error}");
                let since = failing_since.get_or_insert_with(|| {
                    tracing::warn!("{reason}");
                    Instant::now()
                });
                if since.elapsed() >= OUTAGE_TOLERATED {
                    board.raise(&subject, Level::Warning, &reason);
                }
                (since.elapsed() / 4).clamp(PERIOD, MAX_RETRY)
            }
        };
        sleep(pause).await;
    }
}

struct Sent {
    has_more: bool,
    loss: Option<String>,
}

/// Arrivals that the receiver has not had in full.
struct Unsent {
    arrivals: Arrivals,
    lines: Lines,
}

async fn send_some(
    history: &History,
    forward: &ForwardConfig,
    slicer: &mut Slicer,
    unsent: &mut Option<Unsent>,
) -> Result<Option<Sent>, String> {
    let Unsent {
        arrivals,
        mut lines,
    } = match unsent.take() {
        Some(unsent) => unsent,
        None => {
            let arrivals = history
                .arrivals(&forward.name)
                .await
                .map_err(|error| error.to_string())?;
            let lines = arrivals
                .samples
                .iter()
                .filter_map(|row| line(&forward.lab, row));
            Unsent {
                lines: Lines::new(lines.collect()),
                arrivals,
            }
        }
    };
    let (host, mut headers) = (forward.url.host(), forward.headers.clone());
    headers
        .entry(header::CONTENT_TYPE)
        .or_insert(HeaderValue::from_static("text/plain; charset=utf-8"));
    let post = |body| request(&forward.url, headers.clone(), Some(body));
    if let Err(error) = slicer.send(&mut lines, post).await {
        *unsent = lines.has_begun.then_some(Unsent { arrivals, lines });
        return Err(error);
    }
    history.confirm(&forward.name, &arrivals);
    let missed = arrivals
        .follows_loss
        .then(|| format!("{host} has missed samples, as there was no more room for them to wait"));
    let loss = lines
        .refusal
        .map(|error| format!("some samples were refused: {error}"))
        .or(missed);
    Ok((lines.has_begun || arrivals.has_more).then_some(Sent {
        has_more: arrivals.has_more,
        loss,
    }))
}

/// `value` is always a float, since a field can have only one type.
fn line(lab: &str, row: &SampleRow) -> Option<String> {
    let fields = match (row.value, &row.text) {
        (Some(Value::Integer(number)), _) if number.unsigned_abs() > EXACT => {
            format!("value={},integer={number}i", Value::Float(number as f64))
        }
        (Some(value), _) => format!("value={}", Value::Float(value.as_f64())),
        (None, Some(text)) => {
            format!(
                "text=\"{}\"",
                text.replace('\\', "\\\\").replace('"', "\\\"")
            )
        }
        (None, None) => return None,
    };
    let mut out = "bitbus".to_owned();
    let station = row.station.to_string();
    for (key, text) in [
        ("lab", lab),
        ("line", &row.line),
        ("point", &row.name),
        ("station", &station),
        ("unit", &row.unit),
    ] {
        if !text.is_empty() {
            let _ = write!(out, ",{key}=");
        }
        for character in text.chars() {
            out.extend(matches!(character, ',' | '=' | ' ').then_some('\\'));
            // Servers disagree on what a backslash in a tag means.
            out.push(if character == '\\' { '/' } else { character });
        }
    }
    let _ = writeln!(
        out,
        " {fields} {}",
        row.time
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_nanos()
    );
    Some(out)
}
