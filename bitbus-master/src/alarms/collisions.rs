//! Signs that two stations on one pair answer to one address.
//!
//! If they answer at nearly the same moment, the master hears garbage, as it does from bad wiring.
//! If one is slower, its answers come out of turn, and those no noise can make.

use crate::{Diagnosis, LinkCounters};
use bitbus_sdlc::Address;

/// Fewer signs than this prove nothing, however few turns there were.
const MIN_SIGNS: u64 = 3;

/// What became of a station's turns in some span of time.
#[derive(Clone, Copy)]
pub(super) struct Turns {
    all: u64,
    /// Runs of garbage, of which a collision leaves more than one.
    damaged: u64,
    second_answers: u64,
}

impl Turns {
    pub fn between(before: LinkCounters, now: LinkCounters) -> Self {
        Self {
            all: now.turns.saturating_sub(before.turns),
            damaged: now.damaged.saturating_sub(before.damaged),
            second_answers: now.strays.saturating_sub(before.strays),
        }
    }

    pub fn are_garbled(self) -> bool {
        self.damaged >= self.all.max(MIN_SIGNS)
    }

    /// Enough to stop commanding the station. A few frames that came twice, or a wrong baud rate,
    /// give the same diagnosis.
    pub fn prove_twin(self, station: Address, diagnosis: Option<Diagnosis>) -> bool {
        let is_named = diagnosis == Some(Diagnosis::SharedAddress(station));
        let collides = self.are_garbled() && self.second_answers >= 2;
        (is_named && self.are_answered_twice())
            || (collides && (is_named || diagnosis == Some(Diagnosis::Noise)))
    }

    /// Enough to go on believing in a twin that has been proved.
    pub fn suggest_twin(self) -> bool {
        self.are_answered_twice() || self.damaged >= (self.all / 2).max(MIN_SIGNS)
    }

    fn are_answered_twice(self) -> bool {
        self.second_answers >= (self.all / 4).max(MIN_SIGNS)
    }
}
