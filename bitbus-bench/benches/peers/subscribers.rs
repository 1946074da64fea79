//! How punctual the polls are, as a station sees them, while the HTTP service is busy.

use crate::program::Program;
use crate::{ReservedPort, on_real_clock, row, station_1};
use bitbus::line::{Tap, Traffic, open};
use bitbus::wire::message::Header;
use bitbus::{Point, Station};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::sleep;

/// The task that the master's poll for requests goes to.
const CHECK_REQUESTS_TASK: u8 = 4;

/// Over 20 s.
struct Polls {
    count: usize,
    longest_gap_millis: f64,
}

fn is_poll(traffic: Traffic<'_>) -> bool {
    let Traffic::Received(frame) = traffic else {
        return false;
    };
    Header::parse(frame.info()).is_ok_and(|(header, _)| header.task() == CHECK_REQUESTS_TASK)
}

/// Starts a station with 40 points, which notes in `times` when it is polled.
async fn start_station(port: u16, times: Arc<Mutex<Vec<Instant>>>) -> Station {
    let line = open(&format!("tcp-listen://127.0.0.1:{port}"))
        .await
        .unwrap();
    let line = Tap::new(line, move |traffic| {
        if is_poll(traffic) {
            times.lock().unwrap().push(Instant::now());
        }
    });

    let mut builder = Station::builder(station_1());
    for number in 0..40 {
        builder = builder.point(&Point::new(&format!("point {number}"), 1.5));
    }
    builder.start(line).unwrap()
}

/// Keeps `count` subscriptions open for 22 s. The first is never read.
async fn subscribe(server: String, count: usize) {
    let mut _stalled = None;
    for number in 0..count {
        let mut stream = TcpStream::connect(&server).await.unwrap();
        let request = b"GET /api/events HTTP/1.1\r\nhost: localhost\r\n\r\n";
        stream.write_all(request).await.unwrap();
        if number == 0 {
            _stalled = Some(stream);
        } else {
            tokio::spawn(async move { tokio::io::copy(&mut stream, &mut tokio::io::sink()).await });
        }
    }
    sleep(Duration::from_secs(22)).await;
}

async fn polls(subscribers: usize) -> Polls {
    let port = ReservedPort::new();
    let times = Arc::new(Mutex::new(Vec::new()));
    let _station = start_station(port.number, times.clone()).await;

    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "[[line]]\nurl = 'tcp://127.0.0.1:{}'\nstations = 1\n[[point]]\nname = '*'\nperiod = '10ms'\n[http]\nlisten = 0",
        port.number
    );
    std::fs::write(folder.path().join("lab.toml"), config).unwrap();
    let master = Program::start(folder.path(), "master --config lab.toml");
    sleep(Duration::from_secs(1)).await;
    let server = master.http_address();

    // The readers get a thread of their own, so that they do not delay the station's stopwatch.
    let readers = std::thread::spawn(move || on_real_clock(subscribe(server, subscribers)));
    sleep(Duration::from_secs(1)).await;
    times.lock().unwrap().clear();
    sleep(Duration::from_secs(20)).await;
    let times = std::mem::take(&mut *times.lock().unwrap());
    readers.join().unwrap();

    let gaps = times.windows(2).map(|pair| pair[1] - pair[0]);
    Polls {
        count: times.len(),
        longest_gap_millis: gaps.max().unwrap().as_secs_f64() * 1e3,
    }
}

pub fn run() {
    let idle = on_real_clock(polls(0));
    let busy = on_real_clock(polls(100));
    let show = |polls: &Polls| {
        format!(
            "{} polls, longest gap {:.0} ms",
            polls.count, polls.longest_gap_millis
        )
    };
    let ratio = busy.longest_gap_millis / idle.longest_gap_millis;
    row(
        "20 s of 10 Hz polling with 100 subscribers to 4,000 samples/s, one stalled",
        &format!("{}, **{ratio:.2}×**", show(&busy)),
        &format!("with none: {}", show(&idle)),
    );
}
