//! Which of a listening master's connections each station is on, and who else answers for it.

use crate::line::twins::{Claimants, Twins};
use crate::{Frame, FrameKind};
use std::collections::{BTreeMap, BTreeSet};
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
    from: SocketAddr,
    answered: Instant,
    /// The holder's count of frames at that time.
    holder_frames: u64,
    alternations: u8,
}

struct Route {
    connection: u64,
    from: SocketAddr,
    frames: u64,
    was_first: bool,
    unanswered: u8,
    /// By connection.
    rivals: BTreeMap<u64, Rival>,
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
            rivals: BTreeMap::new(),
            contender: None,
        }
    }

    fn twins(&self) -> impl Iterator<Item = (&u64, &Rival)> {
        self.rivals
            .iter()
            .filter(|(_, rival)| rival.alternations >= ALTERNATIONS)
    }

    fn claimants(&self) -> Claimants {
        let twin = self.twins().next().map(|(_, twin)| twin.from);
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
            from,
            answered: now,
            holder_frames: self.frames,
            alternations: 0,
        };
        let rival = self.rivals.entry(connection).or_insert(newcomer);
        if rival.holder_frames != self.frames {
            rival.alternations = rival.alternations.saturating_add(1);
        }
        rival.holder_frames = self.frames;
        rival.answered = now;
        self.contender = Some(from);
    }

    /// Twins take turns in the order in which they connected.
    fn pass_on(&mut self) {
        let later = self
            .twins()
            .find(|(connection, _)| **connection > self.connection);
        let Some((&next, _)) = later.or_else(|| self.twins().next()) else {
            return;
        };
        let Some(mut twin) = self.rivals.remove(&next) else {
            return;
        };
        std::mem::swap(&mut twin.from, &mut self.from);
        twin.answered = Instant::now();
        self.rivals.insert(self.connection, twin);
        self.was_first = false;
        self.connection = next;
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

#[derive(Default)]
pub(super) struct Routes {
    by_address: BTreeMap<u8, Route>,
    reported_twins: BTreeSet<u8>,
    pub twins: Twins,
}

impl Routes {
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

    /// Keeps a twin's frames, and those that lingered in an old connection, out of a station's link.
    pub fn admits(&mut self, connection: u64, from: SocketAddr, frame: &Frame) -> bool {
        let address = frame.address();
        let opens = frame.kind() == FrameKind::Ua;
        let Some(route) = self.by_address.get_mut(&address) else {
            if opens {
                self.by_address
                    .insert(address, Route::new(connection, from));
                // It was meant for an earlier holder.
                self.twins.take_request_to_pass_on(address);
                self.publish(address);
            }
            return opens || frame.kind() == FrameKind::Frmr;
        };
        let is_holder = route.connection == connection;
        if is_holder {
            route.unanswered = 0;
            route.frames += 1;
            route.was_first |= !opens && route.rivals.is_empty();
            if let Some(rival) = route.contender.take()
                && (opens || route.twins().next().is_some())
                && self.reported_twins.insert(address)
            {
                report_twin(address, rival);
            }
        } else if opens {
            // The holder has answered this same DISC, unless it was only a probe.
            let both_answered = route.unanswered == 0 && !self.twins.is_searching();
            route.hear_rival(connection, from);
            if both_answered && self.reported_twins.insert(address) {
                report_twin(address, from);
            }
            self.publish(address);
        }
        is_holder
    }

    /// The connections that carry a link.
    pub fn linked(&self) -> BTreeSet<u64> {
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

    /// The addresses in use, in order, and for each whether `connection` has answered to it too.
    pub fn addresses(&self, connection: u64) -> impl Iterator<Item = (u8, bool)> {
        let routes = self.by_address.iter();
        routes.map(move |(address, route)| (*address, route.rivals.contains_key(&connection)))
    }

    pub fn forget_silent_rivals(&mut self) {
        for (address, route) in &mut self.by_address {
            let before = route.rivals.len();
            route
                .rivals
                .retain(|_, rival| rival.answered.elapsed() < RIVAL_SILENCE);
            if route.rivals.len() < before {
                self.twins.publish(*address, Some(route.claimants()));
            }
        }
    }

    pub fn forget(&mut self, connection: u64) {
        let mut changed = Vec::new();
        for (address, route) in &mut self.by_address {
            if route.rivals.remove(&connection).is_some() || route.connection == connection {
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
        self.twins
            .publish(address, self.by_address.get(&address).map(Route::claimants));
    }
}

fn report_twin(address: u8, rival: SocketAddr) {
    tracing::warn!(
        "two stations seem to share address {address}: the one at {rival} is ignored. Give each its own"
    );
}
