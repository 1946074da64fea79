//! The listening line itself: it reads its connections in turn, and writes to those concerned.

use super::acceptor::{Acceptor, Newcomer};
use super::probe::{Probe, SHORT_REST};
use super::routes::{Recipients, Routes};
use crate::line::connection::Connection;
use crate::line::{Line, LineEvent, Role, Twins};
use crate::{Address, BROADCAST, Frame, FrameKind, Timing};
use async_trait::async_trait;
use bitbus_link::beacon::Beacon;
use socket2::SockRef;
use std::future::poll_fn;
use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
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

/// Sent to a peer that begins with something other than frames, on a line with no key.
const ONLY_BARE_FRAMES: &[u8] =
    b"this line takes only bare frames: if you have a key, give this end the same\n";

/// One connection.
struct Peer {
    /// Never used again on this line, and higher for a later connection.
    id: u64,
    address: SocketAddr,
    /// The only station that it may speak for, if its key is one station's.
    station: Option<Address>,
    connection: Connection<TcpStream>,
    /// When it connected or, at a station, when it last spoke or began to be served.
    heard: Instant,
    /// The latest frame from a master that waits to be served.
    held_frame: Option<Box<Frame>>,
    probe: Probe,
}

impl Peer {
    fn may_carry(&self, address: u8) -> bool {
        self.station.is_none_or(|only| only.get() == address)
    }

    /// It never waits. A socket too full for one turn has long been stalled, and must not hold up
    /// the rest.
    fn write(&mut self, frames: &[Frame]) -> io::Result<()> {
        self.connection.encode(frames)?;
        (&*SockRef::from(&self.connection.stream)).write_all(self.connection.encoded())
    }
}

/// Who is at the other end of the line.
#[derive(Clone, Copy, PartialEq)]
enum Presence {
    Nobody,
    /// One or more. They may come and go without the master being told.
    Stations,
    /// The master with this connection. A change of master ends the station's link.
    Master(u64),
}

/// What becomes of something that a connection has sent.
enum Verdict {
    /// It is the line's next event.
    Report,
    /// It has been dealt with, and the line's user need not see it.
    Consumed,
}

/// A listening TCP line.
pub(in crate::line) struct Listener {
    acceptor: Acceptor,
    timing: Timing,
    /// Whether a master has the line. If not, a station has.
    is_hub: bool,
    /// Oldest first. At a station the first is served, and the rest wait.
    peers: Vec<Peer>,
    last_id: u64,
    /// Empty at a station.
    routes: Routes,
    /// What the line's user was last told.
    announced: Option<Presence>,
    /// Ends when the master being served has been silent for too long.
    takeover: Pin<Box<Sleep>>,
    next_probe: Pin<Box<Sleep>>,
    /// When the masters that wait were last told that another is served.
    told_busy: Instant,
    /// Counts polls, so that every 256th looks for newcomers however busy the line is.
    polls: u8,
    /// The peer after the one that was last read, so that none can starve the others.
    first_to_read: usize,
}

impl Listener {
    pub fn new(acceptor: Acceptor, timing: Timing) -> Self {
        Self {
            acceptor,
            timing,
            is_hub: false,
            peers: Vec::new(),
            last_id: 0,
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
            self.admit_newcomers(cx);
            self.search_for_twins(cx);

            let presence = self.presence();
            if self.announced != Some(presence) {
                self.announced = Some(presence);
                *event = match presence {
                    Presence::Nobody => LineEvent::Down("nobody is connected".to_owned()),
                    Presence::Stations | Presence::Master(_) => LineEvent::Up,
                };
                return Poll::Ready(());
            }

            match self.poll_peers(cx, event) {
                Poll::Ready(Verdict::Report) => return Poll::Ready(()),
                Poll::Ready(Verdict::Consumed) => {}
                Poll::Pending => ready!(self.poll_takeover(cx)),
            }
        }
    }

    fn presence(&self) -> Presence {
        match self.peers.first() {
            None => Presence::Nobody,
            Some(_) if self.is_hub => Presence::Stations,
            Some(master) => Presence::Master(master.id),
        }
    }

    /// How many of the first peers take part in the line.
    fn served(&self) -> usize {
        if self.is_hub {
            self.peers.len()
        } else {
            self.peers.len().min(1)
        }
    }

    fn admit_newcomers(&mut self, cx: &mut Context<'_>) {
        // A task that is not about to sleep need not look for newcomers every time.
        self.polls = self.polls.wrapping_add(1);
        let first = self.peers.first();
        let is_eager = first.is_some_and(|peer| peer.connection.eager.is_active());
        if is_eager && self.polls != 0 {
            return;
        }
        while let Poll::Ready(newcomer) = self.acceptor.poll_newcomer(cx) {
            self.admit(newcomer);
        }
    }

    fn admit(&mut self, newcomer: Newcomer) {
        self.make_room();
        self.last_id += 1;
        let now = Instant::now();
        self.peers.push(Peer {
            id: self.last_id,
            address: newcomer.from,
            station: if self.is_hub { newcomer.station } else { None },
            connection: newcomer.connection,
            heard: now,
            held_frame: None,
            probe: Probe::new(now),
        });
    }

    /// On a full line, closes the oldest connection that carries no link.
    fn make_room(&mut self) {
        const OLDEST_BUT_ONE: usize = 1;
        if self.is_hub && self.peers.len() == MAX_STATIONS {
            let is_unused = |peer: &Peer| !self.routes.uses(peer.id);
            let unused = self.peers.iter().position(is_unused);
            self.remove(unused.unwrap_or(OLDEST_BUT_ONE));
        } else if !self.is_hub && self.peers.len() == MAX_MASTERS {
            self.remove(OLDEST_BUT_ONE);
        }
    }

    /// It shifts the later peers down, so loops that may remove one run backwards.
    fn remove(&mut self, index: usize) {
        let gone = self.peers.remove(index);
        self.routes.forget(gone.id);
        if index == 0
            && let Some(next) = self.peers.first_mut()
        {
            next.heard = Instant::now();
        }
    }

    fn search_for_twins(&mut self, cx: &mut Context<'_>) {
        if self.peers.len() < 2 || !self.routes.twins.is_searching() {
            return;
        }
        while self.next_probe.as_mut().poll(cx).is_ready() {
            let next = self.send_probes(Instant::now());
            self.next_probe.as_mut().reset(next);
        }
    }

    /// Sends the probes that are due, and returns when the next is.
    fn send_probes(&mut self, now: Instant) -> Instant {
        self.routes.forget_silent_rivals();
        let linked = self.routes.linked();
        let mut next = now + SHORT_REST;
        for index in (0..self.peers.len()).rev() {
            let peer = &mut self.peers[index];
            if linked.contains(&peer.id) {
                continue;
            }
            if peer.probe.due <= now {
                let candidates: Vec<_> = self
                    .routes
                    .candidates(peer.id)
                    .filter(|candidate| peer.may_carry(candidate.address))
                    .collect();
                if let Some(address) = peer.probe.next(&candidates, now) {
                    let written = peer.write(&[Frame::bare(address, FrameKind::Disc)]);
                    if written.is_err() {
                        self.remove(index);
                        continue;
                    }
                }
            }
            next = next.min(peer.probe.due);
        }
        next
    }

    /// Reads one event from the first connection that has any.
    fn poll_peers(&mut self, cx: &mut Context<'_>, event: &mut LineEvent) -> Poll<Verdict> {
        // A master that has just come to be served is answered without having to ask again.
        if let Some(served) = self.peers.first_mut()
            && let Some(frame) = served.held_frame.take()
        {
            *event = LineEvent::Frame(*frame);
            return Poll::Ready(Verdict::Report);
        }

        let count = self.peers.len();
        let first = self.first_to_read.min(count);
        for index in (first..count).chain(0..first) {
            let Poll::Ready(result) = self.peers[index].connection.poll_event(cx, event) else {
                continue;
            };
            self.first_to_read = index + 1;
            let verdict = match (result, &*event) {
                (Err(error), _) => {
                    self.close_failed(index, &error);
                    Verdict::Consumed
                }
                (Ok(()), LineEvent::Frame(frame)) if self.is_hub => self.hear_station(index, frame),
                (Ok(()), LineEvent::Frame(frame)) => self.hear_master(index, frame),
                (Ok(()), _) if index < self.served() => Verdict::Report,
                (Ok(()), _) => Verdict::Consumed,
            };
            return Poll::Ready(verdict);
        }
        Poll::Pending
    }

    fn close_failed(&mut self, index: usize, error: &io::Error) {
        let peer = &self.peers[index];
        if error.kind() == ErrorKind::InvalidData {
            if !peer.connection.is_wrapped() {
                let _ = (&*SockRef::from(&peer.connection.stream)).write(ONLY_BARE_FRAMES);
            }
            self.acceptor.log_refusal(peer.address, error.to_string());
        }
        self.remove(index);
    }

    fn hear_station(&mut self, index: usize, frame: &Frame) -> Verdict {
        let peer = &self.peers[index];
        let station = frame.address();
        if !peer.may_carry(station) {
            let cause = format!("it speaks for station {station}, but its key is another's");
            self.acceptor.log_refusal(peer.address, cause);
            self.remove(index);
            return Verdict::Consumed;
        }
        let belongs_to_link = self.routes.hear(peer.id, peer.address, frame);
        if belongs_to_link {
            Verdict::Report
        } else {
            Verdict::Consumed
        }
    }

    fn hear_master(&mut self, index: usize, frame: &Frame) -> Verdict {
        let peer = &mut self.peers[index];
        if Beacon::parse(frame).is_some() {
            peer.heard = Instant::now();
            self.tell_all_but(index, frame);
            return Verdict::Consumed;
        }
        let is_waiting = index > 0;
        if is_waiting {
            peer.held_frame = Some(Box::new(frame.clone()));
            return Verdict::Consumed;
        }

        let now = Instant::now();
        peer.heard = now;
        if self.peers.len() > 1 && now >= self.told_busy + BUSY_PERIOD {
            self.told_busy = now;
            self.tell_all_but(0, &Beacon::BUSY.frame());
        }
        Verdict::Report
    }

    /// Masters cannot hear each other as they would on a wire, so the station passes beacons on.
    fn tell_all_but(&mut self, sender: usize, beacon: &Frame) {
        for index in (0..self.peers.len()).rev() {
            if index == sender {
                continue;
            }
            let written = self.peers[index].write(std::slice::from_ref(beacon));
            if written.is_err() {
                self.remove(index);
            }
        }
    }

    /// Is ready once it has replaced a silent master with the newest that waits and has spoken.
    fn poll_takeover(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let has_spoken = |peer: &Peer| peer.held_frame.is_some();
        let Some(successor @ 1..) = self.peers.iter().rposition(has_spoken) else {
            return Poll::Pending;
        };
        let deadline = self.peers[0].heard + TAKEOVER_SILENCE;
        self.takeover.as_mut().reset(deadline);
        ready!(self.takeover.as_mut().poll(cx));

        self.peers.swap(1, successor);
        self.remove(0);
        Poll::Ready(())
    }

    /// All of a turn's frames have one address, so the first decides where they go.
    fn write(&mut self, frames: &[Frame]) {
        let Some(first) = frames.first() else { return };
        if !self.is_hub && self.announced != Some(self.presence()) {
            // The answer belongs to a connection that has gone.
            return;
        }
        // With more connections, each eager read would mean a look at all of them.
        if let [only] = &mut self.peers[..] {
            only.connection.eager.sent();
        }

        let recipients = self.routes.for_sending(first);
        let begins_link = first.kind() == FrameKind::Disc;
        for index in (0..self.served()).rev() {
            if begins_link {
                self.warn_if_key_is_misplaced(index);
            }
            let peer = &mut self.peers[index];
            let is_recipient = match recipients {
                Recipients::All => true,
                Recipients::Linked => self.routes.uses(peer.id),
                Recipients::Only(connection) => connection == peer.id,
                Recipients::Nobody => false,
            };
            let may_hear = first.address() == BROADCAST || peer.may_carry(first.address());
            if !is_recipient || !may_hear {
                continue;
            }
            if peer.write(frames).is_err() {
                self.remove(index);
            }
        }
    }

    /// A bench that was given another's key hears only that other's polls, and so never answers.
    fn warn_if_key_is_misplaced(&mut self, index: usize) {
        let peer = &self.peers[index];
        if let Some(station) = peer.station
            && peer.heard.elapsed() > TIME_TO_ANSWER
            && !self.routes.uses(peer.id)
        {
            let cause = format!(
                "it has the key of station {station}, and does not answer as that: give each bench its own key, and list it"
            );
            self.acceptor.log_refusal(peer.address, cause);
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
