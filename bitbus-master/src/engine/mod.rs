//! The master's side of the protocol. It does no I/O: callers hand it orders, the line's task
//! hands it events and the time, and it returns frames and its next deadline.

mod answers;
mod class;
mod health;
mod peer;
mod plain;
mod polls;
mod tagged;
mod ticket;
mod turns;

pub(crate) use answers::pause_after;
pub(crate) use peer::MOST_QUEUED;
pub(crate) use ticket::{Answer, Gate, PATIENCE, Payload, Step, Terms};

use crate::schedule::Schedule;
use crate::{Event, LineFaultKind, LineStatus, LinkInfo, Polling, StationStatus};
use bitbus_core::function::{MailboxToken, Parcel};
use bitbus_core::message::BufferSize;
use bitbus_core::{Cause, Error};
use bitbus_sdlc::line::Transceiver;
use bitbus_sdlc::link::TurnTimer;
use bitbus_sdlc::{Address, Frame, Timing};
use class::Fairness;
use health::Health;
use peer::{Completed, Opener, Peer};
use std::collections::VecDeque;
use std::time::Duration;
use ticket::Ticket;
use tokio::sync::oneshot;
use tokio::time::Instant;
use turns::Turn;

/// How long a caller waits for a line that is down.
const WAIT_FOR_LINE: Duration = Duration::from_secs(3);
/// The deadline of an engine with nothing to do.
const IDLE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy)]
pub(crate) struct LinkSettings {
    pub buffer: BufferSize,
    pub window: u8,
    pub extensions: bool,
    pub tries: u8,
    pub extension_timeout: Duration,
    pub seed: u32,
}

/// The time by the runtime's clock, which deadlines use, and by the line's, which time marks use.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    now: Instant,
    on_wire: Instant,
}

impl Moment {
    pub fn on(line: &Transceiver) -> Self {
        let now = Instant::now();
        Self { now, on_wire: now.checked_sub(line.lag(now)).unwrap_or(now) }
    }
}

/// Why a link ended.
enum Ending {
    /// The station is there, so what was never sent can go on a new link.
    Reset,
    Final(Cause),
}

impl Ending {
    fn error(&self, was_sent: bool) -> Error {
        let cause = match self {
            Self::Final(cause) if was_sent || *cause != Cause::NoAnswer => cause.clone(),
            // A station that restarts may fall silent until its link is opened again.
            _ => Cause::LinkReset,
        };
        if was_sent { Error::Unknown(cause) } else { Error::NeverSent(cause) }
    }
}

pub(crate) struct FetchedRequest {
    pub station: Address,
    pub link: LinkInfo,
    pub parcel: Parcel,
    pub service: Option<MailboxToken>,
}

/// Something for the line's task to pass on.
pub(crate) enum Notice {
    Request(FetchedRequest),
    Event(Event),
    Fault(Option<Address>, LineFaultKind),
}

/// The stations by address, each made when it is first needed.
struct Peers {
    by_address: Vec<Option<Box<Peer>>>,
    settings: LinkSettings,
    origin: Instant,
}

impl Peers {
    fn get(&mut self, address: Address) -> &mut Peer {
        self.by_address[usize::from(address.get())]
            .get_or_insert_with(|| Box::new(Peer::new(address, self.settings, self.origin)))
    }
}

pub(crate) struct Engine {
    peers: Peers,
    /// The stations that have work, the longest unserved first.
    active: VecDeque<Address>,
    listed: Vec<Address>,
    schedule: Box<dyn Schedule>,
    longest_wait: Option<Duration>,
    fairness: Fairness,
    turn: Option<Turn>,
    last_answered: Option<Address>,
    broadcast: Option<(Frame, oneshot::Sender<Result<(), Error>>)>,
    broadcasts: u32,
    /// No turn begins while a broadcast is on the wire.
    quiet_until: Instant,
    timing: Timing,
    timer: TurnTimer,
    origin: Instant,
    next_expiry: Option<Instant>,
    /// What `advance` last returned, unless it is about to be called anyway.
    asleep_until: Option<Instant>,
    line: LineStatus,
    down_since: Instant,
    health: Health,
    notices: Vec<Notice>,
    stopped: bool,
}

impl Engine {
    pub fn new(mut settings: LinkSettings, polling: Polling, timing: Timing, now: Instant) -> Self {
        let frame_time = timing.usual_time(settings.buffer.info_bytes());
        if let Some(wait) = polling.longest_wait().filter(|_| !frame_time.is_zero()) {
            // A poll cannot interrupt a turn, so no burst may use much of the wait.
            settings.window =
                settings.window.min((wait.div_duration_f64(frame_time) / 4.0) as u8).max(1);
        }
        Self {
            peers: Peers {
                by_address: (0..=u8::MAX).map(|_| None).collect(),
                settings,
                origin: now,
            },
            active: VecDeque::new(),
            listed: Vec::new(),
            schedule: polling.schedule(now),
            longest_wait: polling.longest_wait(),
            fairness: Fairness::default(),
            turn: None,
            last_answered: None,
            broadcast: None,
            broadcasts: 0,
            quiet_until: now,
            timing,
            timer: TurnTimer::new(timing),
            origin: now,
            next_expiry: None,
            asleep_until: None,
            line: LineStatus::default(),
            down_since: now,
            health: Health::new(now),
            notices: Vec::new(),
            stopped: false,
        }
    }

    pub fn link(&mut self, address: Address) -> Option<LinkInfo> {
        self.peers.get(address).info
    }

    pub fn status(&mut self, address: Address) -> StationStatus {
        self.peers.get(address).status()
    }

    pub fn listed_statuses(&mut self) -> Vec<StationStatus> {
        self.listed.iter().map(|address| self.peers.get(*address).status()).collect()
    }

    pub fn line_status(&self) -> LineStatus {
        LineStatus { diagnosis: self.health.diagnosis, ..self.line.clone() }
    }

    pub fn count_record(&mut self, address: Address) {
        self.peers.get(address).counters.records += 1;
    }

    pub fn open(
        &mut self,
        address: Address,
        terms: Terms,
        one_try: bool,
        done: oneshot::Sender<Result<LinkInfo, Error>>,
    ) -> Result<(), Error> {
        let now = Instant::now();
        let mut ticket = self.admit(address, Ticket::new(terms, done, now))?;
        if self.line.down.is_some() {
            self.expire_by(now + WAIT_FOR_LINE);
        }
        let peer = self.peers.get(address);
        if peer.openers.len() >= MOST_QUEUED {
            peer.expire(now);
        }
        match peer.info {
            Some(info) => ticket.finish(Ok(info)),
            None if peer.openers.len() >= MOST_QUEUED => {
                return Err(Error::NeverSent(Cause::QueueFull));
            }
            None => peer.openers.push(Opener { ticket, one_try }),
        }
        Ok(())
    }

    pub fn submit(
        &mut self,
        address: Address,
        link: u64,
        payload: Payload,
        terms: Terms,
        done: oneshot::Sender<Result<Answer, Error>>,
    ) -> Result<(), Error> {
        let now = Instant::now();
        let ticket = self.admit(address, Ticket::new(terms, done, now))?;
        self.peers.get(address).submit(link, payload, ticket, now)
    }

    pub fn next_broadcast_id(&mut self) -> u64 {
        self.broadcasts = self.broadcasts.wrapping_add(1);
        u64::from(self.peers.settings.seed) << 32 | u64::from(self.broadcasts)
    }

    pub fn broadcast(
        &mut self,
        frame: Frame,
        done: oneshot::Sender<Result<(), Error>>,
    ) -> Result<(), Error> {
        match &self.line.down {
            _ if self.stopped => return Err(Error::NeverSent(Cause::Stopped)),
            Some(reason) => return Err(Error::NeverSent(Cause::LineDown(reason.clone()))),
            None => self.broadcast = Some((frame, done)),
        }
        Ok(())
    }

    /// Does what is due, appends the next turn's frames if the line is free, and returns when to
    /// come back.
    pub fn advance(
        &mut self,
        at: Moment,
        frames: &mut Vec<Frame>,
        notices: &mut Vec<Notice>,
    ) -> Instant {
        let now = at.now;
        self.check_turn_deadline(at);
        if self.next_expiry.is_some_and(|expiry| now >= expiry) {
            self.expire(now);
        }
        self.start_due_polls(now, false);
        let mut next_ask = None;
        if let Some((frame, done)) = self.broadcast.take_if(|_| self.turn.is_none())
            && done.send(Ok(())).is_ok()
        {
            self.quiet_until = now + self.timing.time_of(&frame);
            self.line.frames_sent += 1;
            frames.push(frame);
        }
        if !frames.is_empty() || now < self.quiet_until {
            next_ask = Some(self.quiet_until);
        } else if self.turn.is_none() && self.line.down.is_none() {
            next_ask = self.begin_turn(at, frames);
            if self.turn.is_none() && self.start_due_polls(now, true) {
                next_ask = self.begin_turn(at, frames);
            }
        }
        if let Some(diagnosis) = self.health.review(now) {
            tracing::warn!("{diagnosis}");
            self.announce(Event::Trouble(diagnosis));
        }
        notices.append(&mut self.notices);
        let idle = self.turn.is_none() && self.line.down.is_none() && now >= self.quiet_until;
        let turn = self.turn.as_ref().map(|_| self.turn_deadline());
        let deadlines = [turn, next_ask, self.next_expiry, self.schedule.deadline(idle)];
        *self
            .asleep_until
            .insert(deadlines.into_iter().flatten().min().unwrap_or_else(|| now + IDLE))
    }

    /// Whether `advance` must be called sooner than it asked. During a turn new work can wait.
    pub fn needs_waking(&mut self) -> bool {
        let sooner = |deadline: &mut Instant| {
            self.turn.is_none() || self.next_expiry.is_some_and(|expiry| expiry < *deadline)
        };
        self.asleep_until.take_if(sooner).is_some()
    }

    pub fn stop(&mut self) {
        (self.stopped, self.broadcast) = (true, None);
        self.peers.by_address.iter_mut().flatten().for_each(|peer| peer.give_up(Cause::Stopped));
    }

    fn admit<T>(&mut self, address: Address, ticket: Ticket<T>) -> Result<Ticket<T>, Error> {
        if self.stopped {
            return Err(Error::NeverSent(Cause::Stopped));
        }
        ticket.expiry().inspect(|expiry| self.expire_by(*expiry));
        self.activate(address);
        Ok(ticket)
    }

    fn activate(&mut self, address: Address) {
        if !std::mem::replace(&mut self.peers.get(address).is_active, true) {
            self.active.push_back(address);
        }
    }

    fn expire_by(&mut self, time: Instant) {
        self.next_expiry = Some(self.next_expiry.map_or(time, |next| next.min(time)));
    }

    fn expire(&mut self, now: Instant) {
        let mut next = None;
        for &address in &self.active {
            let peer = self.peers.get(address);
            if let Some(reason) = &self.line.down {
                for opener in &mut peer.openers {
                    let limit = opener.ticket.since().max(self.down_since) + WAIT_FOR_LINE;
                    if now >= limit || opener.ticket.has_expired(now) {
                        opener
                            .ticket
                            .finish(Err(Error::NeverSent(Cause::LineDown(reason.clone()))));
                    } else {
                        next = next.into_iter().chain([limit]).min();
                    }
                }
            }
            next = next.into_iter().chain(peer.expire(now)).min();
        }
        self.next_expiry = next;
    }

    /// `None` means that the line works. Either way, whoever was at the other end may be gone.
    fn set_line(&mut self, down: Option<String>, now: Instant) {
        (self.turn, self.broadcast) = (None, None);
        for address in Address::all() {
            let Some(peer) = &mut self.peers.by_address[usize::from(address.get())] else {
                continue;
            };
            match &down {
                Some(reason) if peer.link.has_answered() || peer.is_polling() || peer.awake => {
                    peer.end_link(
                        &Ending::Final(Cause::LineDown(reason.clone())),
                        Completed::Nothing,
                    );
                    peer.poll_wanted = false;
                    peer.polled = Some((crate::schedule::Outcome::Silent, None));
                }
                _ => peer.end_link(&Ending::Reset, Completed::Nothing),
            }
            self.collect_poll(address, now);
        }
        match (&self.line.down, &down) {
            (None, Some(reason)) => {
                (self.down_since, self.line.outages) = (now, self.line.outages + 1);
                self.expire_by(now + WAIT_FOR_LINE);
                self.announce(Event::LineDown(reason.clone()));
                self.notices.push(Notice::Fault(None, LineFaultKind::Down));
            }
            (Some(_), None) => self.announce(Event::LineUp),
            _ => {}
        }
        self.line.down = down;
    }

    fn announce(&mut self, event: Event) {
        self.notices.push(Notice::Event(event));
    }
}
