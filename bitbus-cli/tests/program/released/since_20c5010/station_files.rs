//! What a released station left in `.bitbus/` opens whole in today's.

use super::mocks::TextMock;
use super::*;
use rustix::process::Signal;
use std::io::Write;

const BENCH: &str = "
[[instrument]]
name = 'supply'
protocol = 'text'
url = 'tcp://127.0.0.1:SUPPLY'
period = '100ms'

[[point]]
name = 'current'
instrument = 'supply'
read = 'CURR?'
write = 'CURR {}'
keep = true

[[point]]
name = 'output'
instrument = 'supply'
type = 'bool'
read = 'OUTP?'
write = 'OUTP {}'
safe = false
keep = true

[[point]]
name = 'temperature'
instrument = 'supply'
read = 'TEMP?'

[[point]]
name = 'cell'
type = 'text'
value = 'none'
keep = true
";

const INTERLOCK: &str =
    "[[interlock]]\npoint = 'temperature'\nabove = 45\nset = { output = false }";

struct Bench {
    old: Lab,
    new: Lab,
    supply: TextMock,
    /// The start of its `station.toml`.
    settings: String,
    line: String,
    /// How a one-shot command reaches it.
    target: String,
}

impl Bench {
    /// The released station charges at 3 A. `tables` are added to its file.
    fn charging(tables: &str) -> (Self, Process) {
        let (old, new) = old_and_new();
        let (listen, line) = reserved_line();
        let supply = TextMock::with(&[("CURR", "20"), ("OUTP", "0"), ("TEMP", "25")]);
        let points = BENCH.replace("SUPPLY", &supply.listen_plainly().to_string());
        let settings = format!("line = '{listen}'\naddress = 7\ndir = 'bench'\n{points}");
        let target = format!("--line {line}?timeout=2s 7");
        let bench = Self {
            old,
            new,
            supply,
            settings,
            line,
            target,
        };
        let station = bench.start(&bench.old, tables);
        bench.old.wait_until_read(&bench.target, "temperature = 25");
        for words in ["cell A7", "current 3", "output true"] {
            bench.old.ok(&format!("write {} {words}", bench.target));
        }
        (bench, station)
    }

    fn start(&self, lab: &Lab, tables: &str) -> Process {
        lab.write("station.toml", format!("{}{tables}", self.settings));
        start_station(lab, &self.target)
    }

    fn wait_until_saved(&self, words: &str) {
        eventually(words, || {
            let state = self.old.read("bench/.bitbus/state").unwrap_or_default();
            String::from_utf8_lossy(&state).contains(words)
        });
    }
}

#[test]
#[ignore = "needs a released program"]
fn kept_values_come_back() {
    let (bench, mut station) = Bench::charging("");
    assert_eq!(station.stop(Signal::TERM), Some(0));
    // The second start reads what the first has migrated.
    for _ in 0..2 {
        bench.supply.set("CURR", "20");
        bench.supply.set("OUTP", "0");
        let mut station = bench.start(&bench.new, "");
        for kept in ["cell = A7", "current = 3", "output = true"] {
            bench.new.wait_until_read(&bench.target, kept);
        }
        assert_eq!(station.stop(Signal::TERM), Some(0));
    }
}

#[test]
#[ignore = "needs a released program"]
fn a_trip_stands_with_its_cause_until_it_is_reset() {
    let (bench, station) = Bench::charging(INTERLOCK);
    let Bench {
        new,
        supply,
        target,
        ..
    } = &bench;
    supply.set("TEMP", "57.25");
    bench.wait_until_saved("57.25");
    drop(station);
    supply.set("TEMP", "25");
    for _ in 0..2 {
        supply.set("OUTP", "1");
        let _station = bench.start(new, INTERLOCK);
        eventually("off", || supply.get("OUTP") == "0");
        new.fails(&format!("write {target} output true"), 4, "57.25");
    }
    let _station = bench.start(new, INTERLOCK);
    eventually("a reset", || {
        new.succeeds(&format!("call {target} reset_interlocks"))
    });
    assert_eq!(supply.get("OUTP"), "0");
    new.ok(&format!("write {target} output true"));
}

#[test]
#[ignore = "needs a released program"]
fn an_unconfirmed_safe_state_is_carried_out_and_stays_told() {
    let (bench, mut station) = Bench::charging("");
    assert_eq!(station.stop(Signal::TERM), Some(0));
    bench.supply.set_deaf(true);
    let station = bench.start(&bench.old, "[safety]\nmaster_timeout = '1s'");
    bench.wait_until_saved("safe\tbegun");
    drop(station);
    assert_eq!(bench.supply.get("OUTP"), "1");

    bench.supply.set_deaf(false);
    let _station = bench.start(&bench.new, "[safety]\nmaster_timeout = '1h'");
    eventually("off", || bench.supply.get("OUTP") == "0");
    bench
        .new
        .wait_until_read(&bench.target, "safe_state = tripped");
    bench
        .new
        .wait_until_read(&bench.target, "the master was silent");
}

#[test]
#[ignore = "needs a released program"]
fn kept_samples_reach_the_history() {
    let (bench, station) = Bench::charging("");
    let Bench {
        old,
        new,
        supply,
        line,
        target,
        ..
    } = bench;
    let config =
        format!("[[line]]\nurl = '{line}'\nstations = 7\n[[point]]\nname = '*'\nperiod = 0.2");
    let master = Service::start(&old, &config, "");
    eventually("its plan", || old.read("bench/.bitbus/samples").is_some());
    drop(master);
    let kept = || old.size_of("bench/.bitbus/samples.pages");
    // Only the released station ever sees this temperature.
    supply.set("TEMP", "31.5");
    for _ in 0..3 {
        let before = kept();
        eventually("more kept samples", || kept() > before + 200);
    }
    drop(station);
    supply.set("TEMP", "25");

    let _station = start_station(&new, &target);
    let _master = Service::restart(&new);
    eventually("the samples", || {
        new.ok("history --point temperature").contains(",31.5,")
    });
}

#[test]
#[ignore = "needs a released program"]
fn the_index_of_records_and_the_claims_go_on() {
    let (old, new) = old_and_new();
    let (listen, connect) = reserved_line();
    let mut station = old.station(&listen);
    let master = old.master(&connect);
    old.write("station/records/whole", "done");
    let mut log = std::fs::File::create(old.path("station/records/run.csv")).unwrap();
    log.write_all(b"row\n").unwrap();
    let copy = || old.read("master/archive/7/run.csv").unwrap_or_default();
    eventually("both", || {
        copy() == b"row\n" && old.names("station/archived").len() == 1
    });
    // By the second row, the station has been told of the copy.
    log.write_all(b"row\n").unwrap();
    eventually("growth", || copy() == b"row\nrow\n");
    drop(master);
    // With no master, only the station's index can know the copies' names.
    let copies = |lab: &Lab| {
        let records = lab.json(&format!("records --line {connect} 7"));
        let copy_of =
            |record: &serde_json::Value| record["archived_as"].as_str().map(str::to_owned);
        let mut names: Vec<_> = records
            .as_array()
            .unwrap()
            .iter()
            .filter_map(copy_of)
            .collect();
        names.sort();
        names
    };
    assert_eq!(copies(&old), ["7/run.csv", "7/whole"]);
    assert_eq!(station.stop(Signal::TERM), Some(0));
    let claims = old.read("master/archive/.bitbus/claims/7").unwrap();

    let _station = new.station(&listen);
    eventually("the index", || copies(&new) == ["7/run.csv", "7/whole"]);
    let master = new.master(&connect);
    log.write_all(b"more\n").unwrap();
    new.write("station/records/later", "new");
    master.wait_for("archived 7/later");
    eventually("growth", || copy() == b"row\nrow\nmore\n");
    assert_eq!(new.names("master/archive/7"), ["later", "run.csv", "whole"]);
    // A master that had not understood the claims would have begun again at the first slot.
    let later_claims = new.read("master/archive/.bitbus/claims/7").unwrap();
    assert!(later_claims.len() > claims.len() && later_claims.starts_with(&claims));
}
