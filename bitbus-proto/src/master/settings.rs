//! The master's settings.

use super::schedule::Polling;
use crate::message::BufferSize;
use bitbus_link::link::MAX_WINDOW;
use core::time::Duration;

/// All that is fixed when an [`Engine`](super::Engine) starts.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The largest message.
    pub buffer: BufferSize,
    /// The most frames a turn, 1 to 7.
    pub window: u8,
    /// Whether task 10 is tried.
    pub extensions: bool,
    /// Unanswered turns in a row after which a station counts as silent.
    pub tries: u8,
    /// How long a station may acknowledge an order without replying before it is reset.
    pub extension_timeout: Duration,
    /// How the listed stations are polled.
    pub polling: Polling,
    /// Its place among the masters of the line, from 0. With none, it takes the line to be its own.
    pub rank: Option<u8>,
    /// Whether a station that is not listed may be of another make. It must then show that it is not.
    pub has_other_makes: bool,
    /// The source of the links' nonces, the broadcasts' ids and the id in the election.
    pub(super) seed: u32,
}

impl Settings {
    /// The defaults. `seed` tells this master's links from an earlier one's, so it should be random.
    pub fn new(seed: u32) -> Self {
        Self {
            buffer: BufferSize::default(),
            window: MAX_WINDOW,
            extensions: true,
            tries: 8,
            extension_timeout: Duration::from_secs(3),
            polling: Polling::default(),
            rank: None,
            has_other_makes: false,
            seed,
        }
    }

    /// The same with another seed, so that a simulation replays exactly.
    #[must_use]
    pub fn with_seed(self, seed: u32) -> Self {
        Self { seed, ..self }
    }

    /// The nonce for the hello of the link with this id.
    pub(super) fn nonce(&self, link: u64) -> u32 {
        // A link's checks count up from its nonce. Multiplying by 2³² over the golden ratio puts
        // the nonces far apart, so that the checks of two links do not run into each other.
        const SPREAD: u32 = 0x9e37_79b9;
        self.seed.wrapping_add((link as u32).wrapping_mul(SPREAD))
    }

    /// The seed is part of it, so that stations do not take it for one of an earlier master's.
    pub(super) fn broadcast_id(&self, count: u32) -> u64 {
        u64::from(self.seed) << 32 | u64::from(count)
    }
}
