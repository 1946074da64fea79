//! Tests of the encodings, the link machines and the lines.

mod browsers;
mod capture;
mod codec;
mod keys;
mod lines;
mod opening;
mod twins;
mod urls;

use bitbus_sdlc::line::{Line, Role, open};
use proptest::test_runner::{Config, RngSeed};
use std::net::SocketAddr;
use tempfile::NamedTempFile;
use tracing::Dispatch;
use tracing::instrument::WithSubscriber;

/// A listening line, and where to reach it.
async fn listen(options: &str, role: Role) -> (Box<dyn Line>, SocketAddr) {
    let log = Log::start();
    let url = format!("tcp-listen://127.0.0.1:0{options}");
    let opening = open(&url).with_subscriber(log.dispatch.clone());
    let mut line = opening.await.unwrap();
    line.attach(role);

    let text = log.text();
    let (_, place) = text.split_once("listening at tcp://").unwrap();
    (line, place.trim().parse().unwrap())
}

/// Collects what is logged through its `dispatch`.
struct Log {
    file: NamedTempFile,
    dispatch: Dispatch,
}

impl Log {
    fn start() -> Self {
        // While there is only one subscriber, tracing takes any thread's default for everyone's.
        let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry());
        let file = NamedTempFile::new().unwrap();
        let subscriber = tracing_subscriber::fmt().with_writer(file.reopen().unwrap());
        let dispatch = Dispatch::new(subscriber.finish());
        Self { file, dispatch }
    }

    fn text(&self) -> String {
        std::fs::read_to_string(self.file.path()).unwrap()
    }
}

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(4149),
        failure_persistence: None,
        ..Config::default()
    }
}
