use crate::ledger::{self, Ledger, Told};
use bitbus::files::FileStore;
use bitbus::master::{Polling, StationHandle};
use bitbus::objects::Usage;
use bitbus::sim::{Faults, SimBus};
use bitbus::time::WallClock;
use bitbus::{Address, Master, Priority, Station};
use fastrand::Rng;
use futures_util::future::join_all;
use std::cell::{Cell, RefCell};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::{Instant, sleep, timeout};

const STATIONS: usize = 32;
const CALLERS: usize = 24;
const WORK: u8 = 1;

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub extensions: bool,
    pub window: u8,
    pub seed: u64,
    pub commands: u32,
    pub records: u32,
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

struct Laboratory {
    plan: Plan,
    bus: SimBus,
    clock: WallClock,
    random: RefCell<Rng>,
    ledger: Arc<Mutex<Ledger>>,
    archive: FileStore,
    stores: Vec<FileStore>,
    stations: RefCell<Vec<Station>>,
    master: RefCell<Option<Master>>,
    restarts: Cell<u32>,
    transfers: Cell<u32>,
}

impl Laboratory {
    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    fn below(&self, limit: u64) -> u64 {
        self.random.borrow_mut().u64(..limit)
    }

    fn master(&self) -> Master {
        self.master.borrow().clone().unwrap()
    }

    fn any_station(&self) -> Station {
        self.stations.borrow()[self.below(STATIONS as u64) as usize].clone()
    }

    fn any_bench(&self) -> StationHandle {
        self.master().station(self.any_station().address())
    }

    fn start_station(&self, address: Address) -> Station {
        let ledger = self.ledger.clone();
        let work = move |command: bitbus::station::Command| {
            ledger.lock().unwrap().ran(address.get(), command.args());
            let id = ledger::id_of(command.args());
            async move {
                if id.is_multiple_of(10) {
                    sleep(ms(u64::from(id % 300))).await;
                }
                Ok(ledger::reply(id))
            }
        };
        let files = self.stores[usize::from(address.get()) - 1].clone();
        Station::builder(address)
            .files(files)
            .clock(self.clock.clone())
            .on(WORK, work)
            .start(self.bus.port())
            .unwrap()
    }

    fn start_master(&self) {
        let master = Master::builder()
            .stations(Address::all().take(STATIONS))
            .polling(Polling::Every(ms(10)))
            .extensions(self.plan.extensions)
            .window(self.plan.window)
            .archive(self.archive.clone())
            .clock(self.clock.clone())
            .seed(self.below(1 << 32) as u32);
        self.master.replace(Some(master.start(self.bus.port()).unwrap()));
    }

    fn faults(&self, bit_error_rate: f64) -> Faults {
        self.clean()
            .bit_error_rate(bit_error_rate)
            .loss(0.05)
            .delay(0.005, ms(30))
            .collisions(0.002)
            .splitting(0.005, ms(2))
            .power_cycles(ms(120_000), ms(500))
            .drift_ppm(100.0)
    }

    fn clean(&self) -> Faults {
        Faults::new().echo(self.plan.seed.is_multiple_of(2))
    }

    async fn call(&self) {
        while self.ledger().commands() < self.plan.commands {
            let bench = self.any_bench().with_priority(Priority::ALL[self.below(3) as usize]);
            let id = self.ledger().new_command(bench.address().get());
            let (args, patience) = (ledger::command(id), ms(self.below(150)));
            let result = match self.below(10) {
                0 => timeout(patience, bench.command(WORK, &args))
                    .await
                    .map(|result| result.map(Some)),
                1 => Ok(bench.with_timeout(patience).command(WORK, &args).await.map(Some)),
                2 => Ok(bench.send(WORK, &args).await.map(|()| None)),
                _ => Ok(bench.command(WORK, &args).await.map(Some)),
            };
            match result {
                Ok(Ok(Some(body))) => self.ledger().told(id, Told::Success, Some(&body)),
                Ok(Ok(None)) => self.ledger().told(id, Told::Taken, None),
                Ok(Err(error)) => {
                    self.ledger().told(id, Told::from(&error), None);
                    sleep(ms(10)).await;
                }
                Err(_) => {}
            }
        }
    }

    /// Spreads the records over the whole run.
    async fn record(&self) {
        while self.ledger().records() < self.plan.records {
            let (records, commands) = {
                let ledger = self.ledger();
                (ledger.records(), ledger.commands())
            };
            if records * (self.plan.commands / self.plan.records) >= commands {
                sleep(ms(20)).await;
                continue;
            }
            let station = self.any_station();
            let id = self.ledger().new_record(station.address().get());
            station.save_record("run", &ledger::record(id)).await.unwrap();
            self.ledger().saved(id);
        }
    }

    /// Puts, gets and purges until it is dropped.
    async fn handle_files(&self) {
        for id in 0.. {
            let (bench, content) =
                (self.any_bench(), ledger::content(id, 4, self.below(3000) as usize));
            if bench.put("spec", &content).await.is_ok()
                && let Ok(back) = bench.get("spec").await
            {
                self.transfers.set(self.transfers.get() + 2);
                assert!(back == content, "file {id} came back changed");
            }
            let _ = timeout(ms(self.below(3000)), bench.purge()).await;
            sleep(ms(200)).await;
        }
    }

    /// Changes the noise and restarts either end until it is dropped.
    async fn disturb(&self) {
        for bit_error_rate in [1e-4, 0.0, 1e-5, 1e-4, 1e-6].into_iter().cycle() {
            self.bus.set_faults(self.faults(bit_error_rate));
            sleep(ms(self.below(4000))).await;
            self.restarts.set(self.restarts.get() + 1);
            // Nothing is awaited between a stop and its start, so this may be dropped at any time.
            if self.below(5) == 0 {
                let old = self.master();
                let _ = futures_util::FutureExt::now_or_never(old.shutdown());
                self.start_master();
            } else {
                let old = self.any_station();
                let _ = futures_util::FutureExt::now_or_never(old.shutdown());
                self.stations.borrow_mut()[usize::from(old.address().get()) - 1] =
                    self.start_station(old.address());
            }
        }
    }
}

pub async fn run(plan: Plan) -> String {
    let start = Instant::now();
    let lab = Laboratory {
        plan,
        bus: SimBus::new(2_400_000).with_seed(plan.seed),
        clock: WallClock::simulated(UNIX_EPOCH + Duration::from_secs(1_800_000_000)),
        random: RefCell::new(Rng::with_seed(plan.seed)),
        ledger: Arc::default(),
        archive: FileStore::in_memory(),
        stores: (0..STATIONS).map(|_| FileStore::in_memory()).collect(),
        stations: RefCell::default(),
        master: RefCell::default(),
        restarts: Cell::new(0),
        transfers: Cell::new(0),
    };
    lab.bus.set_faults(lab.faults(0.0));
    lab.stations
        .replace(Address::all().take(STATIONS).map(|address| lab.start_station(address)).collect());
    lab.start_master();
    tokio::select! {
        biased;
        _ = async { tokio::join!(biased; join_all((0..CALLERS).map(|_| lab.call())), lab.record()) } => {}
        () = lab.handle_files() => {}
        () = lab.disturb() => {}
    }
    let (seconds, stats) = (start.elapsed().as_secs(), lab.bus.stats());

    // The same master and links go on, so that no new link tidies away a leak.
    lab.bus.set_faults(lab.clean());
    let master = lab.master();
    sleep(ms(70_000)).await;
    for station in lab.stations.take() {
        let purged = master.station(station.address()).purge().await.unwrap();
        // A time request may be under way.
        if station.objects().usage() != Usage::default() {
            sleep(ms(2000)).await;
        }
        if station.objects().usage() != Usage::default() || !purged.kept.is_empty() {
            lab.ledger().breaches.push(format!(
                "station {} is left with {:?} and {purged:?}",
                station.address(),
                station.objects().usage()
            ));
        }
    }
    if lab.transfers.get() == 0 {
        lab.ledger().breaches.push("no file was put and got back".to_owned());
    }
    let mut archive = Vec::new();
    for file in lab.archive.list("").await.unwrap() {
        archive.push((file.name.clone(), lab.archive.get(&file.name).await.unwrap()));
    }
    let audit = lab.ledger().audit(&archive);
    let summary = audit.unwrap_or_else(|breaches| {
        panic!("replay with SOAK_SEED={}: {breaches:#?} {stats:?}", plan.seed)
    });
    format!(
        "{summary}\n{} puts and gets, {} restarts, {seconds} simulated s, {stats:?}",
        lab.transfers.get(),
        lab.restarts.get()
    )
}
