//! What one hung instrument costs the others, from their answers to the master's image.

use crate::footprint::Program;
use crate::{block_on, first, free_port, row};
use bitbus::Master;
use bitbus::monitor::{Monitor, Rule, Update};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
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
    let (folder, line) = (tempfile::tempdir().unwrap(), free_port());
    let mut config =
        format!("line = 'tcp-listen://127.0.0.1:{line}'\naddress = 1\ndir = 'bench'\n");
    for number in 0..INSTRUMENTS {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, period) = (listener.local_addr().unwrap(), PERIOD.as_secs_f64());
        writeln!(config, "[[instrument]]\nname = 'i{number}'\nprotocol = 'text'\nurl = 'tcp://{url}'\nperiod = {period}").unwrap();
        for point in 0..POINTS {
            writeln!(config, "[[point]]\nname = 'i{number}/{point}'\ninstrument = 'i{number}'\nread = 'P{point}?'").unwrap();
        }
        tokio::spawn(play(listener, is_first_hung && number == 0));
    }
    std::fs::write(folder.path().join("station.toml"), config).unwrap();
    let _station = Program::start(folder.path(), "station --config station.toml");
    let line = bitbus::line::open(&format!("tcp://127.0.0.1:{line}"))
        .await
        .unwrap();
    let master = Master::builder().stations([first()]).start(line).unwrap();
    let monitor = Monitor::builder(&master)
        .rule(Rule::new("*").period(PERIOD / 2))
        .start()
        .unwrap();
    sleep(Duration::from_secs(3)).await;

    let (mut updates, mut seen) = (monitor.subscribe(), BTreeSet::new());
    let listen = async {
        while let Some(update) = updates.next().await {
            let Update::Points(points) = update else {
                continue;
            };
            let others = points
                .iter()
                .filter(|point| !point.info.name.starts_with("i0/"));
            seen.extend(
                others.filter_map(|it| Some((it.info.name.clone(), it.value()?.to_string()))),
            );
        }
    };
    let _ = timeout(MEASURED, listen).await;
    // Each point's first value was there before the count began.
    seen.len() - (INSTRUMENTS - 1) * POINTS
}

pub fn run() {
    let [healthy, hung] = [false, true].map(|is_hung| block_on(false, samples(is_hung)) as f64);
    let due = ((INSTRUMENTS - 1) * POINTS) as f64 * MEASURED.div_duration_f64(PERIOD);
    row(
        "Samples of 19 instruments that reach the master while a 20th hangs",
        &format!("{hung} of {due} due, **{:.1}%**", 100.0 * hung / due),
        &format!("with none hung: {healthy}, {:.1}%", 100.0 * healthy / due),
    );
}
