//! What records cost the real program on a real disk: very many of them, and one long log.

use crate::program::{self, Ends, LISTEN, Pair, Program};
use crate::{random_bytes, row};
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

/// Runs a command for station 1 through the server at `address`.
fn one_shot(command: &str, address: &str) -> String {
    let ran = program::command()
        .args([command, "1", "--server", address])
        .output();
    String::from_utf8(ran.unwrap().stdout).unwrap()
}

/// The seconds of CPU that each end spends on `work`, and the time that it takes.
fn cost(pair: &Pair, work: impl FnOnce()) -> (Ends, Duration) {
    let before = pair.measure(Program::total_cpu_seconds);
    let start = Instant::now();
    work();
    let cpu = pair.measure(Program::total_cpu_seconds).minus(before);
    (cpu, start.elapsed())
}

/// Milliseconds for each record.
#[derive(Clone, Copy)]
struct CostOfOne {
    /// At both ends together.
    cpu: f64,
    time: f64,
}

fn cost_of_one(pair: &Pair, records: usize, work: impl FnOnce()) -> CostOfOne {
    let (cpu, elapsed) = cost(pair, work);
    CostOfOne {
        cpu: 1000.0 * (cpu.master + cpu.station) / records as f64,
        time: 1000.0 * elapsed.as_secs_f64() / records as f64,
    }
}

/// Percent of a core.
fn idle_cpu(pair: &Pair) -> Ends {
    sleep(Duration::from_secs(12));
    let (cpu, elapsed) = cost(pair, || sleep(Duration::from_secs(30)));
    cpu.percent_of(elapsed)
}

struct Costs {
    collecting: CostOfOne,
    listing: CostOfOne,
    purging: CostOfOne,
    idle_with_records: Ends,
    /// With as many empty folders in place of the records.
    idle_with_folders: Ends,
    megabytes: Ends,
}

fn measure(folder: &Path, count: usize) -> Costs {
    const LISTINGS: usize = 5;
    let ready = folder.join("ready");
    let records = folder.join("station/records");
    let archived = folder.join("station/archived");
    let names: Vec<_> = (0..count)
        .map(|number| format!("{number:06}.csv"))
        .collect();

    let pair = Pair::start(folder, "--stations 1 --http 0");
    let server = pair.master.http_address();
    let content = random_bytes(550);
    fs::create_dir(&ready).unwrap();
    for name in &names {
        fs::write(ready.join(name), &content).unwrap();
    }
    sleep(Duration::from_secs(3));

    let collecting = cost_of_one(&pair, count, || {
        for name in &names {
            fs::rename(ready.join(name), records.join(name)).unwrap();
        }
        for name in &names {
            wait_until(|| archived.join(name).exists());
        }
    });
    let idle_with_records = idle_cpu(&pair);
    let megabytes = pair.measure(Program::peak_megabytes);

    let listing = cost_of_one(&pair, LISTINGS * count, || {
        for _ in 0..LISTINGS {
            assert_eq!(one_shot("ls", &server).lines().count(), count);
        }
    });
    let purging = cost_of_one(&pair, count, || {
        assert_eq!(
            one_shot("purge", &server),
            format!("{count} removed, 0 kept\n")
        );
    });

    for number in 0..count {
        fs::create_dir(records.join(number.to_string())).unwrap();
    }
    Costs {
        collecting,
        listing,
        purging,
        idle_with_records,
        idle_with_folders: idle_cpu(&pair),
        megabytes,
    }
}

pub fn run_many() {
    // Neither is removed until the end, since ext4 is slow to make files just after a removal.
    let folder_of_few = tempfile::tempdir().unwrap();
    let folder_of_many = tempfile::tempdir().unwrap();
    let few = measure(folder_of_few.path(), 10_000);
    let many = measure(folder_of_many.path(), 100_000);

    for (work, many, few) in [
        ("Collecting", many.collecting, few.collecting),
        ("Listing", many.listing, few.listing),
        ("Purging", many.purging, few.purging),
    ] {
        row(
            &format!("{work} each of 100,000 records"),
            &format!(
                "{:.3} ms of CPU, **{:.2}×**; {:.3} ms, **{:.2}×**",
                many.cpu,
                many.cpu / few.cpu,
                many.time,
                many.time / few.time
            ),
            &format!("of 10,000: {:.3} ms; {:.3} ms", few.cpu, few.time),
        );
    }
    for (what, many, few) in [
        (
            "records on the station",
            many.idle_with_records,
            few.idle_with_records,
        ),
        (
            "empty folders in `records/`",
            many.idle_with_folders,
            few.idle_with_folders,
        ),
    ] {
        row(
            &format!("Idle CPU with 100,000 {what}"),
            &format!(
                "station **{:.2}%**, master **{:.2}%**",
                many.station, many.master
            ),
            &format!("with 10,000: {:.2}%, {:.2}%", few.station, few.master),
        );
    }
    row(
        "Peak memory, collecting 100,000 records",
        &format!(
            "station **{:.0} MB**, master **{:.0} MB**",
            many.megabytes.station, many.megabytes.master
        ),
        &format!(
            "10,000: {:.0} MB, {:.0} MB",
            few.megabytes.station, few.megabytes.master
        ),
    );
}

/// Joins a station to the master on `line`, and counts the station's bytes in `sent`. Returns the
/// URL for the station.
fn counting_relay(line: &str, sent: Arc<AtomicUsize>) -> String {
    let master_address = line.trim_start_matches("tcp://").to_owned();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("tcp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (station, _) = listener.accept().unwrap();
        let master = TcpStream::connect(master_address).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| carry(&master, &station, &AtomicUsize::new(0)));
            carry(&station, &master, &sent);
        });
    });
    url
}

fn carry(mut from: &TcpStream, mut to: &TcpStream, count: &AtomicUsize) {
    let mut buffer = [0; 8192];
    to.set_nodelay(true).unwrap();
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        count.fetch_add(size, Ordering::Relaxed);
        let _ = to.write_all(&buffer[..size]);
    }
}

pub fn run_log() {
    const PIECE: usize = 100_000;
    let folder = tempfile::tempdir().unwrap();
    let content = random_bytes(100_000_000);
    let start =
        |arguments: String| Program::start(folder.path(), &format!("{arguments} --buffer 255"));
    let master = start(format!("master --line {LISTEN} --dir master --stations 1"));
    let sent = Arc::<AtomicUsize>::default();
    let line = counting_relay(&master.line(), sent.clone());
    let _station = start(format!("station --line {line} --dir station --address 1"));
    sleep(Duration::from_secs(1));

    let copy = folder.path().join("master/archive/1/run.log");
    let size = |path: &Path| {
        path.metadata()
            .map_or(0, |metadata| metadata.len() as usize)
    };
    let mut log = File::create(folder.path().join("station/records/run.log")).unwrap();
    let mut pieces = content.chunks(PIECE);
    let mut written = Vec::new();
    let mut longest = Duration::ZERO;
    wait_until(|| {
        if let Some(piece) = pieces.next() {
            log.write_all(piece).unwrap();
            written.push(Instant::now());
        }
        sleep(Duration::from_millis(40));
        if let Some(oldest_missing) = written.get(size(&copy) / PIECE) {
            longest = longest.max(oldest_missing.elapsed());
        }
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
