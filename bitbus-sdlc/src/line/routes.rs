//! Which of a listening master's connections each station is on.

use crate::{Frame, FrameKind};
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

/// DISCs that a connection may leave unanswered before another can have its address.
const MOST_UNANSWERED: u8 = 2;

struct Route {
    connection: u64,
    unanswered: u8,
    /// Who else answered the last DISC.
    rival: Option<SocketAddr>,
}

#[derive(Default)]
pub(super) struct Routes {
    by_address: BTreeMap<u8, Route>,
    reported_twins: BTreeSet<u8>,
}

impl Routes {
    /// The connection that `frame` goes to, or `None` for all.
    pub fn for_sending(&mut self, frame: &Frame) -> Option<u64> {
        let route = self.by_address.get_mut(&frame.address())?;
        if frame.kind() != FrameKind::Disc {
            return Some(route.connection);
        }
        (route.unanswered, route.rival) = (route.unanswered + 1, None);
        if route.unanswered > MOST_UNANSWERED {
            self.by_address.remove(&frame.address());
        }
        None
    }

    /// Keeps a twin's frames, and those that lingered in an old connection, out of a station's link.
    pub fn admits(&mut self, connection: u64, from: SocketAddr, frame: &Frame) -> bool {
        let (address, opens) = (frame.address(), frame.kind() == FrameKind::Ua);
        let Some(route) = self.by_address.get_mut(&address) else {
            if opens {
                self.by_address.insert(address, Route { connection, unanswered: 0, rival: None });
            }
            return opens || frame.kind() == FrameKind::Frmr;
        };
        let is_owner = route.connection == connection;
        if is_owner {
            route.unanswered = 0;
        } else if opens {
            route.rival = Some(from);
        }
        if let Some(rival) = route.rival.filter(|_| route.unanswered == 0)
            && self.reported_twins.insert(address)
        {
            tracing::warn!(
                "two stations seem to share address {address}: the one at {rival} is ignored. Give each its own"
            );
        }
        is_owner
    }

    pub fn uses(&self, connection: u64) -> bool {
        self.by_address.values().any(|route| route.connection == connection)
    }

    pub fn forget(&mut self, connection: u64) {
        self.by_address.retain(|_, route| route.connection != connection);
    }
}
