//! Tests of the encodings and the link machines.

mod encodings;
mod links;

use proptest::test_runner::{Config, RngSeed};

/// Makes a property test try the same cases on every run.
fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(4149),
        failure_persistence: None,
        ..Config::default()
    }
}
