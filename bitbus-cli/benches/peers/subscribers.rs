//! How punctual the polls are, as a station sees them, while the HTTP service is busy.

use crate::footprint::Program;
use crate::{block_on, first, free_port, row};
use bitbus::line::{Tap, Traffic, open};
use bitbus::wire::message::Header;
use bitbus::{Point, Station};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::sleep;

/// The polls in 20 s and the longest gap between two, in milliseconds.
async fn polls(subscribers: usize) -> (usize, f64) {
    let (folder, line, http) = (tempfile::tempdir().unwrap(), free_port(), free_port());
    let times = Arc::new(Mutex::new(Vec::new()));
    let seen = times.clone();
    let port = Tap::new(
        open(&format!("tcp-listen://127.0.0.1:{line}"))
            .await
            .unwrap(),
        move |traffic| {
            if matches!(traffic, Traffic::Received(frame) if Header::parse(frame.info()).is_ok_and(|(header, _)| header.task() == 4))
            {
                seen.lock().unwrap().push(Instant::now());
            }
        },
    );
    let points = (0..40).map(|number| Point::new(&format!("point {number}"), 1.5));
    let _station = points
        .fold(Station::builder(first()), |station, point| {
            station.point(&point)
        })
        .start(port)
        .unwrap();
    let config = format!(
        "[[line]]\nurl = 'tcp://127.0.0.1:{line}'\nstations = 1\n[[point]]\nname = '*'\nperiod = '10ms'\n[http]\nlisten = {http}"
    );
    std::fs::write(folder.path().join("lab.toml"), config).unwrap();
    let _master = Program::start(folder.path(), "master --config lab.toml");
    sleep(Duration::from_secs(1)).await;

    // The readers get a thread of their own, so that they do not delay the station's stopwatch.
    let readers = std::thread::spawn(move || {
        block_on(false, async {
            let mut stalled = Vec::new();
            for number in 0..subscribers {
                let mut stream = TcpStream::connect(("127.0.0.1", http)).await.unwrap();
                stream
                    .write_all(b"GET /api/events HTTP/1.1\r\nhost: localhost\r\n\r\n")
                    .await
                    .unwrap();
                match number {
                    0 => stalled.push(stream),
                    _ => drop(tokio::spawn(async move {
                        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
                    })),
                }
            }
            sleep(Duration::from_secs(22)).await;
        });
    });
    sleep(Duration::from_secs(1)).await;
    times.lock().unwrap().clear();
    sleep(Duration::from_secs(20)).await;
    let times = std::mem::take(&mut *times.lock().unwrap());
    readers.join().unwrap();
    (
        times.len(),
        times
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .max()
            .unwrap()
            .as_secs_f64()
            * 1e3,
    )
}

pub fn run() {
    let [idle, busy] = [0, 100].map(|subscribers| block_on(false, polls(subscribers)));
    let show = |(count, gap): (usize, f64)| format!("{count} polls, longest gap {gap:.0} ms");
    let ours = format!("{}, **{:.2}×**", show(busy), busy.1 / idle.1);
    row(
        "20 s of 10 Hz polling with 100 subscribers to 4,000 samples/s, one stalled",
        &ours,
        &format!("with none: {}", show(idle)),
    );
}
