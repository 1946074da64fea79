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

struct Site {
    lab: Lab,
    /// The arguments of the station and of the master.
    arguments: [String; 2],
    server: String,
}

impl Site {
    fn new() -> Self {
        let ((listen, connect), port) = (tcp_line(), free_port());
        let station = format!("station --line {listen} --address 7 --dir station --buffer 255");
        let master =
            format!("master --line {connect} --stations 7 --dir master --buffer 255 --http {port}");
        let lab = Lab::new();
        std::fs::create_dir_all(lab.path("station/records")).unwrap();
        Self {
            lab,
            arguments: [station, master],
            server: format!("http://127.0.0.1:{port}"),
        }
    }

    fn archive(&self) -> Archive {
        let read = |name: String| {
            Some((
                name.clone(),
                self.lab.read(&format!("master/archive/7/{name}"))?,
            ))
        };
        self.lab
            .names("master/archive/7")
            .into_iter()
            .filter_map(read)
            .collect()
    }

    /// What it removed and kept, unless a kill got in its way.
    fn purge(&self, options: &str) -> Option<[usize; 2]> {
        let ran = self.lab.run(&format!(
            "purge --server {} 7 --json --timeout 2s {options}",
            self.server
        ));
        let purged: serde_json::Value = serde_json::from_str(&ran.out).ok()?;
        Some([
            purged["removed"].as_array()?.len(),
            purged["kept"].as_array()?.len(),
        ])
    }
}

#[test]
#[ignore = "takes a minute of real time"]
fn no_row_is_lost_on_a_real_disk() {
    let seconds = std::env::var("SOAK").map_or(45, |it| {
        if it == "long" {
            1200
        } else {
            it.parse().unwrap()
        }
    });
    let seed = std::env::var("SOAK_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (site, stop, mut random) = (Site::new(), AtomicBool::new(false), Rng::with_seed(seed));
    let mut ends = site
        .arguments
        .each_ref()
        .map(|arguments| Some(site.lab.start(arguments)));
    let (mut kills, mut seen, mut breaches) = ([0; 2], Archive::new(), Vec::new());

    let (written, removed) = std::thread::scope(|scope| {
        let (site, stop) = (&site, &stop);
        let writers = writers::ALL.map(|writer| {
            let (folder, random) = (site.lab.path("station/records"), random.fork());
            scope.spawn(move || writer.run(&folder, random, stop))
        });
        let mut its_random = random.fork();
        let purger = scope.spawn(move || {
            let mut removed = 0;
            while !stop.load(Ordering::SeqCst) {
                sleep(Duration::from_millis(its_random.u64(..2000)));
                removed += site
                    .purge(["", "--quiet-for 0s"][its_random.usize(..2)])
                    .unwrap_or_default()[0];
            }
            removed
        });
        let start = Instant::now();
        while start.elapsed().as_secs() < seconds {
            sleep(Duration::from_millis(random.u64(..5000)));
            let victim = random.usize(..2);
            let log = ends[victim].take().unwrap().log();
            breaches.extend(
                log.lines()
                    .filter(|it| it.contains("panic") || it.contains("ERROR"))
                    .map(str::to_owned),
            );
            sleep(Duration::from_millis(random.u64(..1500)));
            ends[victim] = Some(site.lab.start(&site.arguments[victim]));
            kills[victim] += 1;
            let now = site.archive();
            breaches.extend(ledger::replaced(&seen, &now));
            seen = now;
        }
        stop.store(true, Ordering::SeqCst);
        (
            writers.map(|writer| writer.join().unwrap()),
            purger.join().unwrap(),
        )
    });

    eventually("the purge of every record", || {
        sleep(Duration::from_millis(500));
        site.purge("--quiet-for 0s") == Some([0, 0])
    });
    let (archive, left) = (
        site.archive(),
        [
            site.lab.names("station/records"),
            site.lab.names("station/archived"),
        ],
    );
    breaches.extend(ledger::replaced(&seen, &archive));
    for (writer, rows) in writers::ALL.iter().zip(written) {
        let (summary, its_breaches) = audit(writer.name, writer.promise, rows, &archive);
        println!("{summary}");
        breaches.extend(its_breaches);
    }
    println!(
        "{} rows in {} files; {} kills of the station and {} of the master; {removed} records purged meanwhile",
        written.iter().sum::<u64>(),
        archive.len(),
        kills[0],
        kills[1]
    );
    assert_eq!(
        (breaches, left.concat()),
        (vec![], vec![]),
        "with SOAK_SEED={seed}"
    );
    assert!(
        kills[0] + kills[1] >= seconds / 10 && removed as u64 >= seconds / 10,
        "too little happened"
    );
}
