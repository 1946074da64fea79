//! A text instrument that is slow, late and restarts, on real sockets and ptys.

use super::{Bench, start};
use crate::support::*;
use rustix::termios::{ControlModes, tcgetattr};
use std::io::{BufRead, BufReader, PipeWriter, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{sleep, spawn};
use std::time::Duration;

const ALL_READINGS: &str = "p1 = 1\np2 = 2\np3 = 3";

/// It answers `n?` with `n` after 20 ms. Any other line counts as a greeting.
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
            let is_late = self.is_next_late.swap(false, SeqCst);
            sleep(Duration::from_millis(if is_late { 1300 } else { 20 }));
            answer(format!("{number}\r\n").as_bytes());
            self.answers.fetch_add(1, SeqCst);
        }
    }
}

fn tables(url: &str) -> String {
    let mut tables = format!(
        "[[instrument]]\nname = 'meter'\nprotocol = 'text'\nurl = '{url}'\n\
         timeout = '500ms'\nperiod = '50ms'\non_connect = 'REMOTE'\n"
    );
    for n in 1..=3 {
        tables += &format!("[[point]]\nname = 'p{n}'\ninstrument = 'meter'\nread = '{n}?'\n");
    }
    tables
}

/// Makes one answer late, and checks that no point ever shows another's value.
fn be_late(lab: &Lab, bench: &Bench, meter: &Meter) {
    lab.wait_until_read(&bench.target, ALL_READINGS);
    let answers_before = meter.answers.load(SeqCst);
    meter.is_next_late.store(true, SeqCst);
    eventually("it is in step again", || {
        let shown = lab.run(&format!("read {}", bench.target)).out;
        for line in shown.lines() {
            assert!(
                line.contains("failed") || ALL_READINGS.contains(line),
                "{shown}"
            );
        }
        meter.answers.load(SeqCst) > answers_before + 20 && shown == ALL_READINGS
    });
    bench.station.wait_for("no answer to");
}

type LatestClient = Arc<Mutex<Option<TcpStream>>>;

/// Puts `meter` behind a device server, which sends each answer to whoever connected last.
fn serve(listener: TcpListener, meter: Arc<Meter>) -> LatestClient {
    let latest = LatestClient::default();
    let (questions, to_meter) = std::io::pipe().unwrap();

    let newcomer = latest.clone();
    spawn(move || {
        for stream in listener.incoming().flatten() {
            *newcomer.lock().unwrap() = stream.try_clone().ok();
            let to_meter = to_meter.try_clone().unwrap();
            spawn(move || forward_whole_lines(stream, to_meter));
        }
    });

    let recipient = latest.clone();
    spawn(move || {
        meter.play(questions, |answer| {
            if let Some(stream) = &mut *recipient.lock().unwrap() {
                let _ = stream.write_all(answer);
            }
        });
    });
    latest
}

fn forward_whole_lines(from: TcpStream, mut to: PipeWriter) -> std::io::Result<()> {
    for line in BufReader::new(from).lines() {
        to.write_all((line? + "\n").as_bytes())?;
    }
    Ok(())
}

#[test]
fn behind_a_device_server_that_gives_late_answers_to_the_next_connection() {
    let lab = Lab::new();
    let meter = Arc::<Meter>::default();
    let (listener, address) = listener();
    let latest_client = serve(listener, meter.clone());
    let bench = start(&lab, &tables(&format!("tcp://{address}")));
    be_late(&lab, &bench, &meter);

    let greetings = meter.greetings.load(SeqCst);
    let connection = latest_client.lock().unwrap().take().unwrap();
    connection.shutdown(Shutdown::Both).unwrap();
    eventually("it is set up again", || {
        meter.greetings.load(SeqCst) > greetings
    });
    lab.wait_until_read(&bench.target, ALL_READINGS);
}

#[test]
fn on_a_serial_port_that_is_missing_at_first_and_unplugged_later() {
    let lab = Lab::new();
    let meter = Arc::<Meter>::default();
    let near = lab.path("near");
    let url = format!(
        "serial:{}?baud=4800&parity=even&data_bits=7&stop_bits=2",
        near.display()
    );
    let bench = start(&lab, &tables(&url));

    for round in 1..=2 {
        lab.wait_until_read(&bench.target, "p3 has failed: meter: cannot open");
        let _cable = lab.cable("near", "far");
        let far = open_terminal(&lab.path("far"));
        let played = meter.clone();
        spawn(move || played.play(&far, |answer| drop((&far).write_all(answer))));
        be_late(&lab, &bench, &meter);
        assert!(meter.greetings.load(SeqCst) >= round);

        let settings = tcgetattr(open_terminal(&near)).unwrap();
        assert_eq!(settings.output_speed(), 4800);
        assert!(settings.control_modes.contains(ControlModes::CSTOPB));
    }
}
