//! Runs the shipped election through every state that three masters can reach.
//!
//! Time goes in beats. In any beat, any master may start or die, the cable may be cut or mended in
//! any place, all frames may be lost, or a command may keep the line from being handed back. From
//! each state that this reaches, the faults then stop, and the masters must settle.

extern crate std;

use super::{BEAT, BeaconKind, Election, Heard};
use core::time::Duration;
use std::collections::HashMap;
use std::vec::Vec;

/// The piece of cable that each master is on.
const CUTS: [[u8; 3]; 5] = [[0, 0, 0], [0, 1, 1], [0, 1, 0], [0, 0, 1], [0, 1, 2]];

#[derive(Clone, PartialEq, Eq, Hash)]
struct World {
    masters: [Option<Election>; 3],
    pieces: [u8; 3],
}

#[derive(Clone, Copy, PartialEq)]
enum Beat {
    Usual,
    Lost,
    Busy,
}

/// The most beats for which each can last, once the faults have stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Until {
    never_two: u32,
    always_one: u32,
    the_best: u32,
}

impl World {
    fn after(&self, beat: Beat) -> Self {
        let mut next = self.clone();
        next.masters
            .iter_mut()
            .flatten()
            .for_each(|it| it.pass(BEAT));
        // All speak at once, and then those who have an answer.
        for polls in [true, false, false] {
            let said = next.masters.each_mut().map(|master| {
                let master = master.as_mut()?;
                let beacon = master.act(|| beat != Beat::Busy).map(Heard::Beacon);
                let turn =
                    (polls && master.may_send()).then(|| (master.note_turn(), Heard::Order).1);
                beacon.or(turn)
            });
            for (from, heard) in said.iter().enumerate().filter(|_| beat != Beat::Lost) {
                for to in (0..3).filter(|to| *to != from && self.pieces[*to] == self.pieces[from]) {
                    if let (Some(master), Some(heard)) = (&mut next.masters[to], heard) {
                        master.hear(*heard);
                    }
                }
            }
        }
        next
    }

    fn successors(&self, ranks: [u8; 3]) -> impl Iterator<Item = Self> {
        let toggled = (0..3).map(move |place| {
            let mut next = self.clone();
            let started = Election::new(ranks[place], place as u32 + 1, Duration::ZERO, false);
            next.masters[place] = self.masters[place].is_none().then_some(started);
            next
        });
        let cut = CUTS.into_iter().map(|pieces| Self {
            pieces,
            ..self.clone()
        });
        [Beat::Usual, Beat::Lost, Beat::Busy]
            .into_iter()
            .map(|beat| self.after(beat))
            .chain(toggled)
            .chain(cut)
    }

    /// What is wrong now, on any piece that has a live master, as 0 or 1.
    fn faults(&self) -> Until {
        let mut found = Until::default();
        for piece in 0..3 {
            let there = || {
                self.masters
                    .iter()
                    .zip(self.pieces)
                    .filter(move |it| it.1 == piece)
                    .filter_map(|it| it.0.as_ref())
            };
            let Some(best) = there().next() else { continue };
            let at_work = there().filter(|it| it.may_send()).count();
            found.never_two |= u32::from(at_work > 1);
            found.always_one |= u32::from(at_work == 0);
            found.the_best |=
                u32::from(at_work != 1 || there().any(|it| it.may_send() && it.rank > best.rank));
        }
        found
    }
}

/// Returns the number of states, and the worst of any.
fn check(ranks: [u8; 3]) -> (usize, Until) {
    let mut worlds = std::vec![World {
        masters: [None, None, None],
        pieces: CUTS[0]
    }];
    let (mut numbers, mut usual) = (HashMap::from([(worlds[0].clone(), 0)]), Vec::new());
    while let Some(world) = worlds.get(usual.len()).cloned() {
        for (place, next) in world.successors(ranks).enumerate() {
            let number = *numbers.entry(next).or_insert_with_key(|next| {
                worlds.push(next.clone());
                worlds.len() - 1
            });
            usual.extend((place == 0).then_some(number));
        }
    }
    // After n rounds each state knows the next n beats. A fault that recurs never stops growing.
    let faults: Vec<_> = worlds.iter().map(World::faults).collect();
    let mut until = faults.clone();
    for _ in 0..100 {
        let step = |now: u32, later: u32| if later > 0 { later + 1 } else { now };
        let further = faults.iter().zip(&usual).map(|(now, next)| Until {
            never_two: step(now.never_two, until[*next].never_two),
            always_one: step(now.always_one, until[*next].always_one),
            the_best: step(now.the_best, until[*next].the_best),
        });
        until = further.collect();
    }
    let worst = |of: fn(&Until) -> u32| until.iter().map(of).max().unwrap();
    (
        worlds.len(),
        Until {
            never_two: worst(|it| it.never_two),
            always_one: worst(|it| it.always_one),
            the_best: worst(|it| it.the_best),
        },
    )
}

#[test]
fn three_masters_settle_after_any_order_of_starts_deaths_and_cuts() {
    let (states, until) = check([0, 1, 2]);
    std::println!("{states} states, {until:?}");
    let beats = |seconds: u32| seconds * 5;
    assert!(states > 10_000 && until.never_two > 0);
    assert!(
        until.never_two <= beats(1) && until.always_one <= beats(4) && until.the_best <= beats(5)
    );
}

#[test]
fn a_master_that_names_no_rank_is_left_the_line() {
    let mut master = Election::new(0, 1, Duration::ZERO, false);
    master.pass(BEAT * 2);
    assert!(master.act(|| true).is_none() && master.may_send());
    let mut words = Vec::new();
    for _ in 0..20 {
        master.hear(Heard::Order);
        words.extend(master.act(|| true).map(|it| it.kind));
        master.pass(BEAT);
    }
    assert!(words == [BeaconKind::Working; 10] && master.duty() == Some(super::Duty::StandingBy));
}
