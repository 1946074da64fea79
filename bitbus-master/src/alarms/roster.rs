//! What the board remembers of each station, and the lines of `.bitbus/stations`. Their fields and
//! checksum are as in [`format`](super::format).
//!
//! ```text
//! bitbus stations 1
//! claim      LINE STATION IDENTITY RUN PLACE DISPUTE RIVAL EARLIER-RUNS
//! condition  LINE STATION NAME NUMBER NATURE
//! ```

use super::claim::{Bench, Claim, Dispute, Likeness};
use super::format::{Reader, Writer};
use bitbus_sdlc::Address;
use std::collections::BTreeMap;

/// Past this many, the stations of other lines are forgotten: most must be of lines long gone.
const MAX_STATIONS: usize = 20_000;

/// What ends the alarm of a station's condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Nature {
    /// The station no longer lists it.
    Standing,
    /// The same, and it is told to once a person has seen it.
    Incident,
    /// The master found it out, so only a person ends it.
    Inferred,
}

const NATURES: [(Nature, &str); 3] = [
    (Nature::Standing, "standing"),
    (Nature::Incident, "incident"),
    (Nature::Inferred, "inferred"),
];
const LIKENESSES: [(Likeness, &str); 3] = [
    (Likeness::Unknown, "twin"),
    (Likeness::Distinct, "distinct"),
    (Likeness::Clone, "clone"),
];

/// The occasion that an alarm stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Occasion {
    /// The station gives a condition a new number each time that it begins.
    pub number: u64,
    pub nature: Nature,
}

/// What the board remembers of one address.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Memory {
    pub claim: Claim,
    /// By the name of the alarm.
    pub conditions: BTreeMap<String, Occasion>,
}

#[derive(Default)]
pub(super) struct Roster {
    /// By line.
    lines: BTreeMap<String, BTreeMap<Address, Memory>>,
    is_unsaved: bool,
}

impl Roster {
    pub fn get(&self, line: &str, station: Address) -> Option<&Memory> {
        self.lines.get(line)?.get(&station)
    }

    pub fn set(&mut self, line: &str, station: Address, memory: Memory) {
        if self.get(line, station).unwrap_or(&Memory::default()) == &memory {
            return;
        }
        if self.lines.values().map(BTreeMap::len).sum::<usize>() >= MAX_STATIONS {
            self.lines.retain(|other, _| other == line);
        }
        self.lines
            .entry(line.to_owned())
            .or_default()
            .insert(station, memory);
        self.is_unsaved = true;
    }

    pub fn retain(&mut self, line: &str, is_wanted: impl Fn(Address) -> bool) {
        let Some(stations) = self.lines.get_mut(line) else {
            return;
        };
        let before = stations.len();
        stations.retain(|station, _| is_wanted(*station));
        self.is_unsaved |= stations.len() < before;
    }

    pub fn has_unsaved(&self) -> bool {
        self.is_unsaved
    }

    pub fn mark_unsaved(&mut self) {
        self.is_unsaved = true;
    }

    /// All the lines of the file, if anything has changed since the last call.
    pub fn take_unsaved(&mut self) -> Option<Vec<String>> {
        if !self.is_unsaved {
            return None;
        }
        self.is_unsaved = false;
        Some(self.encode())
    }

    fn encode(&self) -> Vec<String> {
        let mut rows = Vec::new();
        for (line, stations) in &self.lines {
            for (station, memory) in stations {
                let mut row = Writer::default();
                row.put("claim").put(line).put(station);
                put_claim(&mut row, &memory.claim);
                rows.push(row.finish());
                for (name, occasion) in &memory.conditions {
                    let mut row = Writer::default();
                    row.put("condition").put(line).put(station).put(name);
                    row.put(occasion.number)
                        .put(word_for(occasion.nature, NATURES));
                    rows.push(row.finish());
                }
            }
        }
        rows
    }

    /// Takes one line of the file. `None` if that is damaged.
    pub fn replay(&mut self, row: &str) -> Option<()> {
        let mut fields = Reader::of(row)?;
        let kind: String = fields.take()?;
        let stations = self.lines.entry(fields.take()?).or_default();
        let memory = stations.entry(fields.take()?).or_default();
        match kind.as_str() {
            "claim" => memory.claim = take_claim(&mut fields)?,
            "condition" => {
                let name = fields.take()?;
                let number = fields.take()?;
                let nature = meaning_of(&fields.take::<String>()?, NATURES)?;
                memory.conditions.insert(name, Occasion { number, nature });
            }
            _ => return None,
        }
        Some(())
    }
}

fn word_for<T: PartialEq>(meaning: T, words: [(T, &'static str); 3]) -> &'static str {
    words
        .into_iter()
        .find(|(other, _)| *other == meaning)
        .map_or("", |(_, word)| word)
}

fn meaning_of<T>(word: &str, words: [(T, &str); 3]) -> Option<T> {
    words
        .into_iter()
        .find(|(_, other)| *other == word)
        .map(|(meaning, _)| meaning)
}

fn put_claim(row: &mut Writer, claim: &Claim) {
    let owner = claim.owner.as_ref();
    let identity = owner.and_then(|owner| owner.identity);
    row.maybe(identity.map(u128::from_be_bytes));
    row.maybe(owner.map(|owner| owner.run));
    row.maybe(owner.map(|owner| &owner.place));
    match &claim.dispute {
        Dispute::Undisputed => row.put("undisputed").put(""),
        Dispute::Replaced { by } => row.put("replaced").put(by),
        Dispute::Contested { by, likeness } => row.put(word_for(*likeness, LIKENESSES)).put(by),
    };
    for run in &claim.earlier_runs {
        row.put(run);
    }
}

fn take_claim(fields: &mut Reader<'_>) -> Option<Claim> {
    let identity = fields.take().map(u128::to_be_bytes);
    let run = fields.take();
    let place = fields.take()?;
    let word: String = fields.take()?;
    let by = fields.take()?;
    let dispute = match word.as_str() {
        "undisputed" => Dispute::Undisputed,
        "replaced" => Dispute::Replaced { by },
        word => Dispute::Contested {
            by,
            likeness: meaning_of(word, LIKENESSES)?,
        },
    };
    let owner = run.map(|run| Bench {
        identity,
        run,
        place,
    });
    Some(Claim {
        owner,
        earlier_runs: std::iter::from_fn(|| fields.take()).collect(),
        dispute,
    })
}
