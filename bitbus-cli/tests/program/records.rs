//! Records as the program's users see them, and as real programs write them.

use crate::support::*;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Stdio;

/// Station 7 and a master that serves HTTP.
fn start(lab: &Lab, station: impl FnOnce(&str) -> Process) -> (Process, Service) {
    let station = station(LISTEN);
    let connect = station.line();
    let service = Service::of(lab.start(&format!(
        "master --line {connect} --stations 7 --dir master --http 0"
    )));
    service.process.wait_for("station 7 is awake");
    (station, service)
}

fn metric(service: &Service, name: &str) -> String {
    let metrics = service.metrics();
    let line = metrics
        .lines()
        .find(|line| line.starts_with(&format!("bitbus_station_{name}{{")));
    line.unwrap().rsplit(' ').next().unwrap().to_owned()
}

#[track_caller]
fn until_archived(lab: &Lab, name: &str, content: impl AsRef<[u8]>) {
    lab.wait_until_holds(&format!("master/archive/7/{name}"), content);
}

fn open_to_append(lab: &Lab, name: &str) -> File {
    let mut options = File::options();
    options.append(true).create(true);
    options.open(lab.path(name)).unwrap()
}

#[test]
fn a_log_is_listed_kept_with_its_reason_and_purged_when_told() {
    let lab = Lab::new();
    let (_station, service) = start(&lab, |line| lab.station(line));
    let target = format!("--server {} 7", service.url);
    let mut log = std::fs::File::create(lab.path("station/records/run.csv")).unwrap();
    log.write_all(b"25.1\n").unwrap();
    eventually("the listing", || {
        lab.ok(&format!("records {target}"))
            == "         5  archived   records/run.csv -> 7/run.csv"
    });
    assert_eq!(
        lab.ok(&format!("purge {target} --quiet-for 0s")),
        "kept records/run.csv: a program has it open for writing\n0 removed, 1 kept"
    );
    drop(log);
    eventually("the close", || {
        lab.run(&format!("purge {target}"))
            .err
            .contains("add --quiet-for 0s")
    });
    let purged = lab.json(&format!("purge {target}"));
    assert!(
        purged["reasons"]["records/run.csv"]
            .as_str()
            .unwrap()
            .contains("after 25 h unwritten")
    );
    assert_eq!(
        lab.ok(&format!("purge {target} --quiet-for 0s")),
        "1 removed, 0 kept"
    );
    let nonsense = service.call("POST /api/stations/7/purge?quiet_for=soon", "");
    assert_eq!(nonsense.status, 400);
}

#[test]
fn a_fault_stands_in_both_logs_the_api_and_the_metrics_until_it_is_fixed() {
    let lab = Lab::new();
    let (station, service) = start(&lab, |line| lab.station(line));
    std::os::unix::fs::symlink("/", lab.path("station/records/data")).unwrap();
    // The station's folder in the archive cannot be made.
    lab.write("master/archive/7", "in the way");
    lab.write("station/records/run", "12345");
    station.wait_for("records/data: a link is not followed");
    service
        .process
        .wait_for("station 7 reports records/data: a link is not followed");
    service
        .process
        .wait_for("station 7 cannot hand over run: the archive cannot take it");
    eventually("the metrics", || {
        metric(&service, "record_troubles") == "2"
            && metric(&service, "records_behind_seconds") != "0"
    });
    let collection = &service.get("/api/stations/7")["collection"];
    assert_eq!(collection["waiting"], 1);
    assert_eq!(collection["troubles"][1]["name"], "run");
    assert_eq!(metric(&service, "records_waiting_bytes"), "5");

    std::fs::remove_file(lab.path("station/records/data")).unwrap();
    std::fs::remove_file(lab.path("master/archive/7")).unwrap();
    eventually("the all-clear", || {
        metric(&service, "record_troubles") == "0" && metric(&service, "records_waiting") == "0"
    });
    until_archived(&lab, "run", "12345");
}

#[test]
fn purge_on_a_line_finds_the_archive_of_a_named_line() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    lab.write(
        "lab.toml",
        format!("[[line]]\nname = 'hall'\nurl = '{connect}'\nstations = 7"),
    );
    let collect = |name: &str| {
        let _master = lab.start("master --config lab.toml");
        lab.write(&format!("station/records/{name}"), "data");
        eventually("collection", || {
            lab.read(&format!("station/archived/{name}")).is_some()
        });
    };
    collect("first");
    lab.write("other/archive/8/run", "");
    lab.fails(
        &format!("purge --line {connect} 7 --dir other"),
        1,
        "has nothing of station 7",
    );
    collect("second");
    lab.write("archive/annex/7/first", "data");
    lab.fails(
        &format!("purge --line {connect} 7"),
        2,
        "say which, as in annex:7",
    );
    lab.fails(
        &format!("purge --line {connect} hal:7"),
        2,
        "it has [\"annex\", \"hall\"]",
    );
    assert_eq!(
        lab.ok(&format!("purge --line {connect} hall:7")),
        "2 removed, 0 kept"
    );
    std::fs::remove_dir_all(lab.path("archive/annex")).unwrap();
    collect("third");
    assert_eq!(
        lab.ok(&format!("purge --line {connect} 7")),
        "1 removed, 0 kept"
    );
    assert_eq!(lab.names("archive/hall/7"), ["first", "second", "third"]);
}

#[test]
fn a_second_station_on_a_directory_leaves_its_records_to_the_first() {
    let lab = Lab::new();
    let first = lab.station(LISTEN);
    let (_second, service) = start(&lab, |line| lab.station(line));
    lab.write("station/records/run", "data");
    service.process.wait_for(&format!(
        "in use by another station (process {}",
        first.pid().as_raw_nonzero()
    ));
    assert!(lab.names("master/archive/7").is_empty());
    drop(first);
    until_archived(&lab, "run", "data");
}

/// As a service runs: it can neither read everything nor ask the kernel about others' files.
fn station_as_nobody(lab: &Lab, line: &str) -> Process {
    std::fs::copy(PROGRAM, lab.path("bitbus")).unwrap();
    for folder in ["", "station", "station/records"] {
        std::fs::create_dir_all(lab.path(folder)).unwrap();
        std::fs::set_permissions(lab.path(folder), PermissionsExt::from_mode(0o777)).unwrap();
    }
    let mut command = lab.command(
        lab.path("bitbus"),
        &format!("station --line {line} --address 7 --dir station"),
    );
    command.uid(NOBODY).gid(NOBODY);
    Process::start(command)
}

#[test]
#[ignore = "needs root"]
fn files_of_another_user_are_followed_and_one_that_is_unreadable_holds_up_nothing() {
    let lab = Lab::new();
    let (_station, service) = start(&lab, |line| station_as_nobody(&lab, line));
    let purge = format!("purge --server {} 7 --quiet-for 0s", service.url);
    let set_mode = |name: &str, mode| {
        std::fs::set_permissions(lab.path(name), PermissionsExt::from_mode(mode)).unwrap();
    };
    let log = std::fs::File::create(lab.path("station/records/open.csv")).unwrap();
    lab.write("secret", "3");
    set_mode("secret", 0o600);
    std::fs::rename(lab.path("secret"), lab.path("station/records/secret")).unwrap();
    for name in ["a", "b", "c"] {
        lab.write(&format!("station/records/{name}"), "1");
    }
    service
        .process
        .wait_for("cannot hand over secret: records/secret: Permission denied");
    eventually("the others", || {
        lab.names("station/archived").len() == 3 && lab.names("master/archive/7").len() == 4
    });

    set_mode("station/archived/b", 0o600);
    let ran = lab.run(&purge);
    for words in [
        "removed archived/a\nremoved archived/c\n",
        "kept archived/b: Permission denied",
        "kept records/open.csv: a program has it open",
        "2 removed, 3 kept",
    ] {
        assert!(ran.code == Some(4) && ran.out.contains(words), "{ran:?}");
    }
    drop(log);
    set_mode("station/archived/b", 0o644);
    set_mode("station/records/secret", 0o644);
    until_archived(&lab, "secret", "3");
    eventually("the purge", || lab.ok(&purge).ends_with(", 0 kept"));
}

#[test]
#[ignore = "needs root"]
fn files_of_another_user_stay_after_a_restart_since_they_may_be_open() {
    let lab = Lab::new();
    let (listen, connect) = reserved_line();
    let start_station = || station_as_nobody(&lab, &format!("{listen} --quiet-for 0s"));
    let station = start_station();
    let master = lab.master(&connect);
    std::fs::write(lab.path("station/records/run.csv"), "row\n").unwrap();
    until_archived(&lab, "run.csv", "row\n");
    drop(master);
    drop(station);
    let _log = open_to_append(&lab, "station/records/run.csv");
    let station = start_station();
    let master = lab.master(&connect);
    station.wait_for("has the master's time");
    drop(master);
    assert!(
        lab.ok(&format!("purge --line {connect} 7 --dir master"))
            .ends_with("0 removed, 1 kept")
    );
}

#[test]
#[ignore = "needs root"]
fn files_of_another_user_lose_no_row_even_if_a_purge_takes_them_while_open() {
    let lab = Lab::new();
    let (_station, service) = start(&lab, |line| station_as_nobody(&lab, line));
    let purge = format!("purge --server {} 7", service.url);
    let open = |name: &str| open_to_append(&lab, name);
    // Neither can be seen to be open: one by a second program's close, and one as it came by a rename.
    let mut writers = [open("station/records/shared"), open("moved")];
    open("station/records/shared").write_all(b"1").unwrap();
    writers[1].write_all(b"1").unwrap();
    std::fs::rename(lab.path("moved"), lab.path("station/records/moved")).unwrap();
    eventually("collection", || {
        let records = lab.ok(&format!("records {} 7", service.via()));
        records.matches(" -> ").count() == 2
    });
    assert!(
        lab.ok(&purge)
            .contains("kept records/shared: the station cannot see whether")
    );
    assert_eq!(
        lab.ok(&format!("{purge} --quiet-for 0s")),
        "1 removed, 0 kept"
    );
    for writer in &mut writers {
        writer.write_all(b"2").unwrap();
    }
    until_archived(&lab, "shared", "12");
    until_archived(&lab, "moved", "12");
}

/// Runs `script` in `station/records`. Each `input()` in it waits for the test.
fn python(lab: &Lab, script: &str) -> std::process::Child {
    let mut command = lab.command("python3", "-c");
    command
        .arg(script)
        .current_dir(lab.path("station/records"))
        .stdin(Stdio::piped())
        .spawn()
        .unwrap()
}

#[test]
#[ignore = "needs python3"]
fn a_buffered_python_file_and_a_mapping_with_no_descriptor_are_never_purged() {
    let lab = Lab::new();
    let (_station, service) = start(&lab, |line| lab.station(line));
    let script = "import ctypes as c, os
log = open('run.csv', 'w'); log.write('1\\n')
fd = os.open('scan.bin', os.O_RDWR | os.O_CREAT); os.write(fd, b'........')
libc = c.CDLL(None); libc.mmap.restype = c.c_void_p
memory = libc.mmap(None, c.c_size_t(8), 3, 1, fd, c.c_long(0)); os.close(fd)
c.memmove(memory, b'one', 3); input()
c.memmove(memory + 4, b'two', 3); input()
log.write('2\\n')";
    let mut writer = python(&lab, script);
    let purge = format!("purge --server {} 7 --quiet-for 0s", service.url);
    for (name, content) in [("scan.bin", "one....."), ("scan~000002.bin", "one.two.")] {
        until_archived(&lab, name, content);
        assert_eq!(lab.ok(&purge).matches("has it open for writing").count(), 2);
        writer.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
    }
    assert!(writer.wait().unwrap().success());
    until_archived(&lab, "run.csv", "1\n2\n");
    eventually("the purge", || lab.ok(&purge).ends_with(", 0 kept"));
}

#[test]
#[ignore = "needs logrotate"]
fn the_parts_of_a_rotated_log_are_archived_once_each() {
    let lab = Lab::new();
    let _running = start(&lab, |line| lab.station(line));
    let methods = ["create", "copytruncate"];
    let log_of = |method: &str| format!("station/records/{method}.log");
    let mut config = String::new();
    for method in methods {
        let path = lab.path(&log_of(method));
        config += &format!("{} {{\nrotate 2\n{method}\n}}\n", path.display());
    }
    lab.write("logrotate.conf", config);

    let append = |method: &str, row: &str| {
        let mut log = open_to_append(&lab, &log_of(method));
        log.write_all(row.as_bytes()).unwrap();
    };
    let copy_of = |method: &str, part| match part {
        1 => format!("{method}.log"),
        _ => format!("{method}~00000{part}.log"),
    };
    for part in 1..=4 {
        for method in methods {
            append(method, &format!("part {part}\n"));
            until_archived(&lab, &copy_of(method, part), format!("part {part}\n"));
        }
        for method in methods {
            append(method, "its last row\n");
        }
        lab.tool("/usr/sbin/logrotate", "-f -s state logrotate.conf");
    }

    for method in methods {
        for part in 1..=4 {
            let rows = format!("part {part}\nits last row\n");
            until_archived(&lab, &copy_of(method, part), rows);
        }
    }
    eventually("the empty logs", || {
        lab.names("master/archive/7").len() == 10
    });
}
