//! Tests of the encodings, the link machines and the lines.

mod capture;
mod encodings;
mod lines;
mod links;
mod opening;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(4149), failure_persistence: None, ..Config::default() }
}
