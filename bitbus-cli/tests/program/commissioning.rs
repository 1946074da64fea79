//! Setting a port up, keeping it so, and finding out what is on it.

use crate::support::*;
use rustix::fs::{Mode, OFlags};
use rustix::termios::{ControlModes, OptionalActions, tcgetattr, tcsetattr};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

fn cable(lab: &Lab) -> Cable {
    Cable::new([&lab.path("a"), &lab.path("b")], false)
}

#[test]
fn a_port_is_set_up_whole_keeps_others_out_and_is_put_right_if_they_were_in_first() {
    let lab = Lab::new();
    let (_cable, device) = (cable(&lab), lab.path("b").read_link().unwrap());
    let port = rustix::fs::open(
        &device,
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )
    .unwrap();
    let change = |change: &dyn Fn(&mut rustix::termios::Termios)| {
        let mut settings = tcgetattr(&port).unwrap();
        change(&mut settings);
        tcsetattr(&port, OptionalActions::Now, &settings).unwrap();
    };
    change(&|it| it.control_modes -= ControlModes::CLOCAL);
    std::fs::set_permissions(&device, PermissionsExt::from_mode(0o666)).unwrap();
    let opens = || {
        let mut shell = std::process::Command::new("sh");
        if rustix::process::geteuid().is_root() {
            shell.uid(65_534);
        }
        shell
            .arg("-c")
            .arg(format!("true <{}", device.display()))
            .output()
            .unwrap()
            .status
            .success()
    };
    let (_station, mut master) = (lab.station("serial:a"), lab.master("serial:b"));
    master.wait_for("station 7 is awake");
    assert!(
        tcgetattr(&port)
            .unwrap()
            .control_modes
            .contains(ControlModes::CLOCAL | ControlModes::CREAD)
    );
    assert!(!opens());
    change(&|it| it.set_speed(300).unwrap());
    master.wait_for("another program changed the port's settings");
    master.wait_for_count("station 7 is awake", 2);
    assert_eq!(tcgetattr(&port).unwrap().output_speed(), 115_200);
    master.stop(rustix::process::Signal::TERM);
    assert!(opens());
}

#[test]
fn a_missing_port_that_comes_back_unusable_says_so() {
    let lab = Lab::new();
    lab.write("lab.toml", "[[line]]\nurl = 'serial:port'\nstations = 7");
    let (master, _cable) = (lab.start("master --config lab.toml"), cable(&lab));
    master.wait_for("No such file");
    let _other = lab.station("serial:a");
    std::os::unix::fs::symlink("a", lab.path("port")).unwrap();
    master.wait_for("the line is still down: the port is busy");
}

#[test]
#[ignore = "needs a C compiler"]
fn a_board_s_rs485_settings_stay_and_a_rate_that_its_uart_misses_is_refused() {
    let lab = Lab::new();
    lab.write("uart.c", include_str!("uart.c"));
    assert!(
        lab.command("cc", "-shared -fPIC uart.c -o uart.so -ldl")
            .status()
            .unwrap()
            .success()
    );
    let (_cable, _station) = (cable(&lab), lab.station("serial:a"));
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
        assert!(
            says(&format!("cmd --line serial:b?baud={wanted} 7 0"))
                .contains(&format!("would run at {given} baud"))
        );
    }
    let scanned = says("scan --line serial:b --stations 7 --bauds 62500,38400,9600");
    assert!(
        scanned.contains("62500 baud is skipped") && scanned.ends_with("baud=38400\n"),
        "{scanned}"
    );
}

#[test]
fn a_server_that_only_hangs_up_is_one_outage_and_is_tried_ever_less() {
    let (lab, server, visits) = (
        Lab::new(),
        TcpListener::bind("127.0.0.1:0").unwrap(),
        Arc::new(AtomicUsize::new(0)),
    );
    let (line, counted) = (
        format!("tcp://{}", server.local_addr().unwrap()),
        visits.clone(),
    );
    std::thread::spawn(move || {
        for mut client in server.incoming().flatten() {
            counted.fetch_add(1, Ordering::Relaxed);
            let _ = client.write_all(b"Port already in use\r\n");
        }
    });
    let (started, master) = (std::time::Instant::now(), lab.master(&line));
    eventually("five tries", || visits.load(Ordering::Relaxed) >= 5);
    assert!(started.elapsed().as_millis() >= 250 + 500 + 1000 + 2000);
    assert_eq!(
        master.log().matches("the line is").count(),
        1,
        "{}",
        master.log()
    );
    lab.fails(
        &format!("cmd --line {line} 7 0"),
        3,
        "saying \"Port already in use\"",
    );
    assert!(
        lab.run(&format!("sniff --line {line} --seconds 0.1"))
            .err
            .starts_with("bitbus: warning: many device servers")
    );
}

/// A path that changes a bit in about one of every `period` bytes that go onward.
fn noisy_path(line: &str, period: u32) -> String {
    let (listener, target) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        line.trim_start_matches("tcp://").to_owned(),
    );
    let near_end = format!("tcp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut near, mut far) = (
            listener.accept().unwrap().0,
            TcpStream::connect(target).unwrap(),
        );
        let _ = (near.set_nodelay(true), far.set_nodelay(true));
        let mut back = (far.try_clone().unwrap(), near.try_clone().unwrap());
        std::thread::spawn(move || std::io::copy(&mut back.0, &mut back.1));
        let (mut buffer, mut random) = ([0; 4096], fastrand::Rng::with_seed(1));
        while let Ok(count @ 1..) = near.read(&mut buffer) {
            buffer[..count]
                .iter_mut()
                .for_each(|byte| *byte ^= u8::from(random.u32(..period) == 0));
            let _ = far.write_all(&buffer[..count]);
        }
    });
    near_end
}

#[test]
fn ping_times_a_station_and_suggests_less_buffer_for_a_noisy_line() {
    let (lab, (listen, connect)) = (Lab::new(), tcp_line());
    let _station = lab.station(&listen);
    let clean = lab.json(&format!("ping --line {connect}?timeout=2s 7 -c 20"));
    assert_eq!(
        [
            &clean["sent"],
            &clean["failed"],
            &clean["errors"],
            &clean["buffer"]
        ],
        [20, 0, 0, 255]
    );
    assert!(
        clean["fastest"].as_f64() <= clean["median"].as_f64()
            && clean["median"].as_f64() > Some(0.0)
    );
    lab.fails(&format!("ping --line {connect} 8"), 3, "does not answer");
    let noisy = lab.json(&format!(
        "ping --line {} 7 -c 60",
        noisy_path(&connect, 500)
    ));
    let rate = noisy["bit_error_rate"].as_f64().unwrap();
    assert!(
        (3e-5..4e-4).contains(&rate) && noisy["buffer"].as_u64() <= Some(110),
        "{noisy}"
    );
    let service = Service::start(
        &lab,
        &format!("[[line]]\nurl = '{connect}'\nstations = 7"),
        "",
    );
    service.process.wait_for("station 7 is awake");
    assert!(
        lab.ok(&format!("ping --server {} 7 -c 3", service.url))
            .starts_with("3 of 3 echoes came back")
    );
    lab.fails(
        &format!("scan --line {connect} --bauds"),
        2,
        "leave out --bauds",
    );
    assert!(lab.json("ports").is_array());
}
