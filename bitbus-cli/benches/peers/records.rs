//! What records cost the real program on a real disk: very many of them, and one long log.

use crate::footprint::{Program, start_pair};
use crate::{free_port, random_bytes, row};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

fn wait_until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(
            start.elapsed() < Duration::from_secs(1800),
            "the records never arrived"
        );
        sleep(Duration::from_millis(20));
    }
}

fn one_shot(command: &str, server: u16) -> String {
    let arguments = [
        command,
        "1",
        "--server",
        &format!("http://127.0.0.1:{server}"),
    ];
    let ran = std::process::Command::new(env!("CARGO_BIN_EXE_bitbus"))
        .args(arguments)
        .output();
    String::from_utf8(ran.unwrap().stdout).unwrap()
}

/// The seconds of CPU that master and station each spend on `work`, and the seconds that it takes.
fn cost(programs: &[Program; 2], work: impl FnOnce()) -> ([f64; 2], f64) {
    let (before, start) = (
        programs.each_ref().map(Program::total_cpu_seconds),
        Instant::now(),
    );
    work();
    let cpu = [0, 1].map(|end| programs[end].total_cpu_seconds() - before[end]);
    (cpu, start.elapsed().as_secs_f64())
}

/// Percent of a core, for the master and the station.
fn idle(programs: &[Program; 2]) -> [f64; 2] {
    sleep(Duration::from_secs(12));
    let (cpu, seconds) = cost(programs, || sleep(Duration::from_secs(30)));
    cpu.map(|cpu| 100.0 * cpu / seconds)
}

struct Costs {
    /// For collecting, listing and purging: ms of CPU at both ends, and of time, for each record.
    each: [[f64; 2]; 3],
    /// With the records on the station, and with as many empty folders.
    idle: [[f64; 2]; 2],
    megabytes: [f64; 2],
}

fn measure(folder: &Path, count: usize) -> Costs {
    let (server, path) = (free_port(), |name: &str| folder.join(name));
    fs::create_dir(path("ready")).unwrap();
    let programs = start_pair(
        folder,
        free_port(),
        &format!("--stations 1 --http {server}"),
    );
    let content = random_bytes(550);
    (0..count).for_each(|it| fs::write(path(&format!("ready/{it:06}.csv")), &content).unwrap());
    sleep(Duration::from_secs(3));

    let collecting = cost(&programs, || {
        for name in (0..count).map(|it| format!("{it:06}.csv")) {
            fs::rename(
                path("ready").join(&name),
                path("station/records").join(&name),
            )
            .unwrap();
        }
        (0..count)
            .for_each(|it| wait_until(|| path(&format!("station/archived/{it:06}.csv")).exists()));
    });
    let holding = idle(&programs);
    let megabytes = programs.each_ref().map(Program::peak_megabytes);
    let listing = cost(&programs, || {
        (0..5).for_each(|_| assert_eq!(one_shot("ls", server).lines().count(), count));
    });
    let purging = cost(&programs, || {
        assert_eq!(
            one_shot("purge", server),
            format!("{count} removed, 0 kept\n")
        );
    });
    (0..count).for_each(|it| fs::create_dir(path(&format!("station/records/{it}"))).unwrap());
    let each = [(collecting, 1), (listing, 5), (purging, 1)].map(|((cpu, seconds), times)| {
        [cpu[0] + cpu[1], seconds].map(|total| 1000.0 * total / (count * times) as f64)
    });
    Costs {
        each,
        idle: [holding, idle(&programs)],
        megabytes,
    }
}

pub fn run_many() {
    // Neither is removed until the end, since ext4 is slow to make files just after a removal.
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let (few, many) = (
        measure(folders[0].path(), 10_000),
        measure(folders[1].path(), 100_000),
    );
    for (index, work) in ["Collecting", "Listing", "Purging"].into_iter().enumerate() {
        let ([cpu, time], [few_cpu, few_time]) = (many.each[index], few.each[index]);
        row(
            &format!("{work} each of 100,000 records"),
            &format!(
                "{cpu:.3} ms of CPU, **{:.2}×**; {time:.3} ms, **{:.2}×**",
                cpu / few_cpu,
                time / few_time
            ),
            &format!("of 10,000: {few_cpu:.3} ms; {few_time:.3} ms"),
        );
    }
    for (index, what) in ["records on the station", "empty folders in `records/`"]
        .into_iter()
        .enumerate()
    {
        let ([master, station], [few_master, few_station]) = (many.idle[index], few.idle[index]);
        row(
            &format!("Idle CPU with 100,000 {what}"),
            &format!("station **{station:.2}%**, master **{master:.2}%**"),
            &format!("with 10,000: {few_station:.2}%, {few_master:.2}%"),
        );
    }
    let ([master, station], [few_master, few_station]) = (many.megabytes, few.megabytes);
    row(
        "Peak memory, collecting 100,000 records",
        &format!("station **{station:.0} MB**, master **{master:.0} MB**"),
        &format!("10,000: {few_station:.0} MB, {few_master:.0} MB"),
    );
}

/// Joins a station to the master's `port`. Returns its own port, and the count of the station's bytes.
fn counting_relay(port: u16) -> (u16, Arc<AtomicUsize>) {
    let (listener, sent) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        Arc::<AtomicUsize>::default(),
    );
    let relay = (listener.local_addr().unwrap().port(), sent.clone());
    std::thread::spawn(move || {
        let (station, master) = (
            listener.accept().unwrap().0,
            TcpStream::connect(("127.0.0.1", port)).unwrap(),
        );
        let carry = |mut from: &TcpStream, mut to: &TcpStream, count: &AtomicUsize| {
            let mut buffer = [0; 8192];
            to.set_nodelay(true).unwrap();
            while let Ok(size @ 1..) = from.read(&mut buffer) {
                count.fetch_add(size, Ordering::Relaxed);
                let _ = to.write_all(&buffer[..size]);
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| carry(&master, &station, &AtomicUsize::new(0)));
            carry(&station, &master, &sent);
        });
    });
    relay
}

pub fn run_log() {
    const PIECE: usize = 100_000;
    let (folder, port, content) = (
        tempfile::tempdir().unwrap(),
        free_port(),
        random_bytes(100_000_000),
    );
    let start =
        |arguments: String| Program::start(folder.path(), &format!("{arguments} --buffer 255"));
    let _master = start(format!(
        "master --line tcp-listen://127.0.0.1:{port} --dir master --stations 1"
    ));
    sleep(Duration::from_secs(1));
    let (relay, sent) = counting_relay(port);
    let _station = start(format!(
        "station --line tcp://127.0.0.1:{relay} --dir station --address 1"
    ));
    sleep(Duration::from_secs(1));

    let copy = folder.path().join("master/archive/1/run.log");
    let size = |path: &Path| {
        path.metadata()
            .map_or(0, |metadata| metadata.len() as usize)
    };
    let mut log = File::create(folder.path().join("station/records/run.log")).unwrap();
    let (mut pieces, mut written, mut longest) =
        (content.chunks(PIECE), Vec::new(), Duration::ZERO);
    wait_until(|| {
        if let Some(piece) = pieces.next() {
            log.write_all(piece).unwrap();
            written.push(Instant::now());
        }
        sleep(Duration::from_millis(40));
        longest = longest.max(
            written
                .get(size(&copy) / PIECE)
                .map_or(Duration::ZERO, Instant::elapsed),
        );
        size(&copy) == content.len()
    });
    assert!(fs::read(&copy).unwrap() == content);
    let ratio = sent.load(Ordering::Relaxed) as f64 / content.len() as f64;
    row(
        "A log that grows to 100 MB: all bytes that the station sends",
        &format!(
            "**{ratio:.3}×** its size, at most **{:.1} s** behind",
            longest.as_secs_f64()
        ),
        "",
    );
}
