//! Forwards the history's samples to a time-series database, as `[[forward]]` tables ask.
//!
//! The history is the queue. It has a *feed* for each table, which gives the samples that have
//! arrived since the last confirmed ones. A [`Forwarder`] takes a batch, posts it, and only then
//! confirms it. So samples wait out an outage or a restart, and each is sent at least once, in the
//! order of arrival. A database overwrites a sample that it gets twice.
//!
//! - `line_protocol.rs` writes a sample as a line of Influx line protocol.
//! - `slices.rs` divides a batch into requests that the receiver accepts.

mod line_protocol;
mod slices;

use crate::config::ForwardConfig;
use crate::outbound;
use bitbus::alarms::{AlarmBoard, Subject};
use bitbus::history::{Arrivals, History};
use bitbus::monitor::{AlarmKind, Level};
use bitbus_common::task;
use slices::{Lines, Slicer};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};
use ureq::http::{HeaderValue, header};

const POLL_PERIOD: Duration = Duration::from_secs(1);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(10);
/// Nothing is lost by an outage, so a shorter one raises no alarm.
const OUTAGE_TOLERATED: Duration = Duration::from_secs(60);
const SUBJECT_PREFIX: &str = "[[forward]] ";

/// Must come before the first recorder, so that a new feed has all of this run's samples.
pub fn start(
    history: Option<&History>,
    forwards: &[ForwardConfig],
    board: &AlarmBoard,
    runtime: &Handle,
) {
    clear_alarms_of_removed_tables(forwards, board);
    let Some(history) = history else { return };

    history.set_feeds(forwards.iter().map(|forward| forward.name.as_str()));
    for config in forwards {
        let forwarder = Forwarder {
            history: history.clone(),
            config: config.clone(),
            board: board.clone(),
            slicer: Slicer::default(),
            unfinished: None,
            failing_since: None,
        };
        task::spawn_on(runtime, forwarder.run());
    }
}

fn clear_alarms_of_removed_tables(forwards: &[ForwardConfig], board: &AlarmBoard) {
    let configured: Vec<Subject> = forwards.iter().map(subject).collect();
    for alarm in board.list() {
        if alarm.subject.name.starts_with(SUBJECT_PREFIX) && !configured.contains(&alarm.subject) {
            board.clear(&alarm.subject);
        }
    }
}

fn subject(forward: &ForwardConfig) -> Subject {
    let name = format!("{SUBJECT_PREFIX}{}", forward.name);
    Subject::new(AlarmKind::DeliveryTrouble, &name)
}

/// The task of one `[[forward]]` table.
struct Forwarder {
    history: History,
    config: ForwardConfig,
    board: AlarmBoard,
    slicer: Slicer,
    /// A batch of which the receiver has taken only a part. The next try goes on with it.
    unfinished: Option<Batch>,
    failing_since: Option<Instant>,
}

/// Samples that are confirmed together, and their lines.
struct Batch {
    arrivals: Arrivals,
    lines: Lines,
}

/// What came of a batch that was confirmed.
enum Progress {
    /// Nothing was sent, so nothing is known of the receiver.
    Idle,
    Sent {
        has_more: bool,
        /// Why the receiver will never have some samples.
        loss: Option<String>,
    },
}

impl Forwarder {
    async fn run(mut self) {
        loop {
            let pause = match self.send_batch().await {
                Ok(Progress::Idle) => POLL_PERIOD,
                Ok(Progress::Sent { has_more, loss }) => {
                    self.note_success(loss);
                    if has_more {
                        Duration::ZERO
                    } else {
                        POLL_PERIOD
                    }
                }
                Err(error) => {
                    let outage = self.note_failure(&error);
                    // So the delay adds at most a quarter to an outage.
                    (outage / 4).clamp(POLL_PERIOD, MAX_RETRY_DELAY)
                }
            };
            sleep(pause).await;
        }
    }

    fn note_success(&mut self, loss: Option<String>) {
        if self.failing_since.is_some() {
            self.failing_since = None;
            tracing::info!("samples reach {} again", self.config.url.host());
        }
        let subject = subject(&self.config);
        if let Some(loss) = loss {
            // It clears at once, and stays listed until someone has acknowledged it.
            self.board.raise(&subject, Level::Warning, &loss);
        }
        self.board.clear(&subject);
    }

    /// Returns how long the outage has lasted.
    fn note_failure(&mut self, error: &str) -> Duration {
        let reason = format!("samples are not forwarded, and wait in the history: {error}");
        if self.failing_since.is_none() {
            tracing::warn!("{reason}");
        }
        let outage = self
            .failing_since
            .get_or_insert_with(Instant::now)
            .elapsed();
        if outage >= OUTAGE_TOLERATED {
            self.board
                .raise(&subject(&self.config), Level::Warning, &reason);
        }
        outage
    }

    async fn next_batch(&mut self) -> Result<Batch, String> {
        if let Some(batch) = self.unfinished.take() {
            return Ok(batch);
        }
        let arrivals = self
            .history
            .arrivals(&self.config.name)
            .await
            .map_err(|error| error.to_string())?;
        let lines = arrivals
            .samples
            .iter()
            .filter_map(|sample| line_protocol::encode(&self.config.lab, sample));
        Ok(Batch {
            lines: Lines::new(lines.collect()),
            arrivals,
        })
    }

    async fn send_batch(&mut self) -> Result<Progress, String> {
        let mut batch = self.next_batch().await?;

        let url = &self.config.url;
        let mut headers = self.config.headers.clone();
        headers
            .entry(header::CONTENT_TYPE)
            .or_insert(HeaderValue::from_static("text/plain; charset=utf-8"));
        let post = |body| outbound::request(url, headers.clone(), Some(body));
        if let Err(error) = self.slicer.send(&mut batch.lines, post).await {
            // A batch of which nothing has arrived is fetched again, and tried from its start.
            if batch.lines.has_begun {
                self.unfinished = Some(batch);
            }
            return Err(error);
        }

        let Batch { arrivals, lines } = batch;
        self.history.confirm(&self.config.name, &arrivals);
        if !lines.has_begun && !arrivals.has_more {
            return Ok(Progress::Idle);
        }
        let loss = match lines.refusal {
            Some(error) => Some(format!("some samples were refused: {error}")),
            None if arrivals.follows_loss => Some(format!(
                "{} has missed samples, as there was no more room for them to wait",
                url.host()
            )),
            None => None,
        };
        Ok(Progress::Sent {
            has_more: arrivals.has_more,
            loss,
        })
    }
}
