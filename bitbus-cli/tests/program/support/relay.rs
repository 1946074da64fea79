//! A TCP path on loopback that can stall, and that records what passes.

use super::{address_of, listener};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

/// What has passed in both directions.
#[derive(Default)]
pub struct Traffic {
    pub writes: usize,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
struct State {
    /// Writes that may still pass. `None` lets all through.
    allowance: Option<usize>,
    /// A write is waiting for the allowance to grow.
    is_holding: bool,
    /// Since it was last taken.
    traffic: Traffic,
    /// All that has gone to the far end.
    onward: Vec<u8>,
}

#[derive(Default)]
struct Valve {
    state: Mutex<State>,
    opened: Condvar,
}

#[derive(PartialEq)]
enum Direction {
    Onward,
    Back,
}

pub struct Relay {
    /// The URL that connects through it.
    pub line: String,
    valve: Arc<Valve>,
}

impl Relay {
    pub fn to(line: &str) -> Self {
        let far_address = address_of(line).to_owned();
        let (listener, address) = listener();
        let valve = Arc::<Valve>::default();
        let shared = valve.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                if let Ok(far) = TcpStream::connect(&far_address) {
                    start_carrying(&near, &far, Direction::Onward, shared.clone());
                    start_carrying(&far, &near, Direction::Back, shared.clone());
                }
            }
        });
        Self {
            line: format!("tcp://{address}"),
            valve,
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.valve.state.lock().unwrap()
    }

    /// Stalls after this many more writes, or with `None` flows again.
    pub fn allow(&self, writes: Option<usize>) {
        let mut state = self.state();
        state.allowance = writes;
        state.is_holding = false;
        self.valve.opened.notify_all();
    }

    pub fn is_holding(&self) -> bool {
        self.state().is_holding
    }

    pub fn sent_onward(&self) -> Vec<u8> {
        self.state().onward.clone()
    }

    /// What has passed since the last call.
    pub fn take(&self) -> Traffic {
        std::mem::take(&mut self.state().traffic)
    }
}

fn start_carrying(from: &TcpStream, to: &TcpStream, direction: Direction, valve: Arc<Valve>) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    std::thread::spawn(move || {
        let _ = to.set_nodelay(true);
        let mut buffer = [0; 4096];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            valve.pass(&buffer[..count], &direction);
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}

impl Valve {
    /// Waits until one more write is allowed, and records it.
    fn pass(&self, bytes: &[u8], direction: &Direction) {
        let mut state = self.state.lock().unwrap();
        while state.allowance == Some(0) {
            state.is_holding = true;
            state = self.opened.wait(state).unwrap();
        }
        state.is_holding = false;
        state.allowance = state.allowance.map(|left| left - 1);

        state.traffic.writes += 1;
        state.traffic.bytes.extend(bytes);
        if *direction == Direction::Onward {
            state.onward.extend(bytes);
        }
    }
}
