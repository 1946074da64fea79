//! Real BITBUS through the `bitbusSniffer` block of a Ci4Rail io4edge device, over TCP.
//!
//! The device does the signalling. It sends a frame on command, and reports what it hears in a
//! stream. Each command waits for an answer, so a task of its own, the [`Connector`], owns the
//! connection, and the line talks to that through two queues.
//!
//! `device` is one connection, `messages` its protobuf, and `stream` turns the stream into events.

mod device;
mod messages;
mod stream;

use super::interface::TOO_SLOW_FOR_STATIONS;
use super::{Line, LineEvent, tcp};
use crate::{Frame, Timing};
use async_trait::async_trait;
use bitbus_common::task::boxed;
use device::Device;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::time::{Duration, SystemTime};
use stream::Stamped;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

pub(super) const DEFAULT_RATE: u32 = 375_000;
const SLOW_RATE: u32 = 62_500;
/// Events that wait for the reader. Past it, the device's own buffer fills.
const MAX_EVENTS: usize = 1024;
/// A broadcast and the turn after it. More wait only while the device stalls, and are dropped.
const MAX_TURNS: usize = 2;
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(250);
const PAUSE_AFTER_REFUSAL: Duration = Duration::from_secs(4);

pub(super) struct Io4edge {
    timing: Timing,
    turns: mpsc::Sender<Vec<Frame>>,
    events: mpsc::Receiver<Stamped>,
    /// Of the last event.
    stamp: Option<SystemTime>,
    /// Dropping it ends the connector.
    _task: JoinSet<()>,
}

/// Owns the connection, and makes it again whenever it fails.
struct Connector {
    host_and_port: String,
    is_slow: bool,
    may_send: bool,
    turns: mpsc::Receiver<Vec<Frame>>,
    events: mpsc::Sender<Stamped>,
}

pub(super) fn check_rate(baud: u32) -> io::Result<()> {
    match baud {
        DEFAULT_RATE | SLOW_RATE => Ok(()),
        _ => Err(io::Error::new(
            ErrorKind::InvalidInput,
            "io4edge runs at baud=375000 or baud=62500",
        )),
    }
}

/// If the device cannot be reached or set up, the line starts out down and keeps trying.
pub(super) async fn open(
    host_and_port: String,
    timing: Timing,
    may_send: bool,
    time_limit: Duration,
) -> io::Result<Io4edge> {
    let baud = timing.rate().unwrap_or(DEFAULT_RATE);
    check_rate(baud)?;
    let (turns, waiting_turns) = mpsc::channel(MAX_TURNS);
    let (event_sender, events) = mpsc::channel(MAX_EVENTS);
    let connector = Connector {
        host_and_port,
        is_slow: baud == SLOW_RATE,
        may_send,
        turns: waiting_turns,
        events: event_sender,
    };

    let first = connector.connect(time_limit).await;
    if let Err(error) = &first {
        let down = LineEvent::Down(error.to_string());
        let _ = connector.events.try_send(Stamped::untimed(down));
    }
    let mut task = JoinSet::new();
    task.spawn(boxed(connector.run(first)));
    Ok(Io4edge {
        timing,
        turns,
        events,
        stamp: None,
        _task: task,
    })
}

impl Connector {
    async fn connect(&self, time_limit: Duration) -> io::Result<Device> {
        let socket = tcp::dial(&self.host_and_port, time_limit).await?;
        let mut device = Device::new(socket, self.events.clone());
        device.set_up(self.is_slow, self.may_send).await?;
        Ok(device)
    }

    async fn report(&self, event: LineEvent) {
        let _ = self.events.send(Stamped::untimed(event)).await;
    }

    async fn run(mut self, mut attempt: io::Result<Device>) {
        // The cause that was last reported, while the line is down.
        let mut outage = attempt.as_ref().err().map(ToString::to_string);
        loop {
            let Err(error) = match attempt {
                Ok(device) => {
                    if outage.take().is_some() {
                        // What was sent before the outage belongs to links that have ended.
                        while self.turns.try_recv().is_ok() {}
                        self.report(LineEvent::Up).await;
                    }
                    self.serve(device).await
                }
                Err(error) => Err(error),
            };

            let cause = error.to_string();
            if outage.as_ref() != Some(&cause) {
                outage = Some(cause.clone());
                self.report(LineEvent::Down(cause)).await;
            }

            let pause = match error.kind() {
                ErrorKind::InvalidData => PAUSE_AFTER_REFUSAL,
                _ => PAUSE_BETWEEN_TRIES,
            };
            tokio::time::sleep(pause).await;
            attempt = self.connect(tcp::CONNECT_TIMEOUT).await;
        }
    }

    async fn serve(&mut self, mut device: Device) -> io::Result<Infallible> {
        loop {
            tokio::select! {
                biased;
                Some(frames) = self.turns.recv(), if self.may_send => {
                    for frame in &frames {
                        device.send(frame).await?;
                    }
                }
                message = device.read() => {
                    device.pass_on(message?).await?;
                }
            }
        }
    }
}

#[async_trait]
impl Line for Io4edge {
    async fn send(&mut self, frames: &[Frame]) {
        let _ = self.turns.try_send(frames.to_vec());
    }

    async fn receive(&mut self) -> LineEvent {
        let Some(stamped) = self.events.recv().await else {
            return std::future::pending().await;
        };
        self.stamp = stamped.on_wire_at;
        stamped.event
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn unfit_for_stations(&self) -> Option<&'static str> {
        Some(TOO_SLOW_FOR_STATIONS)
    }

    fn stamp(&self) -> Option<SystemTime> {
        self.stamp
    }
}
