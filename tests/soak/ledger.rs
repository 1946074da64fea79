//! What callers were told, beside what really happened.

use bitbus::Error;
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// Seven commands in ten are closed-loop and awaited. Faults may spoil a seventh of those.
const MIN_SUCCESS_PERCENT: usize = 60;

/// What bytes are for. It goes into their seed, so that one kind cannot pass for another.
#[derive(Clone, Copy)]
enum Purpose {
    Command = 1,
    Reply,
    Record,
    File,
}

fn random_for(id: u32, purpose: Purpose) -> fastrand::Rng {
    fastrand::Rng::with_seed(u64::from(id) << 8 | purpose as u64)
}

/// Bytes that begin with `id` and follow from it, so that any mix-up or damage shows.
fn content(id: u32, purpose: Purpose, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size.max(4)];
    random_for(id, purpose).fill(&mut bytes);
    bytes[..4].copy_from_slice(&id.to_le_bytes());
    bytes
}

pub fn id_of(bytes: &[u8]) -> u32 {
    u32::from_le_bytes(bytes[..4].try_into().unwrap())
}

/// Most fit one frame, and one in twenty needs a segment.
fn size_of_call(id: u32, purpose: Purpose) -> usize {
    match random_for(id, purpose).usize(..1000) {
        size @ 0..950 => size % 40,
        size => (size - 940) * 12,
    }
}

pub fn command(id: u32) -> Vec<u8> {
    content(id, Purpose::Command, size_of_call(id, Purpose::Command))
}

pub fn reply(id: u32) -> Vec<u8> {
    content(id, Purpose::Reply, size_of_call(id, Purpose::Reply))
}

pub fn record(id: u32) -> Vec<u8> {
    content(id, Purpose::Record, 250 + id as usize % 301)
}

pub fn file(id: u32, size: usize) -> Vec<u8> {
    content(id, Purpose::File, size)
}

/// What a command's caller learned of it.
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
struct CommandEntry {
    station: u8,
    runs: u32,
    told: Told,
}

struct RecordEntry {
    station: u8,
    /// The station has confirmed that it is saved, so it must reach the archive.
    is_saved: bool,
}

/// An id is an index into its list.
#[derive(Default)]
pub struct Ledger {
    commands: Vec<CommandEntry>,
    records: Vec<RecordEntry>,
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
        self.commands.push(CommandEntry {
            station,
            runs: 0,
            told: Told::Nothing,
        });
        self.commands() - 1
    }

    pub fn new_record(&mut self, station: u8) -> u32 {
        self.records.push(RecordEntry {
            station,
            is_saved: false,
        });
        self.records() - 1
    }

    pub fn saved(&mut self, id: u32) {
        self.records[id as usize].is_saved = true;
    }

    /// A station's handler has been called with these arguments.
    pub fn ran(&mut self, station: u8, args: &[u8]) {
        let id = id_of(args);
        if let Some(entry) = self.commands.get_mut(id as usize)
            && entry.station == station
            && args == command(id)
        {
            entry.runs += 1;
        } else {
            let breach = format!("station {station} ran a command that nobody gave it");
            self.breaches.push(breach);
        }
    }

    pub fn told(&mut self, id: u32, told: Told, body: Option<&[u8]>) {
        self.commands[id as usize].told = told;
        if body.is_some_and(|body| body != reply(id)) {
            let breach = format!("command {id} got a reply that is not its own");
            self.breaches.push(breach);
        }
    }

    /// `archive` holds each archived file's name and bytes. Returns a summary, or every breach.
    pub fn audit(&mut self, archive: &[(String, Vec<u8>)]) -> Result<String, Vec<String>> {
        let outcomes = self.audit_commands();
        self.audit_records(archive);
        if !self.breaches.is_empty() {
            return Err(self.breaches.clone());
        }

        // Two runs with the same hash went alike.
        let mut hasher = DefaultHasher::new();
        self.commands.hash(&mut hasher);
        archive.hash(&mut hasher);
        Ok(format!(
            "{outcomes:?}, {} records archived, history {:016x}",
            archive.len(),
            hasher.finish()
        ))
    }

    /// Returns how many callers were told each outcome.
    fn audit_commands(&mut self) -> BTreeMap<Told, usize> {
        let mut outcomes = BTreeMap::new();
        for (id, CommandEntry { runs, told, .. }) in self.commands.iter().enumerate() {
            *outcomes.entry(*told).or_insert(0) += 1;
            let allowed = match told {
                Told::Success => 1..=1,
                Told::NeverSent | Told::Refused => 0..=0,
                Told::Taken | Told::Unknown | Told::Nothing => 0..=1,
            };
            if !allowed.contains(runs) {
                let breach =
                    format!("command {id} ran {runs} times, and its caller was told {told:?}");
                self.breaches.push(breach);
            }
        }

        // Otherwise a master that did nothing, and called it all unknown, would pass.
        let successes = outcomes.get(&Told::Success).unwrap_or(&0);
        let total = self.commands.len();
        if successes * 100 < total * MIN_SUCCESS_PERCENT {
            let breach = format!("only {successes} of {total} commands succeeded");
            self.breaches.push(breach);
        }
        outcomes
    }

    fn audit_records(&mut self, archive: &[(String, Vec<u8>)]) {
        let mut copies = vec![0; self.records.len()];
        for (name, bytes) in archive {
            let id = id_of(bytes);
            if let Some(entry) = self.records.get(id as usize)
                && *bytes == record(id)
                && name.starts_with(&format!("{}/", entry.station))
            {
                copies[id as usize] += 1;
            } else {
                let breach = format!("{name} is no whole record of its station");
                self.breaches.push(breach);
            }
        }

        for (id, (entry, copies)) in self.records.iter().zip(copies).enumerate() {
            if copies > 1 || (entry.is_saved && copies == 0) {
                let breach = format!("record {id} is in the archive {copies} times");
                self.breaches.push(breach);
            }
        }
    }
}

#[test]
fn the_ledger_catches_each_kind_of_breach() {
    let mut ledger = Ledger::default();
    for (runs, told) in [(2, Told::Unknown), (0, Told::Success), (1, Told::NeverSent)] {
        let id = ledger.new_command(1);
        for _ in 0..runs {
            ledger.ran(1, &command(id));
        }
        ledger.told(id, told, None);
    }
    ledger.ran(2, &command(0));
    ledger.told(0, Told::Unknown, Some(&reply(1)));

    let lost = ledger.new_record(1);
    let twice = ledger.new_record(1);
    let cut = ledger.new_record(1);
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
