//! Which of the masters on one line is at work.
//!
//! A UART cannot sense a carrier, so the order comes from time: the worse a master's rank, the longer
//! the silence for which it waits. Every timer counts down, so that a state is the same whenever it
//! occurs, and all of them can be enumerated.

#[cfg(test)]
mod model;

use super::status::Duty;
use bitbus_link::beacon::{Beacon, BeaconKind};
use core::time::Duration;

/// The worst rank of a standby.
pub const LAST_RANK: u8 = 9;
/// The rank of a master that has one thing to do. It gives way to any other, and sends no beacon.
#[doc(hidden)]
pub const GUEST: u8 = u8::MAX;

/// A master that has rivals is never silent for longer, but for a turn's timeout.
pub(super) const BEAT: Duration = Duration::from_millis(200);
/// Long enough to hear a master that is at work.
const LISTEN: Duration = Duration::from_millis(300);
/// Rank 0 waits for this much silence, and each further rank as much again.
const SILENCE: Duration = Duration::from_secs(1);
/// Before this much silence and the allowance, no standby can have opened a link of its own.
pub(super) const FIRST_TAKEOVER: Duration = SILENCE.saturating_mul(2);
const INVITATION_PERIOD: Duration = Duration::from_secs(2);
/// How long new work is held back for a claim. Then the next invitation tries again.
const DRAIN: Duration = Duration::from_millis(1400);
/// How long a rival may go on without naming its rank, before it is left the line.
const PATIENCE: Duration = Duration::from_secs(2);

/// A frame that is no echo.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Heard {
    Beacon(Beacon),
    /// One that only a master sends.
    Order,
    /// One that may be a station's.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum State {
    /// The line is down.
    Cut {
        had_the_line: bool,
    },
    /// Nobody has been heard since the line came up.
    Listening {
        left: Duration,
    },
    StandingBy {
        left: Duration,
        is_invited: bool,
    },
    AtWork(Shift),
    /// Another is at work too. Only beacons are sent, so that they get through.
    Contested {
        calm_in: Duration,
        patience: Duration,
        beacon_in: Duration,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Shift {
    beacon_in: Duration,
    invitation_in: Duration,
    /// Each better rank is invited in its turn, so that their claims do not collide.
    next_invited: u8,
    /// Who has claimed the line, and for how much longer new work is held back.
    heir: Option<(Beacon, Duration)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Election {
    rank: u8,
    id: u32,
    /// The longest that a turn can leave the line silent.
    allowance: Duration,
    state: State,
    /// Until then, a master with no rank sends no beacon, and the wire is as the paper has it.
    has_rivals: bool,
}

impl Election {
    /// With `is_often_silent`, its polls alone do not show that it is there.
    pub fn new(rank: u8, id: u32, allowance: Duration, is_often_silent: bool) -> Self {
        let state = State::Cut {
            had_the_line: false,
        };
        let mut election = Self {
            rank,
            id,
            allowance,
            state,
            has_rivals: rank > 0 || is_often_silent,
        };
        election.set_line(true);
        election
    }

    /// `None` while the line is down.
    pub fn duty(&self) -> Option<Duty> {
        Some(match self.state {
            State::Cut { .. } => return None,
            State::Listening { .. } => Duty::Listening,
            State::StandingBy { .. } => Duty::StandingBy,
            _ if self.is_standby() => Duty::TakenOver,
            _ => Duty::AtWork,
        })
    }

    fn is_standby(&self) -> bool {
        (1..=LAST_RANK).contains(&self.rank)
    }

    /// Among other makes, a master with no rank sends no beacon until it has heard one.
    pub fn keep_quiet(&mut self) {
        self.has_rivals = self.rank > 0;
    }

    /// A standby that has never heard a good frame may have the wrong rate, and would garble the line.
    pub fn hear_noise(&mut self) {
        if matches!(self.state, State::Listening { .. }) && self.is_standby() {
            self.state = State::Listening {
                left: self.silence(),
            };
        }
    }

    pub fn may_send(&self) -> bool {
        matches!(self.state, State::AtWork(_))
    }

    pub fn is_draining(&self) -> bool {
        matches!(self.state, State::AtWork(Shift { heir: Some(_), .. }))
    }

    /// After an outage another may be at work, so even the master that had the line listens first.
    pub fn set_line(&mut self, is_up: bool) {
        let had_the_line = match self.state {
            State::Cut { had_the_line } => had_the_line,
            State::Listening { .. } | State::StandingBy { .. } => false,
            State::AtWork(_) | State::Contested { .. } => true,
        };
        self.state = match self.rank {
            _ if !is_up => State::Cut { had_the_line },
            GUEST => State::Listening { left: LISTEN },
            1.. if !had_the_line => State::Listening {
                left: self.silence(),
            },
            _ => State::Listening {
                left: LISTEN + self.allowance,
            },
        };
    }

    pub fn pass(&mut self, time: Duration) {
        let count_down = |timers: &mut [&mut Duration]| {
            timers
                .iter_mut()
                .for_each(|it| **it = it.saturating_sub(time))
        };
        match &mut self.state {
            State::Cut { .. } => {}
            // The computer was held up, and has yet to read what came meanwhile.
            State::Listening { left } | State::StandingBy { left, .. } if time > *left + BEAT => {
                *left = LISTEN + self.allowance
            }
            State::Listening { left } | State::StandingBy { left, .. } => count_down(&mut [left]),
            State::AtWork(Shift {
                beacon_in,
                invitation_in,
                heir,
                ..
            }) => {
                count_down(&mut [beacon_in, invitation_in]);
                heir.iter_mut()
                    .for_each(|(_, left)| count_down(&mut [left]));
            }
            State::Contested {
                calm_in,
                patience,
                beacon_in,
            } => count_down(&mut [calm_in, patience, beacon_in]),
        }
    }

    /// How soon [`act`](Self::act) has something to do.
    pub fn next_action(&self) -> Option<Duration> {
        match self.state {
            State::Cut { .. } => None,
            State::StandingBy {
                is_invited: true, ..
            } => Some(Duration::ZERO),
            State::Listening { left } | State::StandingBy { left, .. } => Some(left),
            State::AtWork(_) if !self.has_rivals || self.rank == GUEST => None,
            State::AtWork(Shift {
                beacon_in,
                heir: Some((_, left)),
                ..
            }) => Some(beacon_in.min(left)),
            State::AtWork(Shift { beacon_in, .. }) if self.rank == 0 => Some(beacon_in),
            State::AtWork(Shift {
                beacon_in,
                invitation_in,
                ..
            }) => Some(beacon_in.min(invitation_in)),
            State::Contested {
                calm_in, beacon_in, ..
            } => Some(calm_in.min(beacon_in)),
        }
    }

    /// A turn has begun, which shows as well as a beacon that this master is there.
    pub fn note_turn(&mut self) {
        if let State::AtWork(shift) = &mut self.state {
            shift.beacon_in = BEAT;
        }
    }

    pub fn hear(&mut self, heard: Heard) {
        let beacon = match heard {
            Heard::Beacon(beacon) if beacon.id == self.id && beacon.kind != BeaconKind::Release => {
                return;
            }
            Heard::Beacon(beacon) => Some(beacon),
            Heard::Order | Heard::Other => None,
        };
        self.has_rivals |= beacon.is_some_and(|it| it.kind != BeaconKind::Busy);
        match (&mut self.state, beacon) {
            (State::Cut { .. }, _) => {}
            (State::Listening { .. } | State::StandingBy { .. }, _) => self.overhear(beacon),
            (_, None) if heard == Heard::Other => {}
            (
                _,
                Some(Beacon {
                    kind: BeaconKind::Release,
                    ..
                }),
            ) => {}
            (
                State::AtWork(shift),
                Some(
                    claim @ Beacon {
                        kind: BeaconKind::Claim,
                        ..
                    },
                ),
            ) if claim.rank < self.rank => {
                shift.heir.get_or_insert((claim, DRAIN));
            }
            (
                _,
                Some(Beacon {
                    kind: BeaconKind::Claim,
                    ..
                }),
            ) => {}
            // The station hears none of this master's frames, so there is nothing to contest.
            (
                _,
                Some(Beacon {
                    kind: BeaconKind::Busy,
                    ..
                }),
            ) => self.stand_by(),
            _ if self.rank == GUEST => self.stand_by(),
            (_, Some(rival)) if (rival.rank, rival.id) < (self.rank, self.id) => self.stand_by(),
            (
                State::Contested {
                    patience: Duration::ZERO,
                    ..
                },
                None,
            ) => self.stand_by(),
            (
                State::Contested {
                    calm_in, patience, ..
                },
                _,
            ) => {
                *calm_in = LISTEN + self.allowance;
                *patience = if beacon.is_some() {
                    PATIENCE
                } else {
                    *patience
                };
            }
            (State::AtWork(_), _) => {
                self.state = State::Contested {
                    calm_in: LISTEN + self.allowance,
                    patience: PATIENCE,
                    beacon_in: Duration::ZERO,
                };
            }
        }
    }

    /// Called while no turn is under way, and returns what to send. With `is_idle`, no command is.
    pub fn act(&mut self, is_idle: impl FnOnce() -> bool) -> Option<Beacon> {
        let kind = match &mut self.state {
            State::StandingBy {
                is_invited: is_invited @ true,
                ..
            } => {
                *is_invited = false;
                BeaconKind::Claim
            }
            State::Listening {
                left: Duration::ZERO,
            }
            | State::StandingBy {
                left: Duration::ZERO,
                ..
            }
            | State::Contested {
                calm_in: Duration::ZERO,
                ..
            } => {
                self.begin_shift();
                return self.act(is_idle);
            }
            State::AtWork(_) if !self.has_rivals || self.rank == GUEST => return None,
            State::AtWork(shift) => {
                if let Some((heir, _)) = shift.heir.filter(|_| is_idle()) {
                    self.stand_by();
                    return Some(Beacon {
                        kind: BeaconKind::Release,
                        ..heir
                    });
                }
                shift.next_word(self.rank)?
            }
            State::Contested {
                beacon_in: beacon_in @ Duration::ZERO,
                ..
            } => {
                // Two that collide once must not do so every time.
                *beacon_in = BEAT / 4
                    + Duration::from_millis((u64::from(self.rank) * 7 + u64::from(self.id)) % 64);
                BeaconKind::Working
            }
            _ => return None,
        };
        Some(Beacon {
            kind,
            rank: self.rank,
            id: self.id,
        })
    }

    fn overhear(&mut self, beacon: Option<Beacon>) {
        self.stand_by();
        match beacon {
            Some(Beacon {
                kind: BeaconKind::Inviting(rank),
                ..
            }) if rank == self.rank => {
                self.state = State::StandingBy {
                    left: self.silence(),
                    is_invited: true,
                };
            }
            Some(Beacon {
                kind: BeaconKind::Release,
                id,
                ..
            }) if id == self.id => {
                self.begin_shift();
            }
            _ => {}
        }
    }

    fn stand_by(&mut self) {
        self.state = State::StandingBy {
            left: self.silence(),
            is_invited: false,
        };
    }

    fn begin_shift(&mut self) {
        let (beacon_in, invitation_in) = Default::default();
        self.state = State::AtWork(Shift {
            beacon_in,
            invitation_in,
            next_invited: 0,
            heir: None,
        });
    }

    fn silence(&self) -> Duration {
        SILENCE
            * (if self.rank == GUEST {
                1
            } else {
                u32::from(self.rank) + 1
            })
            + self.allowance
    }
}

impl Shift {
    fn next_word(&mut self, rank: u8) -> Option<BeaconKind> {
        self.heir.take_if(|(_, left)| left.is_zero());
        let kind = if rank > 0 && self.heir.is_none() && self.invitation_in.is_zero() {
            let invited = self.next_invited;
            (self.invitation_in, self.next_invited) = (INVITATION_PERIOD, (invited + 1) % rank);
            BeaconKind::Inviting(invited)
        } else {
            self.beacon_in.is_zero().then_some(BeaconKind::Working)?
        };
        self.beacon_in = BEAT;
        Some(kind)
    }
}
