//! What callers were told, beside what really happened.

use bitbus::Error;
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// Seven commands in ten are closed-loop and awaited to their end. Faults may spoil a seventh of those.
const LEAST_SUCCESS_PERCENT: usize = 60;

/// Bytes that begin with `id` and follow from it, so that any mix-up or damage shows.
pub fn content(id: u32, salt: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size.max(4)];
    fastrand::Rng::with_seed(u64::from(id) << 8 | salt).fill(&mut bytes);
    bytes[..4].copy_from_slice(&id.to_le_bytes());
    bytes
}

pub fn id_of(bytes: &[u8]) -> u32 {
    u32::from_le_bytes(bytes[..4].try_into().unwrap())
}

fn size_of_call(id: u32, salt: u64) -> usize {
    match fastrand::Rng::with_seed(u64::from(id) << 8 | salt).usize(..1000) {
        size @ 0..950 => size % 40,
        size => (size - 940) * 12,
    }
}

pub fn command(id: u32) -> Vec<u8> {
    content(id, 1, size_of_call(id, 1))
}

pub fn reply(id: u32) -> Vec<u8> {
    content(id, 2, size_of_call(id, 2))
}

pub fn record(id: u32) -> Vec<u8> {
    content(id, 3, 250 + id as usize % 301)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Told {
    Success,
    /// An open-loop command was taken. A power cut may still come before it starts.
    Taken,
    NeverSent,
    Refused,
    Unknown,
    /// The caller dropped its future.
    Nothing,
}

impl From<&Error> for Told {
    fn from(error: &Error) -> Self {
        match error {
            Error::NeverSent(_) => Self::NeverSent,
            Error::Refused(_) => Self::Refused,
            Error::Unknown(_) => Self::Unknown,
        }
    }
}

#[derive(Hash)]
struct Entry {
    station: u8,
    runs: u32,
    told: Told,
}

#[derive(Default)]
pub struct Ledger {
    commands: Vec<Entry>,
    /// Each record's station, and whether saving it was confirmed.
    records: Vec<(u8, bool)>,
    pub breaches: Vec<String>,
}

impl Ledger {
    pub fn commands(&self) -> u32 {
        self.commands.len() as u32
    }

    pub fn records(&self) -> u32 {
        self.records.len() as u32
    }

    pub fn new_command(&mut self, station: u8) -> u32 {
        self.commands.push(Entry {
            station,
            runs: 0,
            told: Told::Nothing,
        });
        self.commands() - 1
    }

    pub fn new_record(&mut self, station: u8) -> u32 {
        self.records.push((station, false));
        self.records() - 1
    }

    pub fn saved(&mut self, id: u32) {
        self.records[id as usize].1 = true;
    }

    pub fn ran(&mut self, station: u8, args: &[u8]) {
        match self.commands.get_mut(id_of(args) as usize) {
            Some(entry) if entry.station == station && args == command(id_of(args)) => {
                entry.runs += 1
            }
            _ => self.breaches.push(format!(
                "station {station} ran a command that nobody gave it"
            )),
        }
    }

    pub fn told(&mut self, id: u32, told: Told, body: Option<&[u8]>) {
        self.commands[id as usize].told = told;
        if body.is_some_and(|body| body != reply(id)) {
            self.breaches
                .push(format!("command {id} got a reply that is not its own"));
        }
    }

    /// `archive` holds each archived file's name and bytes. Returns a summary, or every breach.
    pub fn audit(&mut self, archive: &[(String, Vec<u8>)]) -> Result<String, Vec<String>> {
        let mut outcomes = BTreeMap::new();
        for (id, Entry { runs, told, .. }) in self.commands.iter().enumerate() {
            *outcomes.entry(*told).or_insert(0) += 1;
            let allowed = match told {
                Told::Success => 1..=1,
                Told::NeverSent | Told::Refused => 0..=0,
                Told::Taken | Told::Unknown | Told::Nothing => 0..=1,
            };
            if !allowed.contains(runs) {
                self.breaches.push(format!(
                    "command {id} ran {runs} times, and its caller was told {told:?}"
                ));
            }
        }
        // Otherwise a master that did nothing, and called it all unknown, would pass.
        let successes = outcomes.get(&Told::Success).unwrap_or(&0);
        if successes * 100 < self.commands.len() * LEAST_SUCCESS_PERCENT {
            self.breaches.push(format!(
                "only {successes} of {} commands succeeded",
                self.commands.len()
            ));
        }
        let mut copies = vec![0; self.records.len()];
        for (name, bytes) in archive {
            let id = id_of(bytes);
            match self.records.get(id as usize) {
                Some((station, _))
                    if *bytes == record(id) && name.starts_with(&format!("{station}/")) =>
                {
                    copies[id as usize] += 1
                }
                _ => self
                    .breaches
                    .push(format!("{name} is no whole record of its station")),
            }
        }
        for (id, (&(_, saved), copies)) in self.records.iter().zip(copies).enumerate() {
            if copies > 1 || (saved && copies == 0) {
                self.breaches
                    .push(format!("record {id} is in the archive {copies} times"));
            }
        }
        let mut hasher = DefaultHasher::new();
        (&self.commands, archive).hash(&mut hasher);
        let summary = format!(
            "{outcomes:?}, {} records archived, history {:016x}",
            archive.len(),
            hasher.finish()
        );
        if self.breaches.is_empty() {
            Ok(summary)
        } else {
            Err(self.breaches.clone())
        }
    }
}

#[test]
fn the_ledger_catches_each_kind_of_breach() {
    let mut ledger = Ledger::default();
    for (runs, told) in [(2, Told::Unknown), (0, Told::Success), (1, Told::NeverSent)] {
        let id = ledger.new_command(1);
        (0..runs).for_each(|_| ledger.ran(1, &command(id)));
        ledger.told(id, told, None);
    }
    ledger.ran(2, &command(0));
    ledger.told(0, Told::Unknown, Some(&reply(1)));
    let [lost, twice, cut] = [(); 3].map(|()| ledger.new_record(1));
    ledger.saved(lost);
    let archive = [
        ("1/a".into(), record(twice)),
        ("1/b".into(), record(twice)),
        ("1/c".into(), record(cut)[..99].to_vec()),
    ];
    assert_eq!(ledger.audit(&archive).unwrap_err().len(), 9);
}

#[test]
fn the_ledger_fails_a_run_in_which_every_outcome_is_unknown() {
    let mut ledger = Ledger::default();
    let id = ledger.new_command(1);
    ledger.told(id, Told::Unknown, None);
    assert_eq!(
        ledger.audit(&[]).unwrap_err(),
        ["only 0 of 1 commands succeeded"]
    );
}
