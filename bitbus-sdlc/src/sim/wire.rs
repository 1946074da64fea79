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
    collided: Arc<AtomicBool>,
}

pub(super) struct Node {
    /// `None` hears every frame.
    address: Option<u8>,
    pub powered: bool,
    /// Only nodes on the same piece of the cable hear each other.
    pub piece: u8,
    inbox: VecDeque<Arrival>,
    sending_until: Option<Instant>,
    pub wake: Arc<Notify>,
}

impl Node {
    fn deliver(&mut self, at: Instant, event: LineEvent, collided: &Arc<AtomicBool>) {
        if self.inbox.len() < MAX_WAITING {
            let place = self.inbox.partition_point(|arrival| arrival.at <= at);
            self.inbox.insert(
                place,
                Arrival {
                    at,
                    event,
                    collided: collided.clone(),
                },
            );
            self.wake.notify_one();
        }
    }

    pub fn set_power(&mut self, on: bool) {
        if std::mem::replace(&mut self.powered, on) != on {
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
    }

    /// The next event and its exact time if it has arrived, or else when the next one will.
    pub fn take(&mut self, now: Instant) -> Result<(Instant, LineEvent), Option<Instant>> {
        let due = self.inbox.front().map(|arrival| arrival.at);
        let arrival = due
            .filter(|at| *at <= now)
            .and_then(|_| self.inbox.pop_front())
            .ok_or(due)?;
        Ok(match arrival.event {
            LineEvent::Frame(_) if arrival.collided.load(Ordering::Relaxed) => (
                arrival.at,
                LineEvent::Damaged(Damaged::new(Damage::Broken, &[])),
            ),
            event => (arrival.at, event),
        })
    }
}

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
    transmissions: Vec<Transmission>,
    last_answer: Option<Instant>,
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
            self.listeners.remove(&(node.address.replace(address), id));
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
        let (is_station, sending_until) = (node.address.is_some(), node.sending_until);
        let mut start = now + self.latency;
        if self.happens(self.faults.delay.0) {
            start += self.faults.delay.1.mul_f64(self.random.f64());
        }
        start = start.max(sending_until.unwrap_or(start));
        self.transmissions
            .retain(|earlier| earlier.during.end > now);
        for frame in frames
            .iter()
            .take(MAX_WAITING.saturating_sub(self.transmissions.len()))
        {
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
        let gaps = if self.happens(self.faults.splitting.0) {
            self.random.u32(1..=3)
        } else {
            0
        };
        let gap = self.faults.splitting.1;
        let end = start + driven + gap * gaps;
        let piece = self.nodes.get(&sender).map_or(0, |node| node.piece);
        let collided = self.occupy(start..end, piece);
        if self.happens(self.faults.loss) {
            self.stats.lost += 1;
            return end;
        }
        self.disturb_and_decode(frame);

        let deaf = self
            .last_answer
            .is_some_and(|answer| (answer..answer + self.faults.deafness).contains(&start));
        let everyone = self.listeners.range((None, 0)..(Some(0), 0));
        let (lowest, highest) = if frame.address() == BROADCAST {
            (0, u8::MAX)
        } else {
            (frame.address(), frame.address())
        };
        let addressed = self
            .listeners
            .range((Some(lowest), 0)..=(Some(highest), u64::MAX))
            .filter(|_| !deaf);
        for &(_, id) in everyone
            .chain(addressed)
            .filter(|(_, id)| *id != sender || self.faults.echo)
        {
            let Some(node) = self
                .nodes
                .get_mut(&id)
                .filter(|node| node.powered && node.piece == piece)
            else {
                continue;
            };
            for part in 0..gaps {
                node.deliver(
                    start + gap * part,
                    LineEvent::Partial(Some(frame.address())),
                    &collided,
                );
            }
            for decoded in &self.decoded {
                node.deliver(end, decoded.clone().into(), &collided);
            }
        }
        end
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

    /// Books the wire. The flag is set, now or later, if anything else is sent meanwhile.
    fn occupy(&mut self, during: Range<Instant>, piece: u8) -> Arc<AtomicBool> {
        let mut overlaps = false;
        for other in self.transmissions.iter().filter(|it| it.piece == piece) {
            if other.during.start < during.end && during.start < other.during.end {
                other.collided.store(true, Ordering::Relaxed);
                overlaps = true;
            }
        }
        self.stats.collisions += u64::from(overlaps);
        let collided = Arc::new(AtomicBool::new(overlaps));
        self.transmissions.push(Transmission {
            during,
            piece,
            collided: collided.clone(),
        });
        collided
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.f64() < chance
    }
}
