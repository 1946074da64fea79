use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};

#[derive(Default)]
struct Valve {
    /// Writes that may still pass. `None` lets all through.
    allowance: Option<usize>,
    holding: bool,
    passed: Vec<u8>,
    /// All that has gone to the far end.
    onward: Vec<u8>,
    writes: usize,
}

/// A TCP path on loopback that can stall.
pub struct Relay {
    pub line: String,
    valve: Arc<(Mutex<Valve>, Condvar)>,
}

impl Relay {
    pub fn to(line: &str) -> Self {
        let target = line.split_once("//").unwrap().1.to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            line: format!("tcp://{}", listener.local_addr().unwrap()),
            valve: Arc::default(),
        };
        let valve = relay.valve.clone();
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(&target) else {
                    continue;
                };
                for (from, to, is_onward) in [
                    (near.try_clone().unwrap(), far.try_clone().unwrap(), true),
                    (far, near, false),
                ] {
                    let valve = valve.clone();
                    std::thread::spawn(move || carry(from, to, is_onward, &valve));
                }
            }
        });
        relay
    }

    /// Stalls after this many more writes, or with `None` flows again.
    pub fn allow(&self, writes: Option<usize>) {
        let mut valve = self.valve.0.lock().unwrap();
        (valve.allowance, valve.holding) = (writes, false);
        self.valve.1.notify_all();
    }

    pub fn is_holding(&self) -> bool {
        self.valve.0.lock().unwrap().holding
    }

    pub fn sent_onward(&self) -> Vec<u8> {
        self.valve.0.lock().unwrap().onward.clone()
    }

    /// The writes and the bytes that have passed since the last look.
    pub fn take(&self) -> (usize, Vec<u8>) {
        let mut valve = self.valve.0.lock().unwrap();
        (
            std::mem::take(&mut valve.writes),
            std::mem::take(&mut valve.passed),
        )
    }
}

fn carry(
    mut from: TcpStream,
    mut to: TcpStream,
    is_onward: bool,
    (valve, changed): &(Mutex<Valve>, Condvar),
) {
    let mut buffer = [0; 4096];
    let _ = to.set_nodelay(true);
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let stalled = |valve: &mut Valve| {
            valve.holding = valve.allowance == Some(0);
            valve.holding
        };
        let mut valve = changed.wait_while(valve.lock().unwrap(), stalled).unwrap();
        valve.allowance = valve.allowance.map(|left| left - 1);
        valve.writes += 1;
        valve.passed.extend(&buffer[..count]);
        valve
            .onward
            .extend(buffer[..count].iter().filter(|_| is_onward));
        drop(valve);
        if to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
