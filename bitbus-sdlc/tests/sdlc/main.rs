//! Tests of the encodings, the link machines and the lines.

mod browsers;
mod capture;
mod codec;
mod keys;
mod lines;
mod opening;
mod twins;

use bitbus_sdlc::line::{Line, Role, open};
use proptest::test_runner::{Config, RngSeed};
use std::net::{SocketAddr, TcpListener};

/// A listening line, and where to reach it.
async fn listen(options: &str, role: Role) -> (Box<dyn Line>, SocketAddr) {
    loop {
        let place = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        if let Ok(mut line) = open(&format!("tcp-listen://{place}{options}")).await {
            line.attach(role);
            return (line, place);
        }
    }
}

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(4149),
        failure_persistence: None,
        ..Config::default()
    }
}
