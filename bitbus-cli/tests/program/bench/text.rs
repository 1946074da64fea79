//! A text instrument that is slow, late and restarts, on real sockets and ptys.

use super::{start, wait_until_shown};
use crate::support::*;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{sleep, spawn};
use std::time::Duration;

/// It answers `n?` with `n` after 20 ms.
#[derive(Default)]
struct Meter {
    is_next_late: AtomicBool,
    answers: AtomicU32,
    greetings: AtomicU32,
}

impl Meter {
    fn play(&self, input: impl Read, mut answer: impl FnMut(&[u8])) {
        for line in BufReader::new(input).lines().map_while(Result::ok) {
            let Some(number) = line.strip_suffix('?') else {
                self.greetings.fetch_add(1, SeqCst);
                continue;
            };
            sleep(Duration::from_millis(
                if self.is_next_late.swap(false, SeqCst) {
                    1300
                } else {
                    20
                },
            ));
            answer(format!("{number}\r\n").as_bytes());
            self.answers.fetch_add(1, SeqCst);
        }
    }
}

fn tables(url: &str) -> String {
    let point = |it| format!("[[point]]\nname = 'p{it}'\ninstrument = 'meter'\nread = '{it}?'\n");
    format!("[[instrument]]\nname = 'meter'\nprotocol = 'text'\nurl = '{url}'\n")
        + "timeout = '500ms'\nperiod = '50ms'\non_connect = 'REMOTE'\n"
        + &(1..=3).map(point).collect::<String>()
}

const ALL: &str = "p1 = 1\np2 = 2\np3 = 3";

fn be_late(lab: &Lab, way: &str, meter: &Meter, station: &Process) {
    wait_until_shown(lab, way, ALL);
    let before = meter.answers.load(SeqCst);
    meter.is_next_late.store(true, SeqCst);
    eventually("it is in step again", || {
        let shown = lab.run(&format!("read {way}")).out;
        assert!(
            shown
                .lines()
                .all(|it| it.contains("failed") || ALL.contains(it)),
            "{shown}"
        );
        meter.answers.load(SeqCst) > before + 20 && shown == ALL
    });
    station.wait_for("no answer to");
}

#[test]
fn behind_a_device_server_that_gives_late_answers_to_the_next_connection() {
    let (lab, meter, listener) = (
        Lab::new(),
        Arc::<Meter>::default(),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let url = format!("tcp://{}", listener.local_addr().unwrap());
    let (client, (input, to_meter)) = (
        Arc::new(Mutex::new(None::<TcpStream>)),
        std::io::pipe().unwrap(),
    );
    let (latest, receiver, played) = (client.clone(), client.clone(), meter.clone());
    spawn(move || {
        for mut stream in listener.incoming().flatten() {
            *latest.lock().unwrap() = stream.try_clone().ok();
            let mut to_meter = to_meter.try_clone().unwrap();
            spawn(move || {
                BufReader::new(&mut stream)
                    .split(b'\n')
                    .map_while(Result::ok)
                    .try_for_each(|line| to_meter.write_all(&[&line[..], b"\n"].concat()))
            });
        }
    });
    spawn(move || {
        played.play(input, |it| {
            receiver
                .lock()
                .unwrap()
                .iter_mut()
                .for_each(|to| drop(to.write_all(it)))
        })
    });
    let (station, way) = start(&lab, &tables(&url));
    be_late(&lab, &way, &meter, &station);

    let greetings = meter.greetings.load(SeqCst);
    client
        .lock()
        .unwrap()
        .take()
        .unwrap()
        .shutdown(std::net::Shutdown::Both)
        .unwrap();
    eventually("it is set up again", || {
        meter.greetings.load(SeqCst) > greetings
    });
    wait_until_shown(&lab, &way, ALL);
}

#[test]
fn on_a_serial_port_that_is_missing_at_first_and_unplugged_later() {
    let (lab, meter) = (Lab::new(), Arc::<Meter>::default());
    let (near, far) = (lab.path("near"), lab.path("far"));
    let url = format!(
        "serial:{}?baud=4800&parity=even&data_bits=7&stop_bits=2",
        near.display()
    );
    let (station, way) = start(&lab, &tables(&url));
    for round in 1..=2 {
        wait_until_shown(&lab, &way, "p3 has failed: meter: cannot open");
        let (_cable, played) = (Cable::new([&near, &far], false), meter.clone());
        let flags =
            rustix::fs::OFlags::RDWR | rustix::fs::OFlags::NOCTTY | rustix::fs::OFlags::CLOEXEC;
        let port = File::from(rustix::fs::open(&far, flags, rustix::fs::Mode::empty()).unwrap());
        spawn(move || played.play(&port, |it| drop((&port).write_all(it))));
        be_late(&lab, &way, &meter, &station);
        assert!(meter.greetings.load(SeqCst) >= round);
        let settings = rustix::termios::tcgetattr(
            rustix::fs::open(&near, flags, rustix::fs::Mode::empty()).unwrap(),
        )
        .unwrap();
        assert!(
            settings.output_speed() == 4800
                && settings
                    .control_modes
                    .contains(rustix::termios::ControlModes::CSTOPB)
        );
    }
}
