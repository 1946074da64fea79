use super::SimBus;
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
    wake: Arc<Notify>,
    timing: Timing,
    /// When the last event was handed over, and how long after its exact time. tokio's timers tick
    /// in milliseconds, many frames long, so the wire keeps finer time of its own.
    lag: Option<(Instant, Duration)>,
    /// When the power is next switched by `Faults::power_cycles`, and to what.
    next_switch: Option<(Instant, bool)>,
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
}

impl PowerSwitch {
    /// Cuts the cable: the node then hears only those that are on the same piece. All begin on 0.
    #[doc(hidden)]
    pub fn move_to_piece(&self, piece: u8) {
        if let Some(node) = self.bus.wire().nodes.get_mut(&self.node) {
            node.piece = piece;
        }
    }
}

impl SimBus {
    /// A new connection to the bus, for one master or station.
    pub fn port(&self) -> SimPort {
        SimPort::new(self.clone())
    }
}

impl SimPort {
    fn new(bus: SimBus) -> Self {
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
            .with_latency(ANSWER_ALLOWANCE + wire.latency * 2 + wire.faults.splitting.1)
            .with_drift_ppm(drift_ppm);
        drop(wire);
        Self {
            switch: PowerSwitch { bus, node },
            wake,
            timing,
            lag: None,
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

    fn plan_power(&mut self, now_on: bool) {
        let mut wire = self.switch.bus.wire();
        self.next_switch = match wire.faults.power_cycles {
            Some((every, _)) if now_on => Some((
                Instant::now() + every.mul_f64(0.5 + wire.random.f64()),
                false,
            )),
            Some((_, off)) => Some((Instant::now() + off, true)),
            None => None,
        };
    }
}

#[async_trait]
impl Line for SimPort {
    async fn send(&mut self, frames: &[Frame]) {
        let now = Instant::now();
        self.switch
            .bus
            .wire()
            .transmit(self.switch.node, frames, now - self.lag(now));
    }

    async fn receive(&mut self) -> LineEvent {
        loop {
            let now = Instant::now();
            if let Some((_, on)) = self.next_switch.filter(|(at, _)| *at <= now) {
                let still_wanted = self.switch.bus.wire().faults.power_cycles.is_some();
                self.switch.set(on || !still_wanted);
                self.plan_power(on);
            }
            let next = self
                .switch
                .bus
                .wire()
                .nodes
                .get_mut(&self.switch.node)
                .map_or(Err(None), |node| node.take(now));
            let due = match next {
                Ok((exactly, event)) => {
                    self.lag = Some((now, (now - exactly).min(MAX_LAG)));
                    return event;
                }
                Err(due) => due
                    .into_iter()
                    .chain(self.next_switch.map(|(at, _)| at))
                    .min(),
            };
            let alarm = async {
                match due {
                    Some(due) => sleep_until(due).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                () = self.wake.notified() => {}
                () = alarm => {}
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
            self.plan_power(true);
        }
    }

    fn lag(&self, now: Instant) -> Duration {
        self.lag
            .filter(|(handed_over, _)| now - *handed_over < REACTION)
            .map_or(Duration::ZERO, |(_, lag)| lag)
    }
}

impl Drop for SimPort {
    fn drop(&mut self) {
        self.switch.bus.wire().remove_node(self.switch.node);
    }
}
