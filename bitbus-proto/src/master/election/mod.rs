//! Which of the masters on one line is at work.
//!
//! A UART cannot sense a carrier, so the order comes from time: the worse a master's rank, the longer
//! the silence for which it waits before it takes the line. The master at work is never silent for
//! long, since it sends a *beacon* whenever it has begun no turn for a [`BEAT`].
//!
//! # States
//!
//! | State | Goes to | When |
//! | --- | --- | --- |
//! | `Listening` | `StandingBy` | it hears any frame |
//! | `Listening`, `StandingBy` | `AtWork` | its silence has passed, or the line is released to it |
//! | `AtWork` | `StandingBy` | it releases the line, or hears a better master |
//! | `AtWork` | `Contested` | it hears another master that is not known to be better |
//! | `Contested` | `AtWork` | the other has fallen silent |
//! | `Contested` | `StandingBy` | the other is better, or never names its rank |
//! | any | `LineDown`, and later `Listening` | the line stops working |
//!
//! # The main master dies and comes back
//!
//! 1. Rank 0 is at work, and rank 1 stands by. Each frame restarts rank 1's wait.
//! 2. Rank 0 dies. After 2 s of silence rank 1 takes over.
//! 3. Rank 0 starts again, hears rank 1, and stands by.
//! 4. Every 2 s rank 1 sends `Inviting(0)`, and pauses. Rank 0 answers `Claim`.
//! 5. Rank 1 *drains*: it starts nothing new, and finishes the commands under way.
//! 6. Rank 1 sends `Release` and stands by, and rank 0 is at work.
//!
//! Every timer counts down, and none holds a time of day. So a state is the same whenever it occurs,
//! and the test in `model.rs` can enumerate them all.

#[cfg(test)]
mod model;

use super::status::Duty;
use bitbus_link::beacon::{Beacon, BeaconKind};
use core::time::Duration;

/// The worst rank of a standby.
pub const LAST_RANK: u8 = 9;
/// The rank of a master that has one thing to do. It gives way to any other, and sends no beacon.
///
/// `bitbus-master` needs it to start a guest.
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
const MAX_DRAIN: Duration = Duration::from_millis(1400);
/// How long a rival may go on without naming its rank, before it is left the line.
const MAX_ANONYMOUS: Duration = Duration::from_secs(2);

/// A frame that is no echo.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Heard {
    Beacon(Beacon),
    /// One that only a master sends.
    Order,
    /// One that may be a station's.
    Other,
}

#[derive(Clone, Copy)]
#[cfg_attr(test, derive(PartialEq, Eq, Hash))]
enum State {
    LineDown {
        had_the_line: bool,
    },
    /// Nobody has been heard since the line came up.
    Listening {
        take_over_in: Duration,
    },
    StandingBy {
        take_over_in: Duration,
        /// The last frame was an invitation to this rank, so a claim is due.
        is_invited: bool,
    },
    AtWork(Tenure),
    /// Another is at work too. Only beacons are sent, so that they get through.
    Contested(Contest),
}

/// The timers of the master at work.
#[derive(Clone, Copy, Default)]
#[cfg_attr(test, derive(PartialEq, Eq, Hash))]
struct Tenure {
    beacon_in: Duration,
    invitation_in: Duration,
    /// The better ranks are invited one after another, so that their claims do not collide.
    next_invited: u8,
    drain: Option<Drain>,
}

/// A better master has claimed the line, and gets it once no command is under way.
#[derive(Clone, Copy)]
#[cfg_attr(test, derive(PartialEq, Eq, Hash))]
struct Drain {
    claim: Beacon,
    give_up_in: Duration,
}

/// The timers of a master that has met another.
#[derive(Clone, Copy)]
#[cfg_attr(test, derive(PartialEq, Eq, Hash))]
struct Contest {
    /// It goes back to work if the other is silent for this much longer.
    resume_in: Duration,
    /// It stands by if the other goes on for this much longer with no beacon.
    yield_in: Duration,
    beacon_in: Duration,
}

/// One master's part in the election.
#[cfg_attr(test, derive(Clone, PartialEq, Eq, Hash))]
pub(super) struct Election {
    rank: u8,
    /// Random. The lower wins between equal ranks.
    id: u32,
    /// The longest that a turn can leave the line silent.
    allowance: Duration,
    state: State,
    /// Until it has, a master of rank 0 sends no beacon, and the wire is as the paper has it.
    has_rivals: bool,
}

impl Election {
    /// With `is_often_silent`, its polls alone do not show that it is there.
    pub fn new(rank: u8, id: u32, allowance: Duration, is_often_silent: bool) -> Self {
        let mut election = Self {
            rank,
            id,
            allowance,
            state: State::LineDown {
                had_the_line: false,
            },
            has_rivals: rank > 0 || is_often_silent,
        };
        election.line_up();
        election
    }

    /// `None` while the line is down.
    pub fn duty(&self) -> Option<Duty> {
        match self.state {
            State::LineDown { .. } => None,
            State::Listening { .. } => Some(Duty::Listening),
            State::StandingBy { .. } => Some(Duty::StandingBy),
            State::AtWork(_) | State::Contested(_) if self.is_standby() => Some(Duty::TakenOver),
            State::AtWork(_) | State::Contested(_) => Some(Duty::AtWork),
        }
    }

    /// Whether it may begin turns.
    pub fn may_send(&self) -> bool {
        matches!(self.state, State::AtWork(_))
    }

    pub fn is_draining(&self) -> bool {
        matches!(self.state, State::AtWork(Tenure { drain: Some(_), .. }))
    }

    /// Among other makes, a master of rank 0 sends no beacon until it has heard one.
    pub fn keep_quiet(&mut self) {
        self.has_rivals = self.rank > 0;
    }

    pub fn line_down(&mut self) {
        self.state = State::LineDown {
            had_the_line: self.had_the_line(),
        };
    }

    /// After an outage another may be at work, so even the master that had the line listens first.
    pub fn line_up(&mut self) {
        let take_over_in = if self.rank == GUEST {
            LISTEN
        } else if self.rank == 0 || self.had_the_line() {
            self.listening_time()
        } else {
            self.silence()
        };
        self.state = State::Listening { take_over_in };
    }

    /// Counts the timers down.
    pub fn pass(&mut self, time: Duration) {
        let listening_time = self.listening_time();
        let count_down = |timer: &mut Duration| *timer = timer.saturating_sub(time);
        match &mut self.state {
            State::LineDown { .. } => {}
            State::Listening { take_over_in } | State::StandingBy { take_over_in, .. } => {
                if time > *take_over_in + BEAT {
                    // The computer was held up, and has yet to read what came meanwhile.
                    *take_over_in = listening_time;
                } else {
                    count_down(take_over_in);
                }
            }
            State::AtWork(tenure) => {
                count_down(&mut tenure.beacon_in);
                count_down(&mut tenure.invitation_in);
                if let Some(drain) = &mut tenure.drain {
                    count_down(&mut drain.give_up_in);
                }
            }
            State::Contested(contest) => {
                count_down(&mut contest.resume_in);
                count_down(&mut contest.yield_in);
                count_down(&mut contest.beacon_in);
            }
        }
    }

    /// A turn has begun, which shows as well as a beacon that this master is there.
    pub fn note_turn(&mut self) {
        if let State::AtWork(tenure) = &mut self.state {
            tenure.beacon_in = BEAT;
        }
    }

    /// A standby that has never heard a good frame may have the wrong rate, and would garble the
    /// line. So for it, damaged frames are not silence.
    pub fn hear_noise(&mut self) {
        if matches!(self.state, State::Listening { .. }) && self.is_standby() {
            self.state = State::Listening {
                take_over_in: self.silence(),
            };
        }
    }

    pub fn hear(&mut self, heard: Heard) {
        if let Heard::Beacon(beacon) = heard {
            // A release has the id of the master that gets the line. Any other with this id is an echo.
            if beacon.id == self.id && beacon.kind != BeaconKind::Release {
                return;
            }
            if beacon.kind != BeaconKind::Busy {
                self.has_rivals = true;
            }
        }

        match (self.state, heard) {
            (State::LineDown { .. }, _) => {}
            (State::Listening { .. } | State::StandingBy { .. }, _) => self.overhear(heard),
            (_, Heard::Beacon(beacon)) => self.hear_beacon_at_work(beacon),
            (_, Heard::Order) => self.meet_rival(None),
            (_, Heard::Other) => {}
        }
    }

    /// How soon [`act`](Self::act) has something to do.
    pub fn next_action(&self) -> Option<Duration> {
        match self.state {
            State::LineDown { .. } => None,
            State::StandingBy {
                is_invited: true, ..
            } => Some(Duration::ZERO),
            State::Listening { take_over_in } | State::StandingBy { take_over_in, .. } => {
                Some(take_over_in)
            }
            State::AtWork(_) if !self.sends_beacons() => None,
            State::AtWork(tenure) => Some(tenure.next_action(self.rank)),
            State::Contested(contest) => Some(contest.resume_in.min(contest.beacon_in)),
        }
    }

    /// Does what is due, and returns what to send. It is called only between turns. With
    /// `is_drained`, no command is under way either.
    pub fn act(&mut self, is_drained: bool) -> Option<Beacon> {
        if self.has_waited_out_silence() {
            self.begin_work();
        }

        let sends_beacons = self.sends_beacons();
        let kind = match &mut self.state {
            State::StandingBy { is_invited, .. } if *is_invited => {
                *is_invited = false;
                BeaconKind::Claim
            }
            State::AtWork(tenure) if sends_beacons => {
                if is_drained && let Some(Drain { claim, .. }) = tenure.drain {
                    self.stand_by();
                    return Some(Beacon {
                        kind: BeaconKind::Release,
                        ..claim
                    });
                }
                tenure.next_beacon(self.rank)?
            }
            State::Contested(contest) if contest.beacon_in.is_zero() => {
                // Each master has its own period, so two that collide once do not do so every time.
                let jitter_millis = (u64::from(self.rank) * 7 + u64::from(self.id)) % 64;
                contest.beacon_in = BEAT / 4 + Duration::from_millis(jitter_millis);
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

    /// Takes a frame while another master has the line, or may have.
    fn overhear(&mut self, heard: Heard) {
        let Heard::Beacon(beacon) = heard else {
            self.stand_by();
            return;
        };
        if beacon.kind == BeaconKind::Release && beacon.id == self.id {
            self.begin_work();
            return;
        }
        self.state = State::StandingBy {
            take_over_in: self.silence(),
            is_invited: beacon.kind == BeaconKind::Inviting(self.rank),
        };
    }

    /// Takes another's beacon while this master has the line, contested or not.
    fn hear_beacon_at_work(&mut self, beacon: Beacon) {
        match beacon.kind {
            BeaconKind::Working | BeaconKind::Inviting(_) => self.meet_rival(Some(beacon)),
            BeaconKind::Claim => {
                if let State::AtWork(tenure) = &mut self.state
                    && beacon.rank < self.rank
                {
                    tenure.drain.get_or_insert(Drain {
                        claim: beacon,
                        give_up_in: MAX_DRAIN,
                    });
                }
            }
            BeaconKind::Release => {}
            // The station hears none of this master's frames, so there is nothing to contest.
            BeaconKind::Busy => self.stand_by(),
        }
    }

    /// Another master is at work too. Its rank is known if what was heard is its `beacon`.
    fn meet_rival(&mut self, beacon: Option<Beacon>) {
        let is_better = beacon.is_some_and(|rival| (rival.rank, rival.id) < (self.rank, self.id));
        if is_better || self.rank == GUEST {
            self.stand_by();
            return;
        }

        let resume_in = self.listening_time();
        let State::Contested(contest) = &mut self.state else {
            self.state = State::Contested(Contest {
                resume_in,
                yield_in: MAX_ANONYMOUS,
                beacon_in: Duration::ZERO,
            });
            return;
        };
        contest.resume_in = resume_in;
        if beacon.is_some() {
            // It is worse and takes part in the election, so it will yield.
            contest.yield_in = MAX_ANONYMOUS;
        } else if contest.yield_in.is_zero() {
            self.stand_by();
        }
    }

    fn stand_by(&mut self) {
        self.state = State::StandingBy {
            take_over_in: self.silence(),
            is_invited: false,
        };
    }

    fn begin_work(&mut self) {
        self.state = State::AtWork(Tenure::default());
    }

    fn has_waited_out_silence(&self) -> bool {
        match self.state {
            State::Listening { take_over_in } => take_over_in.is_zero(),
            State::StandingBy {
                take_over_in,
                is_invited,
            } => take_over_in.is_zero() && !is_invited,
            State::Contested(contest) => contest.resume_in.is_zero(),
            State::LineDown { .. } | State::AtWork(_) => false,
        }
    }

    /// Whether it has the line, or had it when the line went down.
    fn had_the_line(&self) -> bool {
        match self.state {
            State::LineDown { had_the_line } => had_the_line,
            State::Listening { .. } | State::StandingBy { .. } => false,
            State::AtWork(_) | State::Contested(_) => true,
        }
    }

    fn is_standby(&self) -> bool {
        (1..=LAST_RANK).contains(&self.rank)
    }

    fn sends_beacons(&self) -> bool {
        self.has_rivals && self.rank != GUEST
    }

    /// The silence which shows that no other master is at work.
    fn listening_time(&self) -> Duration {
        LISTEN + self.allowance
    }

    /// The silence which shows that no better standby is going to take over either.
    fn silence(&self) -> Duration {
        let steps = match self.rank {
            GUEST => 1,
            rank => u32::from(rank) + 1,
        };
        SILENCE * steps + self.allowance
    }
}

impl Tenure {
    fn next_action(&self, rank: u8) -> Duration {
        match self.drain {
            Some(drain) => self.beacon_in.min(drain.give_up_in),
            // There is no better rank to invite.
            None if rank == 0 => self.beacon_in,
            None => self.beacon_in.min(self.invitation_in),
        }
    }

    /// The beacon that is due from a master of this rank, if any is.
    fn next_beacon(&mut self, rank: u8) -> Option<BeaconKind> {
        if self.drain.is_some_and(|drain| drain.give_up_in.is_zero()) {
            self.drain = None;
        }

        let kind = if rank > 0 && self.drain.is_none() && self.invitation_in.is_zero() {
            let invited = self.next_invited;
            debug_assert!(invited < rank);
            self.next_invited = (invited + 1) % rank;
            self.invitation_in = INVITATION_PERIOD;
            BeaconKind::Inviting(invited)
        } else if self.beacon_in.is_zero() {
            BeaconKind::Working
        } else {
            return None;
        };
        self.beacon_in = BEAT;
        Some(kind)
    }
}
