//! A real master and station on a real disk, under every kind of writer, with purges and `kill -9`
//! of either end at random. A ledger of every row that was written judges the archive.
//!
//! `SOAK=long` runs it for 20 minutes, and `SOAK=N` for N seconds. `SOAK_SEED=N` picks other times
//! and victims; the processes' own timing does not replay.

mod ledger;
mod writers;

use crate::support::*;
use fastrand::Rng;
use ledger::{Archive, audit};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// The directory, and how each end is started in it. The ports outlast every kill.
struct Site {
    lab: Lab,
    station_arguments: String,
    master_arguments: String,
    server: String,
}

#[derive(Default, PartialEq)]
struct Purged {
    removed: usize,
    kept: usize,
}

impl Site {
    fn new() -> Self {
        let lab = Lab::new();
        std::fs::create_dir_all(lab.path("station/records")).unwrap();
        let (listen, connect) = reserved_line();
        let port = reserved_port();
        Self {
            lab,
            station_arguments: format!(
                "station --line {listen} --address 7 --dir station --buffer 255"
            ),
            master_arguments: format!(
                "master --line {connect} --stations 7 --dir master --buffer 255 --http {port}"
            ),
            server: format!("http://127.0.0.1:{port}"),
        }
    }

    fn archive(&self) -> Archive {
        let mut archive = Archive::new();
        for name in self.lab.names("master/archive/7") {
            if let Some(bytes) = self.lab.read(&format!("master/archive/7/{name}")) {
                archive.insert(name, bytes);
            }
        }
        archive
    }

    /// `None` if a kill got in its way.
    fn purge(&self, options: &str) -> Option<Purged> {
        let server = &self.server;
        let ran = self.lab.run(&format!(
            "purge --server {server} 7 --json --timeout 2s {options}"
        ));
        let purged: serde_json::Value = serde_json::from_str(&ran.out).ok()?;
        Some(Purged {
            removed: purged["removed"].as_array()?.len(),
            kept: purged["kept"].as_array()?.len(),
        })
    }

    /// Purges at random times, and returns how many records that has removed.
    fn purge_until(&self, stop: &AtomicBool, mut random: Rng) -> u64 {
        let mut removed = 0;
        while !stop.load(Ordering::SeqCst) {
            sleep(Duration::from_millis(random.u64(..2000)));
            let options = ["", "--quiet-for 0s"][random.usize(..2)];
            removed += self.purge(options).unwrap_or_default().removed as u64;
        }
        removed
    }
}

/// The station or the master.
struct End<'a> {
    lab: &'a Lab,
    arguments: &'a str,
    /// `None` only while it is being restarted.
    process: Option<Process>,
    kills: u64,
}

impl<'a> End<'a> {
    fn start(lab: &'a Lab, arguments: &'a str) -> Self {
        Self {
            lab,
            arguments,
            process: Some(lab.start(arguments)),
            kills: 0,
        }
    }

    /// Kills it, and starts it again after `downtime`. Returns the errors that it had logged.
    fn kill_and_restart(&mut self, downtime: Duration) -> Vec<String> {
        let killed = self.process.take().unwrap();
        let log = killed.log();
        drop(killed);
        sleep(downtime);
        self.process = Some(self.lab.start(self.arguments));
        self.kills += 1;

        let is_error = |line: &&str| line.contains("panic") || line.contains("ERROR");
        log.lines().filter(is_error).map(str::to_owned).collect()
    }
}

fn soak_seconds() -> u64 {
    match std::env::var("SOAK").as_deref() {
        Ok("long") => 1200,
        Ok(seconds) => seconds.parse().unwrap(),
        Err(_) => 45,
    }
}

#[test]
#[ignore = "takes a minute of real time"]
fn no_row_is_lost_on_a_real_disk() {
    let seconds = soak_seconds();
    let seed = std::env::var("SOAK_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = Rng::with_seed(seed);
    let site = &Site::new();
    let stop = &AtomicBool::new(false);
    let mut station = End::start(&site.lab, &site.station_arguments);
    let mut master = End::start(&site.lab, &site.master_arguments);
    let mut seen = Archive::new();
    let mut breaches = Vec::new();

    let (written, removed) = std::thread::scope(|scope| {
        let writers = writers::ALL.map(|writer| {
            let folder = site.lab.path("station/records");
            let random = random.fork();
            scope.spawn(move || writer.run(&folder, random, stop))
        });
        let purger_random = random.fork();
        let purger = scope.spawn(move || site.purge_until(stop, purger_random));

        let start = Instant::now();
        while start.elapsed().as_secs() < seconds {
            sleep(Duration::from_millis(random.u64(..5000)));
            let victim = match random.usize(..2) {
                0 => &mut station,
                _ => &mut master,
            };
            let downtime = Duration::from_millis(random.u64(..1500));
            breaches.extend(victim.kill_and_restart(downtime));

            let now = site.archive();
            breaches.extend(ledger::replaced(&seen, &now));
            seen = now;
        }

        stop.store(true, Ordering::SeqCst);
        let written = writers.map(|writer| writer.join().unwrap());
        (written, purger.join().unwrap())
    });

    eventually("the purge of every record", || {
        sleep(Duration::from_millis(500));
        site.purge("--quiet-for 0s") == Some(Purged::default())
    });
    let archive = site.archive();
    breaches.extend(ledger::replaced(&seen, &archive));
    for (writer, rows) in writers::ALL.iter().zip(written) {
        let audit = audit(writer.name, writer.promise, rows, &archive);
        println!("{}", audit.summary);
        breaches.extend(audit.breaches);
    }
    println!(
        "{} rows in {} files; {} kills of the station and {} of the master; {removed} records purged meanwhile",
        written.iter().sum::<u64>(),
        archive.len(),
        station.kills,
        master.kills
    );

    assert!(breaches.is_empty(), "with SOAK_SEED={seed}: {breaches:#?}");
    for folder in ["station/records", "station/archived"] {
        assert_eq!(site.lab.names(folder), [""; 0], "with SOAK_SEED={seed}");
    }
    let kills = station.kills + master.kills;
    assert!(
        kills >= seconds / 10 && removed >= seconds / 10,
        "too little happened"
    );
}
