//! The driver: it takes frames from the UART, gives them to the node, and runs what that asks for.
//!
//! Several functions here are never inlined. The stack is most of a small chip's RAM, and that way
//! their temporaries take turns on it.

use crate::application::{Application, Trouble};
use crate::config::Config;
use crate::port::{Heard, Port};
use crate::records::{RecordError, Records};
use crate::requests::Requests;
use crate::services::{READING_BYTES, Services};
use bitbus_link::{Frame, FrameKind};
use bitbus_proto::memory::Pool;
use bitbus_proto::message::Response;
use bitbus_proto::station::points::PointList;
use bitbus_proto::station::{Action, Clock, Node, PoolObjects, Reset, StationCounters, Warning};
use bitbus_proto::time::StationTime;
use bitbus_proto::{Instant, result};
use core::time::Duration;
use embedded_hal::digital::OutputPin;
use embedded_io::{Read, ReadReady, Write};

/// Holds the longest declaration of a point, and the order that frees a record of the longest name.
const MIN_BUFFER_BYTES: usize = 128;
/// Bytes taken in one poll, so that a babbling line cannot keep the application from running.
const MAX_BYTES_PER_POLL: usize = 600;

/// A station on the UART `U`, whose transceiver sends while the pin `P` is high.
pub struct Station<'a, A, U, P> {
    port: Port<U, P>,
    /// One frame a turn, since each more would take 264 bytes.
    node: Node<PoolObjects<'a>, 1>,
    services: Services<'a, A>,
    requests: Requests,
    turnaround: Duration,
    master_timeout: Duration,
    /// When the last silence began that the application has been told of.
    reported_silence: Option<Instant>,
    /// The time of the last poll. It never goes back.
    now: Instant,
}

impl<'a, A: Application, U: Read + ReadReady + Write, P: OutputPin> Station<'a, A, U, P> {
    /// A station that has not yet heard its master.
    ///
    /// The UART's `flush` must wait until the last stop bit has left, or the driver is switched off
    /// too soon. `pool` needs buffers of 128 bytes, and of 9 for each point and one more; that is
    /// checked when it is compiled. A record takes 60 bytes of `records`, and its label and content.
    // Not inlined, so that its temporaries do not stay on the stack of `main`.
    #[inline(never)]
    pub fn new<const COUNT: usize, const BYTES: usize>(
        config: Config<A>,
        application: A,
        (uart, driver_enable): (U, P),
        pool: &'a Pool<COUNT, BYTES>,
        records: &'a mut [u8],
    ) -> Self {
        const {
            assert!(
                BYTES >= MIN_BUFFER_BYTES,
                "give the pool buffers of at least 128 bytes"
            );
            assert!(
                BYTES > READING_BYTES * A::POINTS.len(),
                "give the pool's buffers 9 bytes for each point, and one more"
            );
        }
        Self {
            port: Port::new(uart, driver_enable),
            node: Node::new(config.settings(), PoolObjects::new(pool.memory())),
            services: Services {
                application,
                clock: Clock::new(Duration::ZERO),
                records: Records::new(records),
                points: PointList::new(A::POINTS.iter().copied()),
                memory: pool.memory(),
            },
            requests: Requests::default(),
            turnaround: config.turnaround,
            master_timeout: config.master_timeout,
            reported_silence: None,
            now: Instant::START,
        }
    }

    /// Takes what the UART has, runs what the master asks, and answers. It waits only while it sends.
    ///
    /// `uptime_micros` counts from the start and must not wrap. Call this often enough that the
    /// UART loses no byte, and at least every 10 ms.
    pub fn poll(&mut self, uptime_micros: u64) {
        let uptime = Instant::from_nanos(uptime_micros.saturating_mul(1000));
        self.now = self.now.max(uptime);

        // First, so that a silence counts even if the master has come back since the last poll.
        self.watch_master();
        self.receive();
        if self.has_turnaround_passed() {
            self.answer();
        }
        self.advance_requests();

        let Services { clock, records, .. } = &mut self.services;
        if records.has_undated() && clock.read(self.now).synchronised {
            records.date(clock, self.now);
        }
    }

    /// The application.
    pub fn application(&mut self) -> &mut A {
        &mut self.services.application
    }

    /// Holds a record until the master has it in its archive. It is in RAM, so a power cut loses it.
    ///
    /// It is named by the time of the last poll and by `label`, as in
    /// `20260314T092653.589793Z-charge.csv`. One that is saved before the station knows the time
    /// gets its true date later, unless it is listed first: then it is from 1970, and `unsynced-`.
    ///
    /// # Errors
    ///
    /// [`RecordError::Full`] until the master has collected earlier records,
    /// [`RecordError::TooLarge`] if the content has over 65,535 bytes or would not fit even then, and
    /// [`RecordError::BadLabel`]. Nothing is saved, and no earlier record is dropped.
    pub fn save_record(&mut self, label: &str, content: &[u8]) -> Result<(), RecordError> {
        self.services.records.save(label, content, self.now)
    }

    /// The time of day at the last poll, and whether it is the master's.
    pub fn time(&self) -> StationTime {
        self.services.clock.read(self.now)
    }

    /// What the station has seen on its line.
    pub fn counters(&self) -> StationCounters {
        self.node.counters()
    }

    /// Tells the application once of each silence that is too long.
    fn watch_master(&mut self) {
        let silent_since = self.node.last_heard().unwrap_or(Instant::START);
        let is_lost = self.now >= silent_since + self.master_timeout;
        if is_lost && self.reported_silence != Some(silent_since) {
            self.reported_silence = Some(silent_since);
            self.services.application.master_lost();
        }
    }

    fn has_turnaround_passed(&self) -> bool {
        let last_heard = self.node.last_heard();
        last_heard.is_none_or(|heard| self.now >= heard + self.turnaround)
    }

    #[inline(never)]
    fn receive(&mut self) {
        let mut frame = Frame::bare(0, FrameKind::Ui);
        for _ in 0..MAX_BYTES_PER_POLL {
            match self.port.receive(&mut frame) {
                Ok(Heard::Nothing) => return,
                Ok(Heard::Byte) => {}
                Ok(Heard::Frame) => self.handle_frame(&frame),
                Ok(Heard::Damage) => {
                    if let Some(warning) = self.node.handle_damage() {
                        self.warn(warning);
                    }
                }
                Err(fault) => {
                    self.report(fault);
                    return;
                }
            }
        }
    }

    #[inline(never)]
    fn answer(&mut self) {
        let mut sent = Ok(());
        let reset = self
            .node
            .advance(self.now, |frame| sent = self.port.send(frame));
        if let Some(Reset) = reset {
            self.restart();
        }
        if let Err(fault) = sent {
            self.report(fault);
        }
    }

    fn advance_requests(&mut self) {
        let state = &mut self.node.objects().request;
        let has_records = !self.services.records.is_empty();
        let clock = &mut self.services.clock;
        if let Some(fault) = self.requests.advance(state, clock, has_records, self.now) {
            self.report(fault);
        }
    }

    fn handle_frame(&mut self, frame: &Frame) {
        match action_for(&mut self.node, frame, self.now) {
            Some(Action::Command { call, receipt }) => {
                let reply = self.services.run(&call, self.now);
                match receipt {
                    Some(receipt) => self.node.reply(receipt, reply),
                    None if reply.first() == Some(&result::SUCCESS) => {}
                    None => self.report(Trouble::OpenLoopFailed),
                }
            }
            // It has no raw task, and exposes neither ports nor memory.
            Some(Action::Message { receipt, .. } | Action::Access(_, receipt)) => {
                // A refusal has no data, so it always fits.
                let _ = self
                    .node
                    .reply_to_message(receipt, Err(Response::PROTECTED));
            }
            Some(Action::Reset(Reset)) => self.restart(),
            Some(Action::Warn(warning)) => self.warn(warning),
            None => {}
        }
    }

    /// Does the driver's part of a reset.
    fn restart(&mut self) {
        self.services.clock.doubt();
        self.requests.ask_time_soon();
        self.services.application.reset();
    }

    fn warn(&mut self, warning: Warning) {
        self.report(match warning {
            Warning::Garbage => Trouble::Garbage,
            Warning::SharedAddress => Trouble::SharedAddress,
            Warning::OpenLoopRefused(_) => Trouble::OpenLoopFailed,
        });
    }

    fn report(&mut self, fault: Trouble) {
        self.services.application.trouble(fault);
    }
}

/// Not inlined, so that the node's temporaries have left the stack before a command runs.
#[inline(never)]
fn action_for<'a, 'f>(
    node: &mut Node<PoolObjects<'a>, 1>,
    frame: &'f Frame,
    now: Instant,
) -> Option<Action<'f, PoolObjects<'a>>> {
    node.handle_frame(frame, now)
}
