//! Runs the shipped election through every state that three masters can reach.
//!
//! Time goes in beats. In any beat, any master may start or die, the cable may be cut or joined in
//! any place, all frames may be lost, or a command may keep the line from being handed back. From
//! each state that this reaches, the faults then stop, and the masters must settle.

extern crate std;

use super::{BEAT, BeaconKind, Duty, Election, Heard};
use core::time::Duration;
use std::collections::HashMap;
use std::vec::Vec;

const MASTERS: usize = 3;
const BEATS_PER_SECOND: u32 = 5;
/// Every way to cut the cable: the piece that each master is on.
const CUTS: [[u8; MASTERS]; 5] = [[0, 0, 0], [0, 1, 1], [0, 1, 0], [0, 0, 1], [0, 1, 2]];

#[derive(Clone, PartialEq, Eq, Hash)]
struct World {
    /// The best rank first. `None` for one that is not running.
    masters: [Option<Election>; MASTERS],
    pieces: [u8; MASTERS],
}

#[derive(Clone, Copy, PartialEq)]
enum Beat {
    Usual,
    /// No frame arrives.
    Lost,
    /// A command is under way.
    Busy,
}

/// For each fault, the beats that pass before it has ended for good. 0 if it never occurs.
#[derive(Clone, Copy, Debug, Default)]
struct Recovery {
    two_at_work: u32,
    none_at_work: u32,
    best_not_alone_at_work: u32,
}

impl Recovery {
    /// That of a world with these faults now, whose next world has the recovery `later`.
    fn followed_by(self, later: Self) -> Self {
        let beats = |now: u32, later: u32| if later > 0 { later + 1 } else { now };
        Self {
            two_at_work: beats(self.two_at_work, later.two_at_work),
            none_at_work: beats(self.none_at_work, later.none_at_work),
            best_not_alone_at_work: beats(
                self.best_not_alone_at_work,
                later.best_not_alone_at_work,
            ),
        }
    }

    fn worst(self, other: Self) -> Self {
        Self {
            two_at_work: self.two_at_work.max(other.two_at_work),
            none_at_work: self.none_at_work.max(other.none_at_work),
            best_not_alone_at_work: self
                .best_not_alone_at_work
                .max(other.best_not_alone_at_work),
        }
    }
}

impl World {
    fn after(&self, beat: Beat) -> Self {
        let mut next = self.clone();
        for master in next.masters.iter_mut().flatten() {
            master.pass(BEAT);
        }
        // All speak at once, with a poll if they may. Then come answers, and answers to those.
        for exchange in 0..3 {
            let mut said = [None; MASTERS];
            for (place, master) in next.masters.iter_mut().enumerate() {
                let Some(master) = master else { continue };
                said[place] = master.act(beat != Beat::Busy).map(Heard::Beacon);
                if exchange == 0 && master.may_send() {
                    master.note_turn();
                    said[place].get_or_insert(Heard::Order);
                }
            }
            if beat != Beat::Lost {
                next.deliver(said);
            }
        }
        next
    }

    /// Lets each master hear what the others on its piece of cable have said.
    fn deliver(&mut self, said: [Option<Heard>; MASTERS]) {
        for (from, heard) in said.into_iter().enumerate() {
            let Some(heard) = heard else { continue };
            for to in 0..MASTERS {
                let is_connected = to != from && self.pieces[to] == self.pieces[from];
                if is_connected && let Some(master) = &mut self.masters[to] {
                    master.hear(heard);
                }
            }
        }
    }

    /// Every world that can come next. The first is the one with no fault.
    fn successors(&self, ranks: [u8; MASTERS]) -> Vec<Self> {
        let mut successors = Vec::new();
        for beat in [Beat::Usual, Beat::Lost, Beat::Busy] {
            successors.push(self.after(beat));
        }
        for (place, rank) in ranks.into_iter().enumerate() {
            let mut next = self.clone();
            next.masters[place] = match self.masters[place] {
                Some(_) => None,
                None => Some(Election::new(rank, place as u32 + 1, Duration::ZERO, false)),
            };
            successors.push(next);
        }
        for pieces in CUTS {
            successors.push(Self {
                pieces,
                ..self.clone()
            });
        }
        successors
    }

    /// What is wrong now, on any piece that has a live master, as 0 or 1.
    fn faults(&self) -> Recovery {
        let mut faults = Recovery::default();
        for piece in 0..MASTERS as u8 {
            let masters: Vec<&Election> = (0..MASTERS)
                .filter(|place| self.pieces[*place] == piece)
                .filter_map(|place| self.masters[place].as_ref())
                .collect();
            let Some(best) = masters.first() else {
                continue;
            };
            let at_work = masters.iter().filter(|master| master.may_send()).count();
            faults = faults.worst(Recovery {
                two_at_work: u32::from(at_work > 1),
                none_at_work: u32::from(at_work == 0),
                best_not_alone_at_work: u32::from(at_work != 1 || !best.may_send()),
            });
        }
        faults
    }
}

/// Every world that can be reached.
struct Graph {
    worlds: Vec<World>,
    /// For each, the index of the world that follows it when there is no fault.
    usual_next: Vec<usize>,
}

impl Graph {
    fn explore(ranks: [u8; MASTERS]) -> Self {
        let start = World {
            masters: [None, None, None],
            pieces: CUTS[0],
        };
        let mut indices = HashMap::from([(start.clone(), 0)]);
        let mut worlds = std::vec![start];
        let mut usual_next = Vec::new();

        while let Some(world) = worlds.get(usual_next.len()) {
            let successors = world.successors(ranks);
            for next in &successors {
                if !indices.contains_key(next) {
                    indices.insert(next.clone(), worlds.len());
                    worlds.push(next.clone());
                }
            }
            usual_next.push(indices[&successors[0]]);
        }
        Self { worlds, usual_next }
    }

    fn worst_recovery(&self) -> Recovery {
        let faults: Vec<Recovery> = self.worlds.iter().map(World::faults).collect();
        // After n rounds each world knows its next n beats. A fault that recurs never stops growing.
        let mut recoveries = faults.clone();
        for _ in 0..100 {
            recoveries = faults
                .iter()
                .zip(&self.usual_next)
                .map(|(now, next)| now.followed_by(recoveries[*next]))
                .collect();
        }
        recoveries
            .into_iter()
            .fold(Recovery::default(), Recovery::worst)
    }
}

#[test]
fn three_masters_settle_after_any_order_of_starts_deaths_and_cuts() {
    let graph = Graph::explore([0, 1, 2]);
    let states = graph.worlds.len();
    let recovery = graph.worst_recovery();
    std::println!("{states} states, {recovery:?}");

    // These show that the model reaches the hard cases at all.
    assert!(states > 10_000);
    assert!(recovery.two_at_work > 0);

    assert!(recovery.two_at_work <= BEATS_PER_SECOND);
    assert!(recovery.none_at_work <= 4 * BEATS_PER_SECOND);
    assert!(recovery.best_not_alone_at_work <= 5 * BEATS_PER_SECOND);
}

#[test]
fn a_master_that_names_no_rank_is_left_the_line() {
    let mut master = Election::new(0, 1, Duration::ZERO, false);
    master.pass(BEAT * 2);
    assert_eq!(master.act(true), None);
    assert!(master.may_send());

    let mut sent = Vec::new();
    for _ in 0..20 {
        master.hear(Heard::Order);
        if let Some(beacon) = master.act(true) {
            sent.push(beacon.kind);
        }
        master.pass(BEAT);
    }
    assert_eq!(sent, [BeaconKind::Working; 10]);
    assert_eq!(master.duty(), Some(Duty::StandingBy));
}
