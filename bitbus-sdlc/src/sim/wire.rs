//! The medium that the ports share: who hears each frame, when, and in what state.

use super::Faults;
use super::signal::Signal;
use crate::line::LineEvent;
use crate::{BROADCAST, Damage, Damaged, Decoded, Encoding, Frame};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::Instant;

/// Events that a port holds unread, and frames that the wire holds unsent. More are lost, as in an
/// overrun.
const MAX_WAITING: usize = 4096;

/// What a simulated bus has carried and done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SimStats {
    /// Frames sent.
    pub frames: u64,
    /// Time for which the wire was driven.
    pub busy: Duration,
    /// Frames that vanished.
    pub lost: u64,
    /// Frames hit by bit errors or a stray transmission.
    pub corrupted: u64,
    /// Corrupted frames that arrived changed but with a right FCS.
    pub undetected: u64,
    /// Frames sent while another node was sending.
    pub collisions: u64,
}

struct Arrival {
    at: Instant,
    event: LineEvent,
    /// Shared with its transmission, which a later one may yet collide with.
    collided: Arc<AtomicBool>,
}

/// What a node finds when it looks for its next event.
pub(super) enum Inbox {
    Arrived { at: Instant, event: LineEvent },
    NextAt(Instant),
    Empty,
}

pub(super) struct Node {
    /// A station's. `None` hears every frame.
    address: Option<u8>,
    powered: bool,
    /// Only nodes on the same piece of the cable hear each other.
    pub piece: u8,
    /// In order of arrival, which may be in the future.
    inbox: VecDeque<Arrival>,
    /// When its last frame ends. Its next cannot begin sooner.
    sending_until: Option<Instant>,
    wake: Arc<Notify>,
}

impl Node {
    fn deliver(&mut self, at: Instant, event: LineEvent, collided: &Arc<AtomicBool>) {
        if self.inbox.len() >= MAX_WAITING {
            return;
        }
        let place = self.inbox.partition_point(|arrival| arrival.at <= at);
        let arrival = Arrival {
            at,
            event,
            collided: collided.clone(),
        };
        self.inbox.insert(place, arrival);
        self.wake.notify_one();
    }

    pub fn set_power(&mut self, on: bool) {
        if self.powered == on {
            return;
        }
        self.powered = on;
        self.inbox.retain(|arrival| {
            matches!(arrival.event, LineEvent::Down(_) | LineEvent::PowerRestored)
        });
        let event = if on {
            LineEvent::PowerRestored
        } else {
            LineEvent::Down("the power is off".to_owned())
        };
        self.deliver(Instant::now(), event, &Arc::default());
    }

    pub fn take(&mut self, now: Instant) -> Inbox {
        if let Some(next) = self.inbox.front()
            && next.at > now
        {
            return Inbox::NextAt(next.at);
        }
        let Some(arrival) = self.inbox.pop_front() else {
            return Inbox::Empty;
        };
        let event = match arrival.event {
            LineEvent::Frame(_) if arrival.collided.load(Ordering::Relaxed) => {
                LineEvent::Damaged(Damaged::new(Damage::Broken, &[]))
            }
            event => event,
        };
        Inbox::Arrived {
            at: arrival.at,
            event,
        }
    }
}

/// One frame's time on the wire.
#[derive(Clone)]
struct Transmission {
    during: Range<Instant>,
    piece: u8,
    collided: Arc<AtomicBool>,
}

/// The shared medium.
pub(super) struct Wire {
    pub rate: u32,
    pub encoding: Encoding,
    pub latency: Duration,
    pub faults: Faults,
    pub random: Rng,
    pub stats: SimStats,
    pub nodes: BTreeMap<u64, Node>,
    /// Nodes by the address they listen for. As in an SDLC controller, the rest never reaches them.
    listeners: BTreeSet<(Option<u8>, u64)>,
    next_node: u64,
    /// Those that have not ended yet.
    transmissions: Vec<Transmission>,
    /// When the latest frame from a station ends.
    last_answer: Option<Instant>,
    /// The frame being carried, and what receivers make of it. Both are reused.
    signal: Signal,
    decoded: Vec<Decoded>,
}

impl Wire {
    pub fn new(rate: u32, encoding: Encoding) -> Self {
        Self {
            rate,
            encoding,
            latency: Duration::ZERO,
            faults: Faults::new(),
            random: Rng::with_seed(0),
            stats: SimStats::default(),
            nodes: BTreeMap::new(),
            listeners: BTreeSet::new(),
            next_node: 0,
            transmissions: Vec::new(),
            last_answer: None,
            signal: Signal::new(encoding),
            decoded: Vec::new(),
        }
    }

    pub fn add_node(&mut self, wake: Arc<Notify>) -> u64 {
        self.next_node += 1;
        let node = Node {
            address: None,
            powered: true,
            piece: 0,
            inbox: VecDeque::new(),
            sending_until: None,
            wake,
        };
        self.nodes.insert(self.next_node, node);
        self.listeners.insert((None, self.next_node));
        self.next_node
    }

    pub fn listen_for(&mut self, id: u64, address: u8) {
        if let Some(node) = self.nodes.get_mut(&id) {
            self.listeners.remove(&(node.address, id));
            node.address = Some(address);
            self.listeners.insert((Some(address), id));
        }
    }

    pub fn remove_node(&mut self, id: u64) {
        if let Some(node) = self.nodes.remove(&id) {
            self.listeners.remove(&(node.address, id));
        }
    }

    /// Node `sender` hands `frames` to its adapter at `now`.
    pub fn transmit(&mut self, sender: u64, frames: &[Frame], now: Instant) {
        let Some(node) = self.nodes.get(&sender).filter(|node| node.powered) else {
            return;
        };
        let is_station = node.address.is_some();
        let sending_until = node.sending_until;

        let mut start = now + self.latency;
        if self.happens(self.faults.delay_chance) {
            start += self.faults.max_delay.mul_f64(self.random.f64());
        }
        if let Some(sending_until) = sending_until {
            start = start.max(sending_until);
        }

        self.transmissions
            .retain(|earlier| earlier.during.end > now);
        let room = MAX_WAITING.saturating_sub(self.transmissions.len());
        for frame in frames.iter().take(room) {
            start = self.carry(sender, frame, start);
        }

        if is_station {
            self.last_answer = Some(start);
        }
        if let Some(node) = self.nodes.get_mut(&sender) {
            node.sending_until = Some(start);
        }
    }

    /// Puts one frame on the wire and returns when it ends.
    fn carry(&mut self, sender: u64, frame: &Frame, start: Instant) -> Instant {
        let bit_times = self.signal.encode(frame) as u64;
        let driven = Duration::from_nanos(bit_times * 1_000_000_000 / u64::from(self.rate));
        self.stats.frames += 1;
        self.stats.busy += driven;

        let gaps = if self.happens(self.faults.splitting_chance) {
            self.random.u32(1..=3)
        } else {
            0
        };
        let end = start + driven + self.faults.splitting_gap * gaps;
        let piece = self.nodes.get(&sender).map_or(0, |node| node.piece);
        let transmission = self.occupy(start..end, piece);

        if self.happens(self.faults.loss) {
            self.stats.lost += 1;
        } else {
            self.disturb_and_decode(frame);
            self.deliver(sender, frame.address(), &transmission, gaps);
        }
        end
    }

    /// Gives what was decoded to the nodes that listen for `address`.
    fn deliver(&mut self, sender: u64, address: u8, transmission: &Transmission, gaps: u32) {
        let Range { start, end } = transmission.during;
        let stations_are_deaf = self
            .last_answer
            .is_some_and(|answer| (answer..answer + self.faults.deafness).contains(&start));
        let addressed = match address {
            BROADCAST => (Some(0), 0)..=(Some(u8::MAX), u64::MAX),
            _ => (Some(address), 0)..=(Some(address), u64::MAX),
        };
        let hearing_all = self.listeners.range((None, 0)..(Some(0), 0));

        for &(listens_for, id) in hearing_all.chain(self.listeners.range(addressed)) {
            let Some(node) = self.nodes.get_mut(&id) else {
                continue;
            };
            let is_deaf = stations_are_deaf && listens_for.is_some();
            let is_connected = node.powered && node.piece == transmission.piece;
            if is_deaf || !is_connected || (id == sender && !self.faults.echo) {
                continue;
            }
            for part in 0..gaps {
                let at = start + self.faults.splitting_gap * part;
                node.deliver(
                    at,
                    LineEvent::Partial(Some(address)),
                    &transmission.collided,
                );
            }
            for decoded in &self.decoded {
                node.deliver(end, decoded.clone().into(), &transmission.collided);
            }
        }
    }

    fn disturb_and_decode(&mut self, sent: &Frame) {
        let mut corrupted = self
            .signal
            .add_noise(self.faults.bit_error_rate, &mut self.random);
        if self.happens(self.faults.collisions) {
            self.signal.collide(&mut self.random);
            corrupted = true;
        }
        self.decoded.clear();
        self.signal.decode(&mut self.decoded);
        if corrupted {
            self.stats.corrupted += 1;
            let changed =
                |decoded: &Decoded| matches!(decoded, Decoded::Frame(frame) if frame != sent);
            self.stats.undetected += u64::from(self.decoded.iter().any(changed));
        }
    }

    /// Books the wire. `collided` is set, now or later, if anything else is sent meanwhile.
    fn occupy(&mut self, during: Range<Instant>, piece: u8) -> Transmission {
        let mut overlaps = false;
        for other in &self.transmissions {
            let is_meanwhile = other.during.start < during.end && during.start < other.during.end;
            if is_meanwhile && other.piece == piece {
                other.collided.store(true, Ordering::Relaxed);
                overlaps = true;
            }
        }
        self.stats.collisions += u64::from(overlaps);

        let transmission = Transmission {
            during,
            piece,
            collided: Arc::new(AtomicBool::new(overlaps)),
        };
        self.transmissions.push(transmission.clone());
        transmission
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.f64() < chance
    }
}
