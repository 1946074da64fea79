//! What the tests share.
//!
//! - [`Lab`]: a scratch directory in which the program runs, and [`Process`]: one that goes on.
//! - [`Service`]: a master's HTTP API.
//! - [`Oven`]: a station with points and handlers, inside the test.
//! - [`Cable`], [`Relay`] and [`Receiver`]: a serial line, a TCP path that can stall, a web hook.
//! - `ports`: how tests get their ports.

mod lab;
mod oven;
mod ports;
mod process;
mod pty;
mod receiver;
mod relay;
mod service;

pub use lab::{Lab, Ran, Simulator, output_of};
pub use oven::{Oven, oven_and_master};
pub use ports::{LISTEN, address_of, connect_to, listener, reserved_line, reserved_port};
pub use process::Process;
pub use pty::{Cable, open_terminal};
pub use receiver::Receiver;
pub use relay::{Relay, Traffic};
pub use service::{Response, Service, TOKEN};

use std::time::{Duration, Instant};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_bitbus");
pub const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
/// The tutorial's bench.
pub const EXAMPLE_STATION: &str = include_str!("../../../../examples/station.toml");
/// The user and the group that own nothing.
pub const NOBODY: u32 = 65_534;

/// Waits until `condition` holds. Other processes run on the real clock, so it can only poll.
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "never happened: {what}"
        );
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn assert_contains(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in: {text}");
}

/// Random bytes, which are the same for the same count.
pub fn bytes(count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(count as u64).fill(&mut bytes);
    bytes
}

/// `text` as Windows saves "Unicode".
pub fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// A program that `.ci/run` installs from PyPI.
pub fn python_tool(name: &str) -> String {
    format!("{REPOSITORY}/target/python/bin/{name}")
}
