//! One node's end of a simulated bus, and its power.

use super::SimBus;
use super::wire::Inbox;
use crate::line::{Line, LineEvent, Role};
use crate::{Frame, Timing};
use async_trait::async_trait;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

/// Covers a station's wait for a quick handler, and the rounding of tokio's timers.
const ANSWER_ALLOWANCE: Duration = Duration::from_millis(5);
/// A node that acts within this time of an arrival is taken to be reacting to it.
const REACTION: Duration = Duration::from_micros(500);
/// How far the wire's time may trail the runtime's.
const MAX_LAG: Duration = Duration::from_millis(2);

/// One node's connection to a [`SimBus`].
pub struct SimPort {
    switch: PowerSwitch,
    /// Told whenever something is put in this node's inbox.
    wake: Arc<Notify>,
    timing: Timing,
    last_handover: Option<Handover>,
    next_switch: Option<PlannedSwitch>,
}

/// How an event reached the port's user. tokio's timers tick in milliseconds, many frames long, so
/// the wire has finer time of its own, and an answer is sent as of the event's exact time.
#[derive(Clone, Copy)]
struct Handover {
    at: Instant,
    /// How long after the event's exact time that was.
    lag: Duration,
}

/// The next step of [`Faults::power_cycles`](super::Faults::power_cycles).
#[derive(Clone, Copy)]
struct PlannedSwitch {
    at: Instant,
    turns_on: bool,
}

/// Cuts and restores the power of one simulated node.
#[derive(Clone)]
pub struct PowerSwitch {
    bus: SimBus,
    node: u64,
}

impl PowerSwitch {
    /// Without power the node neither hears nor sends. A station that gets it back has forgotten
    /// all but its files.
    pub fn set(&self, on: bool) {
        if let Some(node) = self.bus.wire().nodes.get_mut(&self.node) {
            node.set_power(on);
        }
    }

    /// Cuts the cable: the node then hears only those that are on the same piece. All begin on 0.
    ///
    /// The tests of `bitbus-master` and the soak part a master from its standby with it.
    #[doc(hidden)]
    pub fn move_to_piece(&self, piece: u8) {
        if let Some(node) = self.bus.wire().nodes.get_mut(&self.node) {
            node.piece = piece;
        }
    }
}

impl SimPort {
    pub(super) fn new(bus: SimBus) -> Self {
        let wake = Arc::new(Notify::new());
        let mut wire = bus.wire();
        let node = wire.add_node(wake.clone());
        let drift_ppm = if wire.random.bool() {
            wire.faults.drift_ppm
        } else {
            -wire.faults.drift_ppm
        };
        let timing = Timing::default()
            .with_rate(wire.rate, wire.encoding)
            .with_latency(ANSWER_ALLOWANCE + wire.latency * 2 + wire.faults.splitting_gap)
            .with_drift_ppm(drift_ppm);
        drop(wire);
        Self {
            switch: PowerSwitch { bus, node },
            wake,
            timing,
            last_handover: None,
            next_switch: None,
        }
    }

    /// Makes this node pause between hearing and sending.
    pub fn with_turnaround(mut self, turnaround: Duration) -> Self {
        self.timing = self.timing.with_turnaround(turnaround);
        self
    }

    /// This node's power switch, which still works after the port has been given away.
    pub fn power_switch(&self) -> PowerSwitch {
        self.switch.clone()
    }

    fn plan_next_switch(&mut self, is_on: bool) {
        let mut wire = self.switch.bus.wire();
        let Some(cycles) = wire.faults.power_cycles else {
            self.next_switch = None;
            return;
        };
        let wait = if is_on {
            cycles.every.mul_f64(0.5 + wire.random.f64())
        } else {
            cycles.off
        };
        self.next_switch = Some(PlannedSwitch {
            at: Instant::now() + wait,
            turns_on: !is_on,
        });
    }

    fn switch_if_due(&mut self, now: Instant) {
        if let Some(planned) = self.next_switch
            && planned.at <= now
        {
            // If the fault has been withdrawn meanwhile, the node must not be left off.
            let is_withdrawn = self.switch.bus.wire().faults.power_cycles.is_none();
            self.switch.set(planned.turns_on || is_withdrawn);
            self.plan_next_switch(planned.turns_on);
        }
    }

    fn take_from_inbox(&self, now: Instant) -> Inbox {
        match self.switch.bus.wire().nodes.get_mut(&self.switch.node) {
            Some(node) => node.take(now),
            None => Inbox::Empty,
        }
    }
}

#[async_trait]
impl Line for SimPort {
    async fn send(&mut self, frames: &[Frame]) {
        let now = Instant::now();
        let exact_time = now - self.lag(now);
        let mut wire = self.switch.bus.wire();
        wire.transmit(self.switch.node, frames, exact_time);
    }

    async fn receive(&mut self) -> LineEvent {
        loop {
            let now = Instant::now();
            self.switch_if_due(now);
            let next_arrival = match self.take_from_inbox(now) {
                Inbox::Arrived { at, event } => {
                    let lag = (now - at).min(MAX_LAG);
                    self.last_handover = Some(Handover { at: now, lag });
                    return event;
                }
                Inbox::NextAt(at) => Some(at),
                Inbox::Empty => None,
            };

            let next_switch = self.next_switch.map(|planned| planned.at);
            let due = next_arrival.into_iter().chain(next_switch).min();
            let alarm = async {
                match due {
                    Some(due) => sleep_until(due).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                _ = self.wake.notified() => {}
                _ = alarm => {}
            }
        }
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn attach(&mut self, role: Role) {
        if let Role::Station(address) = role {
            self.switch
                .bus
                .wire()
                .listen_for(self.switch.node, address.get());
            self.plan_next_switch(true);
        }
    }

    fn lag(&self, now: Instant) -> Duration {
        match self.last_handover {
            Some(handover) if now - handover.at < REACTION => handover.lag,
            _ => Duration::ZERO,
        }
    }
}

impl Drop for SimPort {
    fn drop(&mut self) {
        self.switch.bus.wire().remove_node(self.switch.node);
    }
}
