//! Setting a port up, keeping it so, and finding out what is on it.

use crate::support::*;
use rustix::termios::{ControlModes, OptionalActions, Termios, tcgetattr, tcsetattr};
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

fn change_settings(port: &File, change: impl FnOnce(&mut Termios)) {
    let mut settings = tcgetattr(port).unwrap();
    change(&mut settings);
    tcsetattr(port, OptionalActions::Now, &settings).unwrap();
}

/// It does not try as root, whom nothing keeps out.
fn another_program_can_open(device: &Path) -> bool {
    let mut shell = Command::new("sh");
    if rustix::process::geteuid().is_root() {
        shell.uid(NOBODY);
    }
    shell.arg("-c").arg(format!("true <{}", device.display()));
    shell.output().unwrap().status.success()
}

#[test]
fn a_port_is_set_up_whole_keeps_others_out_and_is_put_right_if_they_were_in_first() {
    let lab = Lab::new();
    let _cable = lab.cable("a", "b");
    let device = lab.path("b").read_link().unwrap();
    let port = open_terminal(&device);
    change_settings(&port, |settings| {
        settings.control_modes -= ControlModes::CLOCAL;
    });
    std::fs::set_permissions(&device, PermissionsExt::from_mode(0o666)).unwrap();

    let _station = lab.station("serial:a");
    let mut master = lab.master("serial:b");
    master.wait_for("station 7 is awake");
    let modes = tcgetattr(&port).unwrap().control_modes;
    assert!(modes.contains(ControlModes::CLOCAL | ControlModes::CREAD));
    assert!(!another_program_can_open(&device));

    change_settings(&port, |settings| settings.set_speed(300).unwrap());
    master.wait_for("another program changed the port's settings");
    master.wait_for_count("station 7 is awake", 2);
    assert_eq!(tcgetattr(&port).unwrap().output_speed(), 115_200);

    master.stop(rustix::process::Signal::TERM);
    assert!(another_program_can_open(&device));
}

#[test]
fn a_missing_port_that_comes_back_unusable_says_so() {
    let lab = Lab::new();
    lab.write("lab.toml", "[[line]]\nurl = 'serial:port'\nstations = 7");
    let master = lab.start("master --config lab.toml");
    let _cable = lab.cable("a", "b");
    master.wait_for("No such file");
    let _other = lab.station("serial:a");
    std::os::unix::fs::symlink("a", lab.path("port")).unwrap();
    master.wait_for("the line is still down: the port is busy");
}

#[test]
#[ignore = "needs a C compiler"]
fn the_rs485_settings_of_a_board_stay_and_a_rate_that_its_uart_misses_is_refused() {
    let lab = Lab::new();
    lab.write("uart.c", include_str!("uart.c"));
    lab.tool("cc", "-shared -fPIC uart.c -o uart.so -ldl");
    let _cable = lab.cable("a", "b");
    let _station = lab.station("serial:a");
    let says = |arguments: &str| {
        let ran = lab
            .command(PROGRAM, arguments)
            .env("LD_PRELOAD", lab.path("uart.so"))
            .output()
            .unwrap();
        String::from_utf8([ran.stderr, ran.stdout].concat()).unwrap()
    };
    assert_eq!(
        says("cmd --line serial:b?rs485&baud=57600 7 0 01"),
        "flags 0x15, delay 3\n01\n"
    );
    for (wanted, given) in [(62_500, 57_600), (100_000, 115_200)] {
        let refusal = says(&format!("cmd --line serial:b?baud={wanted} 7 0"));
        assert_contains(&refusal, &format!("would run at {given} baud"));
    }
    let scanned = says("scan --line serial:b --stations 7 --bauds 62500,38400,9600");
    assert!(
        scanned.contains("62500 baud is skipped") && scanned.ends_with("baud=38400\n"),
        "{scanned}"
    );
}

#[test]
fn a_server_that_only_hangs_up_is_one_outage_and_is_tried_ever_less() {
    let lab = Lab::new();
    let (server, address) = listener();
    let line = format!("tcp://{address}");
    let visits = Arc::new(AtomicUsize::new(0));
    let counted = visits.clone();
    std::thread::spawn(move || {
        for mut client in server.incoming().flatten() {
            counted.fetch_add(1, Ordering::Relaxed);
            let _ = client.write_all(b"Port already in use\r\n");
        }
    });

    let started = Instant::now();
    let master = lab.master(&line);
    eventually("five tries", || visits.load(Ordering::Relaxed) >= 5);
    assert!(started.elapsed().as_millis() >= 250 + 500 + 1000 + 2000);
    assert_eq!(master.count("the line is"), 1);

    lab.fails(
        &format!("cmd --line {line} 7 0"),
        3,
        "saying \"Port already in use\"",
    );
    let sniffed = lab.run(&format!("sniff --line {line} --seconds 0.1"));
    assert!(
        sniffed
            .err
            .starts_with("bitbus: warning: many device servers")
    );
}

/// A path that changes a bit in about one of every `period` bytes that go onward.
fn noisy_path(line: &str, period: u32) -> String {
    let (listener, address) = listener();
    let far_end = line.to_owned();
    std::thread::spawn(move || {
        let (mut near, _) = listener.accept().unwrap();
        let mut far = connect_to(&far_end);
        let _ = near.set_nodelay(true);
        let _ = far.set_nodelay(true);
        let mut from_far = far.try_clone().unwrap();
        let mut to_near = near.try_clone().unwrap();
        std::thread::spawn(move || std::io::copy(&mut from_far, &mut to_near));

        let mut buffer = [0; 4096];
        let mut random = fastrand::Rng::with_seed(1);
        while let Ok(count @ 1..) = near.read(&mut buffer) {
            for byte in &mut buffer[..count] {
                if random.u32(..period) == 0 {
                    *byte ^= 1;
                }
            }
            let _ = far.write_all(&buffer[..count]);
        }
    });
    format!("tcp://{address}")
}

#[test]
fn ping_times_a_station_and_suggests_less_buffer_for_a_noisy_line() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let line = station.line();
    let clean = lab.json(&format!("ping --line {line}?timeout=2s 7 -c 20"));
    for (key, expected) in [("sent", 20), ("failed", 0), ("errors", 0), ("buffer", 255)] {
        assert_eq!(clean[key], expected, "{key}");
    }
    let median = clean["median"].as_f64().unwrap();
    assert!(clean["fastest"].as_f64().unwrap() <= median && median > 0.0);
    lab.fails(&format!("ping --line {line} 8"), 3, "does not answer");

    let noisy = lab.json(&format!("ping --line {} 7 -c 60", noisy_path(&line, 500)));
    let rate = noisy["bit_error_rate"].as_f64().unwrap();
    assert!((3e-5..4e-4).contains(&rate), "{noisy}");
    assert!(noisy["buffer"].as_u64().unwrap() <= 110, "{noisy}");

    let service = Service::start(&lab, &format!("[[line]]\nurl = '{line}'\nstations = 7"), "");
    service.process.wait_for("station 7 is awake");
    let shown = lab.ok(&format!("ping {} 7 -c 3", service.via()));
    assert!(shown.starts_with("3 of 3 echoes came back"));

    lab.fails(
        &format!("scan --line {line} --bauds"),
        2,
        "leave out --bauds",
    );
    assert!(lab.json("ports").is_array());
}
