//! What a listening line and its master tell each other of stations that share an address.
//!
//! The line knows connections, and the master knows which bench is the right one. So the line
//! reports who answers to an address, and the master can have it passed on to the next of them.

use crate::Address;
use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Who answers to one address. `bitbus-master` decides from it which bench is the right one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claimants {
    /// The connection that carries its link. No other of this line has had that number.
    pub connection: u64,
    /// Where that comes from.
    pub from: SocketAddr,
    /// It had its link before any other answered to the address.
    pub was_first: bool,
    /// Another that is proved to be alive at the same time.
    pub twin: Option<SocketAddr>,
}

#[derive(Default)]
struct Shared {
    is_searching: AtomicBool,
    /// By address. The line writes it, and the master reads it.
    claimants: Mutex<HashMap<u8, Claimants>>,
    /// The addresses whose next link the master wants to go to a twin.
    to_pass_on: Mutex<HashSet<u8>>,
}

/// What `bitbus-master` shares with its line. Clones are the same. On a line that does not listen,
/// it knows of nobody.
#[derive(Clone, Default)]
pub struct Twins(Arc<Shared>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Twins {
    /// From now on, connections that carry no link are asked whether they have an address in use.
    pub fn search(&self) {
        self.0.is_searching.store(true, Ordering::Relaxed);
    }

    /// `None` if no connection has the address.
    pub fn claimants(&self, address: Address) -> Option<Claimants> {
        lock(&self.0.claimants).get(&address.get()).copied()
    }

    /// Has the next link to this address go to its twin.
    pub fn pass_on(&self, address: Address) {
        lock(&self.0.to_pass_on).insert(address.get());
    }

    pub(super) fn is_searching(&self) -> bool {
        self.0.is_searching.load(Ordering::Relaxed)
    }

    pub(super) fn publish(&self, address: u8, claimants: Option<Claimants>) {
        match claimants {
            Some(claimants) => lock(&self.0.claimants).insert(address, claimants),
            None => lock(&self.0.claimants).remove(&address),
        };
    }

    pub(super) fn take_request_to_pass_on(&self, address: u8) -> bool {
        lock(&self.0.to_pass_on).remove(&address)
    }
}
