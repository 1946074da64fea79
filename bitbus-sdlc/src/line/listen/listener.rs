use crate::line::connection::Connection;
use super::acceptor::{Acceptor, Newcomer};
use super::probe::{Probe, SHORT_REST};
use super::routes::{Recipients, Routes};
use crate::line::{Line, LineEvent, Role, Twins};
use crate::{Address, BROADCAST, Frame, FrameKind, Timing};
use async_trait::async_trait;
use bitbus_link::beacon::Beacon;
use socket2::SockRef;
use std::future::poll_fn;
use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};

/// Connections to a master: room for every station and its stale predecessor.
const MAX_STATIONS: usize = 512;
/// Connections to a station: the master being served, and those waiting for it to go.
const MAX_MASTERS: usize = 8;
/// How long a master must be silent before a newer connection takes its place: five poll periods,
/// and less than the newcomer's tries take.
const TAKEOVER_SILENCE: Duration = Duration::from_millis(500);

/// How often masters that wait are told that another is served.
const BUSY_PERIOD: Duration = Duration::from_millis(50);

/// How long a connection with one station's key may go without answering as that station.
const TIME_TO_ANSWER: Duration = Duration::from_secs(15);

/// For a peer that begins with what a bare line cannot take.
const TO_A_MISFIT: &[u8] =
    b"this line takes only bare frames: if you have a key, give this end the same\n";

struct Peer {
    id: u64,
    address: SocketAddr,
    /// The only one that its key is for.
    station: Option<Address>,
    connection: Connection<TcpStream>,
    heard: Instant,
    /// The latest frame from a master that waits to be served.
    knock: Option<Box<Frame>>,
    probe: Probe,
}

impl Peer {
    fn may_carry(&self, frame: &Frame) -> bool {
        self.station.is_none_or(|it| it.get() == frame.address())
    }

    fn write(&mut self, frames: &[Frame]) -> io::Result<()> {
        self.connection.encode(frames)?;
        (&*SockRef::from(&self.connection.stream)).write_all(self.connection.encoded())
    }
}

/// A listening TCP line. For a master it joins all connections into one bus. A station serves one
/// connection at a time, since two masters on one link would get each other's replies.
pub(in crate::line) struct Listener {
    acceptor: Acceptor,
    timing: Timing,
    is_hub: bool,
    peers: Vec<Peer>,
    next_id: u64,
    routes: Routes,
    /// What the user was last told: nothing, that nobody is there, or who is.
    announced: Option<Option<u64>>,
    takeover: Pin<Box<Sleep>>,
    next_probe: Pin<Box<Sleep>>,
    told_busy: Instant,
    polls: u8,
    first_to_read: usize,
}

impl Listener {
    pub fn new(acceptor: Acceptor, timing: Timing) -> Self {
        Self {
            acceptor,
            timing,
            is_hub: false,
            peers: Vec::new(),
            next_id: 0,
            routes: Routes::default(),
            announced: None,
            takeover: Box::pin(tokio::time::sleep(Duration::ZERO)),
            next_probe: Box::pin(tokio::time::sleep(Duration::ZERO)),
            told_busy: Instant::now(),
            polls: 0,
            first_to_read: 0,
        }
    }

    fn poll_event(&mut self, cx: &mut Context<'_>, event: &mut LineEvent) -> Poll<()> {
        loop {
            // A task that is not about to sleep need not look for newcomers every time.
            self.polls = self.polls.wrapping_add(1);
            let is_eager = self
                .peers
                .first()
                .is_some_and(|it| it.connection.eager.is_active());
            if !is_eager || self.polls == 0 {
                while let Poll::Ready(newcomer) = self.acceptor.poll_newcomer(cx) {
                    self.admit(newcomer);
                }
            }
            self.search_for_twins(cx);
            let present = self
                .peers
                .first()
                .map(|peer| if self.is_hub { 0 } else { peer.id });
            if self.announced.replace(present) != Some(present) {
                *event = match present {
                    Some(_) => LineEvent::Up,
                    None => LineEvent::Down("nobody is connected".to_owned()),
                };
                return Poll::Ready(());
            }
            match self.poll_peers(cx, event) {
                Poll::Ready(true) => return Poll::Ready(()),
                Poll::Ready(false) => {}
                Poll::Pending if self.yield_to_newcomer(cx) => {}
                Poll::Pending => return Poll::Pending,
            }
        }
    }

    fn search_for_twins(&mut self, cx: &mut Context<'_>) {
        if self.peers.len() < 2 || !self.routes.twins.is_searching() {
            return;
        }
        while self.next_probe.as_mut().poll(cx).is_ready() {
            let next = self.probe(Instant::now());
            self.next_probe.as_mut().reset(next);
        }
    }

    /// Sends the probes that are due, and returns when the next is.
    fn probe(&mut self, now: Instant) -> Instant {
        self.routes.forget_silent_rivals();
        let linked = self.routes.linked();
        let mut next = now + SHORT_REST;
        for index in (0..self.peers.len()).rev() {
            let peer = &mut self.peers[index];
            if linked.contains(&peer.id) {
                continue;
            }
            if peer.probe.due <= now {
                let may_have = |address| peer.station.is_none_or(|only| only.get() == address);
                let addresses: Vec<_> = self
                    .routes
                    .addresses(peer.id)
                    .filter(|(address, _)| may_have(*address))
                    .collect();
                if let Some(address) = peer.probe.next(&addresses, now)
                    && peer
                        .write(&[Frame::bare(address, FrameKind::Disc)])
                        .is_err()
                {
                    self.remove(index);
                    continue;
                }
            }
            next = next.min(peer.probe.due);
        }
        next
    }

    fn admit(
        &mut self,
        Newcomer {
            connection,
            from: address,
            station,
        }: Newcomer,
    ) {
        if self.peers.len()
            == if self.is_hub {
                MAX_STATIONS
            } else {
                MAX_MASTERS
            }
        {
            // The oldest connection that carries no link makes room.
            let unused = |peer: &Peer| !self.routes.uses(peer.id);
            let spare = if self.is_hub {
                self.peers.iter().position(unused)
            } else {
                None
            };
            self.remove(spare.unwrap_or(1));
        }
        self.next_id += 1;
        self.peers.push(Peer {
            id: self.next_id,
            address,
            station: station.filter(|_| self.is_hub),
            connection,
            heard: Instant::now(),
            knock: None,
            probe: Probe::new(Instant::now()),
        });
    }

    /// `Ready(false)` means that something was consumed which the user need not see.
    fn poll_peers(&mut self, cx: &mut Context<'_>, event: &mut LineEvent) -> Poll<bool> {
        if let Some(frame) = self.peers.first_mut().and_then(|peer| peer.knock.take()) {
            *event = LineEvent::Frame(*frame);
            return Poll::Ready(true);
        }
        let (count, served) = (self.peers.len(), self.served());
        let first = self.first_to_read.min(count);
        for index in (first..count).chain(0..first) {
            let peer = &mut self.peers[index];
            let Poll::Ready(result) = peer.connection.poll_event(cx, event) else {
                continue;
            };
            self.first_to_read = index + 1;
            return Poll::Ready(match (result, &*event) {
                (Err(error), _) => {
                    if error.kind() == ErrorKind::InvalidData {
                        if !peer.connection.is_wrapped() {
                            let _ = (&*SockRef::from(&peer.connection.stream)).write(TO_A_MISFIT);
                        }
                        self.acceptor.complain(peer.address, &error);
                    }
                    self.remove(index);
                    false
                }
                (_, LineEvent::Frame(frame)) if !peer.may_carry(frame) => {
                    let cause = format!(
                        "it speaks for station {}, but its key is another's",
                        frame.address()
                    );
                    self.acceptor.complain(peer.address, &io::Error::other(cause));
                    self.remove(index);
                    false
                }
                (_, LineEvent::Frame(frame)) if !self.is_hub && Beacon::parse(frame).is_some() => {
                    peer.heard = Instant::now();
                    self.tell_all_but(index, frame);
                    false
                }
                (_, LineEvent::Frame(frame)) if index >= served => {
                    peer.knock = Some(Box::new(frame.clone()));
                    false
                }
                (_, LineEvent::Frame(frame)) if self.is_hub => {
                    self.routes.admits(peer.id, peer.address, frame)
                }
                (_, LineEvent::Frame(_)) => {
                    let now = Instant::now();
                    peer.heard = now;
                    if count > 1 && now >= self.told_busy + BUSY_PERIOD {
                        self.told_busy = now;
                        self.tell_all_but(0, &Beacon::BUSY.frame());
                    }
                    true
                }
                _ => index < served,
            });
        }
        Poll::Pending
    }

    /// Replaces a silent master with one that is connected and has spoken.
    fn yield_to_newcomer(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(newcomer) = self
            .peers
            .iter()
            .rposition(|peer| peer.knock.is_some())
            .filter(|index| *index > 0)
        else {
            return false;
        };
        self.takeover
            .as_mut()
            .reset(self.peers[0].heard + TAKEOVER_SILENCE);
        let overdue = self.takeover.as_mut().poll(cx).is_ready();
        if overdue {
            self.peers.swap(1, newcomer);
            self.remove(0);
        }
        overdue
    }

    fn write(&mut self, frames: &[Frame]) {
        let Some(first) = frames.first() else { return };
        if !self.is_hub && self.announced != Some(self.peers.first().map(|peer| peer.id)) {
            // The answer belongs to a connection that has gone.
            return;
        }
        // With more, each try would mean a look at all of them.
        if let [only] = &mut self.peers[..] {
            only.connection.eager.sent();
        }
        let recipients = self.routes.for_sending(first);
        for index in (0..self.served()).rev() {
            let peer = &mut self.peers[index];
            if let Some(station) = peer.station.filter(|_| {
                first.kind() == FrameKind::Disc
                    && peer.heard.elapsed() > TIME_TO_ANSWER
                    && !self.routes.uses(peer.id)
            }) {
                let cause = format!(
                    "it has the key of station {station}, and does not answer as that: give each bench its own key, and list it"
                );
                self.acceptor.complain(peer.address, &io::Error::other(cause));
            }
            let is_recipient = match recipients {
                Recipients::All => true,
                Recipients::Linked => self.routes.uses(peer.id),
                Recipients::Only(connection) => connection == peer.id,
                Recipients::Nobody => false,
            };
            let is_for_it = is_recipient && (first.address() == BROADCAST || peer.may_carry(first));
            // A socket too full for one turn has long been stalled, and must not hold up the rest.
            if is_for_it && peer.write(frames).is_err() {
                self.remove(index);
            }
        }
    }

    /// Masters cannot hear each other as they would on a wire, so the station passes it on.
    fn tell_all_but(&mut self, sender: usize, beacon: &Frame) {
        for index in (0..self.peers.len()).rev().filter(|index| *index != sender) {
            if self.peers[index]
                .write(std::slice::from_ref(beacon))
                .is_err()
            {
                self.remove(index);
            }
        }
    }

    fn served(&self) -> usize {
        if self.is_hub {
            self.peers.len()
        } else {
            self.peers.len().min(1)
        }
    }

    fn remove(&mut self, index: usize) {
        let gone = self.peers.remove(index);
        self.routes.forget(gone.id);
        if let (0, Some(next)) = (index, self.peers.first_mut()) {
            next.heard = Instant::now();
        }
    }
}

#[async_trait]
impl Line for Listener {
    async fn send(&mut self, frames: &[Frame]) {
        self.write(frames);
    }

    async fn receive(&mut self) -> LineEvent {
        let mut event = LineEvent::Up;
        poll_fn(|cx| self.poll_event(cx, &mut event)).await;
        event
    }

    fn timing(&self) -> Timing {
        self.timing
    }

    fn attach(&mut self, role: Role) {
        self.is_hub = role == Role::Master;
    }

    fn report_twins(&mut self, twins: Twins) {
        self.routes.twins = twins;
    }

    fn try_send_in_place(&mut self, frames: &[Frame]) -> bool {
        self.write(frames);
        true
    }

    fn poll_receive_in_place(
        &mut self,
        cx: &mut Context<'_>,
        event: &mut LineEvent,
    ) -> Option<Poll<()>> {
        Some(self.poll_event(cx, event))
    }
}
