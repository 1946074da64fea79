//! Which of a listening master's connections each station is on, and who else answers for it.

use super::probe::Candidate;
use crate::line::twins::{Claimants, Twins};
use crate::{Frame, FrameKind};
use std::collections::{BTreeMap, HashSet};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::time::Instant;

/// DISCs that a connection may leave unanswered before another can have its address.
const MAX_UNANSWERED: u8 = 2;
/// How often the holder must be heard between two answers of a rival for them to be twins. A bench
/// that has reconnected is no twin of its old connection, in which a last frame may still linger.
const ALTERNATIONS: u8 = 2;
/// A rival that has not answered for this long is gone.
const RIVAL_SILENCE: Duration = Duration::from_secs(3);

/// Another connection that has answered a DISC for an address.
struct Rival {
    connection: u64,
    from: SocketAddr,
    answered: Instant,
    /// The holder's count of frames at that time.
    holder_frames: u64,
    /// How often the holder was heard between two of its answers.
    alternations: u8,
}

/// The connection that holds an address.
struct Route {
    connection: u64,
    from: SocketAddr,
    /// Frames that holders have sent. Only its changes matter.
    frames: u64,
    /// It carried a link before any rival answered.
    was_first: bool,
    /// DISCs sent since the holder was last heard.
    unanswered: u8,
    /// In order of connection.
    rivals: Vec<Rival>,
    /// Who else answered the last DISC.
    contender: Option<SocketAddr>,
}

impl Route {
    fn new(connection: u64, from: SocketAddr) -> Self {
        Self {
            connection,
            from,
            frames: 0,
            was_first: false,
            unanswered: 0,
            rivals: Vec::new(),
            contender: None,
        }
    }

    fn twins(&self) -> impl Iterator<Item = &Rival> {
        let is_twin = |rival: &&Rival| rival.alternations >= ALTERNATIONS;
        self.rivals.iter().filter(is_twin)
    }

    fn has_rival(&self, connection: u64) -> bool {
        self.rivals
            .iter()
            .any(|rival| rival.connection == connection)
    }

    fn take_rival(&mut self, connection: u64) -> Option<Rival> {
        let index = self
            .rivals
            .iter()
            .position(|rival| rival.connection == connection)?;
        Some(self.rivals.remove(index))
    }

    fn add_rival(&mut self, rival: Rival) {
        debug_assert!(rival.connection != self.connection && !self.has_rival(rival.connection));
        let index = self
            .rivals
            .partition_point(|other| other.connection < rival.connection);
        self.rivals.insert(index, rival);
    }

    fn claimants(&self) -> Claimants {
        let twin = self.twins().next().map(|twin| twin.from);
        Claimants {
            connection: self.connection,
            from: self.from,
            was_first: self.was_first,
            twin,
        }
    }

    fn hear_rival(&mut self, connection: u64, from: SocketAddr) {
        let now = Instant::now();
        let newcomer = Rival {
            connection,
            from,
            answered: now,
            holder_frames: self.frames,
            alternations: 0,
        };
        let mut rival = self.take_rival(connection).unwrap_or(newcomer);
        if rival.holder_frames != self.frames {
            rival.alternations = rival.alternations.saturating_add(1);
        }
        rival.holder_frames = self.frames;
        rival.answered = now;
        self.add_rival(rival);
        self.contender = Some(from);
    }

    /// Gives the address to the next twin, in the order in which they connected.
    fn pass_on(&mut self) {
        let later = self.twins().find(|twin| twin.connection > self.connection);
        let next = later.or_else(|| self.twins().next());
        let next_connection = next.map(|twin| twin.connection);
        let Some(mut twin) = next_connection.and_then(|next| self.take_rival(next)) else {
            return;
        };

        // The two change places.
        std::mem::swap(&mut twin.connection, &mut self.connection);
        std::mem::swap(&mut twin.from, &mut self.from);
        twin.answered = Instant::now();
        self.add_rival(twin);
        self.was_first = false;
        self.unanswered = 0;
    }
}

/// Where a master's frame goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Recipients {
    All,
    /// The connections that carry a link.
    Linked,
    Only(u64),
    Nobody,
}

/// All of a master's routes. Every change to who answers to an address is published in `twins`.
#[derive(Default)]
pub(super) struct Routes {
    by_address: BTreeMap<u8, Route>,
    /// The addresses whose twins have been logged.
    reported_twins: HashSet<u8>,
    pub twins: Twins,
}

impl Routes {
    /// Where `frame` goes. A DISC is counted as unanswered until the holder is heard.
    pub fn for_sending(&mut self, frame: &Frame) -> Recipients {
        let address = frame.address();
        let Some(route) = self.by_address.get_mut(&address) else {
            // Neither a link nor a broadcast's command may reach a twin that nobody has seen yet.
            return match frame.kind() {
                FrameKind::Snrm if self.twins.is_searching() => Recipients::Nobody,
                FrameKind::Ui if self.twins.is_searching() => Recipients::Linked,
                _ => Recipients::All,
            };
        };
        if frame.kind() != FrameKind::Disc {
            return Recipients::Only(route.connection);
        }
        // A DISC begins a new link, which is the only time that the address may change hands.
        if self.twins.take_request_to_pass_on(address) {
            route.pass_on();
        }
        route.unanswered += 1;
        route.contender = None;
        if route.unanswered > MAX_UNANSWERED {
            self.by_address.remove(&address);
        }
        self.publish(address);
        Recipients::All
    }

    /// Learns from a frame, and says whether it belongs to its station's link. A twin's frames do
    /// not, and nor do those that lingered in an old connection.
    pub fn hear(&mut self, connection: u64, from: SocketAddr, frame: &Frame) -> bool {
        let address = frame.address();
        let opens_link = frame.kind() == FrameKind::Ua;
        let Some(route) = self.by_address.get_mut(&address) else {
            if opens_link {
                self.by_address
                    .insert(address, Route::new(connection, from));
                // Any such request was meant for an earlier holder.
                self.twins.take_request_to_pass_on(address);
                self.publish(address);
            }
            return opens_link || frame.kind() == FrameKind::Frmr;
        };

        if route.connection == connection {
            route.unanswered = 0;
            route.frames += 1;
            if !opens_link && route.rivals.is_empty() {
                route.was_first = true;
            }
            if let Some(rival) = route.contender.take()
                && (opens_link || route.twins().next().is_some())
            {
                self.report_twin(address, rival);
            }
            return true;
        }

        if opens_link {
            // The holder has answered this same DISC, unless it was only a probe.
            let both_answered = route.unanswered == 0 && !self.twins.is_searching();
            route.hear_rival(connection, from);
            if both_answered {
                self.report_twin(address, from);
            }
            self.publish(address);
        }
        false
    }

    fn report_twin(&mut self, address: u8, rival: SocketAddr) {
        let is_new = self.reported_twins.insert(address);
        if is_new {
            tracing::warn!(
                "two stations seem to share address {address}: the one at {rival} is ignored. Give each its own"
            );
        }
    }

    /// The connections that carry a link.
    pub fn linked(&self) -> HashSet<u64> {
        self.by_address
            .values()
            .map(|route| route.connection)
            .collect()
    }

    pub fn uses(&self, connection: u64) -> bool {
        self.by_address
            .values()
            .any(|route| route.connection == connection)
    }

    /// The addresses in use, in order, as a probe of `connection` needs them.
    pub fn candidates(&self, connection: u64) -> impl Iterator<Item = Candidate> {
        self.by_address
            .iter()
            .map(move |(address, route)| Candidate {
                address: *address,
                is_rival: route.has_rival(connection),
            })
    }

    pub fn forget_silent_rivals(&mut self) {
        for (address, route) in &mut self.by_address {
            let before = route.rivals.len();
            route
                .rivals
                .retain(|rival| rival.answered.elapsed() < RIVAL_SILENCE);
            if route.rivals.len() < before {
                self.twins.publish(*address, Some(route.claimants()));
            }
        }
    }

    /// For a connection that has closed.
    pub fn forget(&mut self, connection: u64) {
        let mut changed = Vec::new();
        for (address, route) in &mut self.by_address {
            let was_rival = route.take_rival(connection).is_some();
            if was_rival || route.connection == connection {
                changed.push(*address);
            }
        }
        self.by_address
            .retain(|_, route| route.connection != connection);
        for address in changed {
            self.publish(address);
        }
    }

    fn publish(&self, address: u8) {
        let claimants = self.by_address.get(&address).map(Route::claimants);
        self.twins.publish(address, claimants);
    }
}
