//! How today's nodes make up for what 641e8a7 lacks. Later releases do not lack it.

use super::old_and_new;
use crate::support::*;
use std::fs::File;
use std::io::Write;

#[test]
#[ignore = "needs a released program"]
fn a_released_master_sees_the_numbers_of_a_described_station_and_can_reset_its_interlock() {
    let (old, new) = old_and_new();
    let (listen, connect) = reserved_line();
    let points = "point = [{ name = 'note', type = 'text' }, { name = 'mode', states = ['a', 'b'] }, { name = 'on', value = true }]";
    let interlock =
        "[[interlock]]\npoint = 'mode'\nwhen = 'b'\nstale_after = '1h'\nset = { on = false }";
    new.write(
        "station.toml",
        format!("line = '{listen}'\naddress = 7\ndir = 'bench'\n{points}\n{interlock}"),
    );
    let station = new.start("station --config station.toml");
    let target = format!("--line {connect}?timeout=2s 7");
    station.wait_for("station 7 is on");
    old.ok(&format!("write {target} mode 1"));
    assert_eq!(
        old.ok(&format!("read {target}")),
        "mode = 1\non = false\nmode_interlock = 1"
    );
    old.fails(&format!("write {target} on true"), 4, "mode read b");
    for words in ["mode 0", "mode_interlock 0", "on true"] {
        old.ok(&format!("write {target} {words}"));
    }
}

#[test]
#[ignore = "needs a released program"]
fn a_released_master_gets_a_log_in_few_copies_and_cannot_purge_it_while_it_may_grow() {
    let (old, new) = old_and_new();
    let (listen, connect) = reserved_line();
    let _station = new.station(&listen);
    let master = old.master(&connect);
    let mut log = File::create(new.path("station/records/run.csv")).unwrap();
    let mut rows = Vec::new();
    // Each whole record makes that master look through records/.
    for number in 0..20 {
        let row = format!("{number}\n");
        log.write_all(row.as_bytes()).unwrap();
        rows.extend(row.bytes());
        new.write(&format!("station/records/whole{number}"), "");
        master.wait_for(&format!("archived 7/whole{number}\n"));
    }
    let copies = || {
        let mut names = old.names("master/archive/7");
        names.retain(|name| name.starts_with("run"));
        names
    };
    let is_final = |name: &String| old.holds(&format!("master/archive/7/{name}"), &rows);
    eventually("the whole log", || copies().iter().any(is_final));
    assert!(copies().len() <= 3, "{:?}", copies());
    drop(master);
    let purged = old.json(&format!("purge --line {connect} 7 --dir master"));
    assert_eq!(purged["kept"], serde_json::json!(["records/run.csv"]));

    // Today's master goes on in the copy that is there.
    let before = copies();
    let _master = new.master(&connect);
    log.write_all(b"more\n").unwrap();
    let grown = [&rows[..], b"more\n"].concat();
    let has_grown = |name: &String| new.holds(&format!("master/archive/7/{name}"), &grown);
    eventually("growth", || before.iter().any(has_grown));
    assert_eq!(copies(), before);
}

#[test]
#[ignore = "needs a released program"]
fn on_a_released_station_one_odd_name_holds_up_no_other_record() {
    let (old, new) = old_and_new();
    let (listen, connect) = reserved_line();
    let _station = old.station(&listen);
    let master = new.master(&connect);
    for name in ["a/b/c/d/e/f/g/v.csv", &"n".repeat(247), "run"] {
        old.write(&format!("station/records/{name}"), name);
    }
    master.wait_for("cannot hand over a/b/c/d/e/f/g/v.csv");
    eventually("the others", || old.names("station/archived").len() == 2);
    drop(master);
    let ran = new.run(&format!("purge --line {connect} 7 --dir master"));
    assert!(
        ran.code == Some(4) && ran.out.ends_with("2 removed, 1 kept"),
        "{ran:?}"
    );
}
