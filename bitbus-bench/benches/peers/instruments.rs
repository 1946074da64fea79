//! What one hung instrument costs the others, from their answers to the master's image.

use crate::program::{LISTEN, Program};
use crate::{on_real_clock, row, station_1};
use bitbus::Master;
use bitbus::monitor::{Monitor, Rule, Update};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

const INSTRUMENTS: usize = 20;
const POINTS: usize = 10;
const PERIOD: Duration = Duration::from_millis(250);
const MEASURED: Duration = Duration::from_secs(60);

/// It takes 5 ms over each question, and answers how often it has had that one.
async fn play(listener: TcpListener, is_hung: bool) {
    let mut counts = BTreeMap::<String, u32>::new();
    while let Ok((stream, _)) = listener.accept().await {
        let mut lines = BufReader::new(stream).lines();
        while let Ok(Some(question)) = lines.next_line().await {
            let count = counts
                .entry(question)
                .and_modify(|count| *count += 1)
                .or_default();
            if !is_hung {
                sleep(Duration::from_millis(5)).await;
                let _ = lines
                    .get_mut()
                    .write_all(format!("{count}\n").as_bytes())
                    .await;
            }
        }
    }
}

/// The distinct samples of all but the first instrument that reach the master.
async fn samples(is_first_hung: bool) -> usize {
    let mut config = format!("line = '{LISTEN}'\naddress = 1\ndir = 'bench'\n");
    let period = PERIOD.as_secs_f64();
    for number in 0..INSTRUMENTS {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        config += &format!(
            "[[instrument]]\nname = 'i{number}'\nprotocol = 'text'\nurl = 'tcp://{address}'\nperiod = {period}\n"
        );
        for point in 0..POINTS {
            config += &format!(
                "[[point]]\nname = 'i{number}/{point}'\ninstrument = 'i{number}'\nread = 'P{point}?'\n"
            );
        }
        tokio::spawn(play(listener, is_first_hung && number == 0));
    }

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("station.toml"), config).unwrap();
    let station = Program::start(folder.path(), "station --config station.toml");
    let line = bitbus::line::open(&station.line()).await.unwrap();
    let master = Master::builder()
        .stations([station_1()])
        .start(line)
        .unwrap();
    let monitor = Monitor::builder(&master)
        .rule(Rule::new("*").period(PERIOD / 2))
        .start()
        .unwrap();
    sleep(Duration::from_secs(3)).await;

    let mut updates = monitor.subscribe();
    let mut seen = BTreeSet::new();
    let listen = async {
        while let Some(update) = updates.next().await {
            let Update::Points(points) = update else {
                continue;
            };
            for point in points.iter() {
                if let Some(value) = point.value()
                    && !point.info.name.starts_with("i0/")
                {
                    seen.insert((point.info.name.clone(), value.to_string()));
                }
            }
        }
    };
    let _ = timeout(MEASURED, listen).await;
    // Each point's first value was there before the count began.
    seen.len() - (INSTRUMENTS - 1) * POINTS
}

pub fn run() {
    let [healthy, hung] = [false, true].map(|is_hung| on_real_clock(samples(is_hung)) as f64);
    let due = ((INSTRUMENTS - 1) * POINTS) as f64 * MEASURED.div_duration_f64(PERIOD);
    row(
        "Samples of 19 instruments that reach the master while a 20th hangs",
        &format!("{hung} of {due} due, **{:.1}%**", 100.0 * hung / due),
        &format!("with none hung: {healthy}, {:.1}%", 100.0 * healthy / due),
    );
}
