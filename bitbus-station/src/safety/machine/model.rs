//! Every state that the machine of one switch can reach, judged from the instrument's side.
//!
//! The world may do anything at any time: heat and cool the cell, write, stop, reset, use the
//! supply's panel, and kill the station. Writes land in any order, or fail, and their outcomes come
//! back in any order too. Only a write that is withdrawn before it lands is sure not to.

use super::action::{Action, Author, Now, Outcome, WriteId};
use super::guard::{Guard, ResetTarget};
use super::kept::Kept;
use super::output::{Output, PROOF_TIME, Proof};
use super::plan::Plan;
use super::run::Start;
use super::safe_state::Trigger;
use super::saving::Disk;
use super::testing::{self, OUTPUT, TEMPERATURE};
use bitbus_core::points::{Datum, TripState};
use std::collections::{HashSet, VecDeque};

/// Writes that may be under way before the world stops adding any.
const MAX_FLIGHTS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Queued,
    /// It was withdrawn, and cannot land.
    Dropped,
    /// It was withdrawn just too late.
    Escaped,
    Landed,
}

/// A write on its way to the supply, or its answer on the way back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Flight {
    number: usize,
    is_on: bool,
    stage: Stage,
    /// The supply has been switched at its panel since this landed.
    is_undone_at_panel: bool,
}

#[derive(Clone, Copy, Debug)]
enum Event {
    Heat,
    Cool,
    Write(bool),
    Stop,
    Reset,
    Panel(bool),
    Sample,
    Wait,
    Kill,
    Land(usize),
    /// The withdrawal of this write comes too late.
    Escape(usize),
    Answer(usize),
    Lose(usize),
}

#[derive(Clone)]
struct World {
    guard: Guard,
    now: Now,
    flights: Vec<Flight>,
    is_on: bool,
    is_hot: bool,
    /// The panel has switched it on, and no sample has shown that yet.
    has_unseen_change: bool,
    /// The last that an operator or safety asked for was "on".
    is_on_wanted: bool,
    history: Vec<Event>,
}

impl World {
    fn new(plan: &Plan) -> Self {
        let now = testing::now();
        let mut world = Self {
            guard: Guard::start(plan, &Start::default(), now),
            now,
            flights: Vec::new(),
            is_on: false,
            is_hot: false,
            has_unseen_change: false,
            is_on_wanted: false,
            history: Vec::new(),
        };
        world.settle();
        world
    }

    fn events(&self) -> Vec<Event> {
        let mut events = vec![
            Event::Heat,
            Event::Cool,
            Event::Reset,
            Event::Sample,
            Event::Kill,
        ];
        events.push(Event::Panel(!self.is_on));
        if self.flights.len() < MAX_FLIGHTS {
            events.extend([Event::Write(true), Event::Write(false), Event::Stop]);
        }
        if self.output().lacks_proof() && self.flights.len() <= MAX_FLIGHTS {
            events.push(Event::Wait);
        }
        for (place, flight) in self.flights.iter().enumerate() {
            events.extend(match flight.stage {
                Stage::Queued | Stage::Escaped => [Event::Land(place), Event::Lose(place)],
                Stage::Dropped => [Event::Escape(place), Event::Lose(place)],
                Stage::Landed => [Event::Answer(place), Event::Lose(place)],
            });
        }
        events
    }

    fn output(&self) -> &Output {
        self.guard.output(OUTPUT)
    }

    fn is_tripped(&self) -> bool {
        self.guard.report().tripped().is_some()
    }

    #[track_caller]
    fn check(&self, holds: bool, promise: &str) {
        assert!(holds, "{promise}: {:?}", self.history);
    }

    fn apply(&mut self, event: Event, plan: &Plan) {
        self.history.push(event);
        let was_tripped = self.is_tripped();
        match event {
            Event::Heat | Event::Cool => {
                self.is_hot = matches!(event, Event::Heat);
                let degrees = if self.is_hot { 90.0 } else { 20.0 };
                self.guard
                    .observe(TEMPERATURE, &Ok(degrees.into()), self.now);
                self.is_on_wanted &= !self.is_hot;
                self.check(
                    self.is_tripped() == (was_tripped || self.is_hot),
                    "heat alone trips",
                );
            }
            Event::Write(is_on) => self.write(is_on),
            Event::Stop => {
                self.guard
                    .enter_safe_state(Trigger::Master, "stop", self.now);
                self.is_on_wanted = false;
            }
            Event::Reset => {
                let outcome = self.guard.reset(ResetTarget::Interlock(0), self.now);
                if outcome.is_ok() && was_tripped {
                    self.check(!self.is_hot, "no reset while it is hot");
                    self.check(self.is_surely_off(), "no reset while the supply may be on");
                }
            }
            Event::Panel(is_on) => {
                self.is_on = is_on;
                self.has_unseen_change = is_on;
                for flight in &mut self.flights {
                    flight.is_undone_at_panel = flight.stage == Stage::Landed && is_on;
                }
            }
            Event::Sample => {
                self.guard.observe(OUTPUT, &Ok(self.is_on.into()), self.now);
                // A try that is under way will still bring its older answer.
                self.has_unseen_change &= self.flights.iter().any(|each| each.is_undone_at_panel);
            }
            Event::Wait => self.now.instant += PROOF_TIME,
            Event::Kill => self.restart(plan),
            Event::Land(place) => {
                self.is_on = self.flights[place].is_on;
                self.has_unseen_change &= self.is_on;
                self.flights[place].stage = Stage::Landed;
            }
            Event::Escape(place) => self.flights[place].stage = Stage::Escaped,
            Event::Answer(place) => {
                self.finish(place, &Outcome::Held(self.flights[place].is_on.into()));
            }
            Event::Lose(place) if self.flights[place].stage == Stage::Landed => {
                self.finish(place, &Outcome::Unknown("silence".into()));
            }
            Event::Lose(place) => self.finish(place, &Outcome::NeverSent("unplugged".into())),
        }
        self.settle();
        let is_ended_by_a_person = matches!(event, Event::Reset);
        self.check(
            self.is_tripped() || !was_tripped || is_ended_by_a_person,
            "only a reset ends it",
        );
        self.check_indication(event);
    }

    fn write(&mut self, is_on: bool) {
        let as_of = self.guard.safe_state().count();
        if let Ok(id) =
            self.guard
                .begin_write(OUTPUT, &is_on.into(), Author::Operator, as_of, self.now)
        {
            self.check(!is_on || !self.is_tripped(), "a trip refuses \"on\"");
            self.is_on_wanted = is_on;
            self.take_off(id, is_on);
        }
    }

    fn take_off(&mut self, id: WriteId, is_on: bool) {
        let stage = Stage::Queued;
        self.flights.push(Flight {
            number: id.number,
            is_on,
            stage,
            is_undone_at_panel: false,
        });
    }

    fn finish(&mut self, place: usize, outcome: &Outcome) {
        let number = self.flights.remove(place).number;
        self.guard.finish_write(
            WriteId {
                point: OUTPUT,
                number,
            },
            outcome,
            self.now,
        );
    }

    fn restart(&mut self, plan: &Plan) {
        let saved = self.guard.saved(self.now);
        let start = Start {
            saved,
            boot: self.history.len().to_string(),
            ..Start::default()
        };
        self.guard = Guard::start(plan, &start, self.now);
        self.flights.clear();
    }

    fn settle(&mut self) {
        self.guard.advance(self.now);
        for action in self.guard.take_actions() {
            match action {
                Action::Write {
                    id,
                    value,
                    is_urgent,
                } => {
                    let is_on = value == Datum::from(true);
                    self.check(!(is_on && is_urgent), "safety never switches on");
                    self.check(
                        !is_on || self.is_on_wanted,
                        "a restore obeys what was last asked for",
                    );
                    self.check(!is_on || !self.is_hot, "a restore waits for a cool sample");
                    self.take_off(id, is_on);
                }
                Action::Withdraw(id) => {
                    for flight in &mut self.flights {
                        if flight.number == id.number && flight.stage == Stage::Queued {
                            flight.stage = Stage::Dropped;
                        }
                    }
                }
                Action::Log(..) => {}
            }
        }
        self.guard.note_disk(Disk::NONE);
    }

    /// It is off and stays so, as far as the station could know.
    fn is_surely_off(&self) -> bool {
        let may_land = |flight: &Flight| flight.is_on && flight.stage != Stage::Landed;
        (!self.is_on || self.has_unseen_change) && !self.flights.iter().any(may_land)
    }

    fn check_indication(&self, event: Event) {
        if !self.is_tripped() {
            return;
        }
        let is_queued_on = |flight: &Flight| flight.is_on && flight.stage == Stage::Queued;
        self.check(
            !self.flights.iter().any(is_queued_on),
            "a trip withdraws every \"on\"",
        );
        if !self.output().lacks_proof() {
            self.check(self.is_surely_off(), "proof is true");
            return;
        }
        let is_trying = self.flights.iter().any(|flight| !flight.is_on);
        let will_try = self.output().deadline(self.now.instant).is_some();
        self.check(is_trying || will_try, "it goes on trying");
        let state = self.guard.report().indications(self.now.instant)[0].state();
        let has_waited = matches!(event, Event::Wait);
        self.check(
            !has_waited || state == TripState::Unconfirmed,
            "no proof in 2 s is told",
        );
    }

    /// All that the future depends on, with times counted from now.
    fn key(&self) -> String {
        let now = self.now.instant;
        let output = self.output();
        let demand = output.demand().map(|demand| {
            let proof = match demand.proof {
                Proof::Due(due) => format!("due {}", due > now),
                Proof::Sought(id) => format!("sought {}", id.number),
                Proof::Given(given) => format!("given {}", given == now),
            };
            (
                demand.author,
                proof,
                demand.problem.is_some(),
                demand.since == now,
            )
        });
        let writes: Vec<_> = output
            .writes()
            .iter()
            .map(|write| (write.author, write.standing))
            .collect();
        let saved = self.guard.saved(self.now);
        let sight = self.guard.has_good_samples();
        let guard = (
            demand,
            writes,
            output.kept(),
            self.is_tripped(),
            saved.safe.is_some(),
            sight,
        );
        let world = (
            self.is_on,
            self.is_hot,
            self.has_unseen_change,
            self.is_on_wanted,
        );
        format!(
            "{guard:?}{world:?}{:?}{}",
            self.flights,
            self.guard.is_restoring()
        )
    }
}

#[test]
fn in_no_state_is_the_supply_on_against_a_trip_or_unasked() {
    let plan = testing::declarations().plan().unwrap();
    let first = World::new(&plan);
    let mut seen = HashSet::from([first.key()]);
    let mut queue = VecDeque::from([first]);
    let mut has_restored = false;
    while let Some(world) = queue.pop_front() {
        for event in world.events() {
            let mut next = world.clone();
            next.apply(event, &plan);
            if seen.insert(next.key()) {
                let is_recalled = next.output().kept() == Some(&Kept::Recalled(true.into()));
                has_restored |= is_recalled && !next.flights.is_empty();
                queue.push_back(next);
            }
        }
    }
    println!("{} states", seen.len());
    assert!(
        has_restored && seen.len() > 1000,
        "only {} states",
        seen.len()
    );
}
