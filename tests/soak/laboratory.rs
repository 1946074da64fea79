use crate::ledger::{self, Ledger, Told};
use bitbus::files::FileStore;
use bitbus::master::{Duty, Polling, StationHandle};
use bitbus::objects::Usage;
use bitbus::sim::{Faults, PowerSwitch, SimBus, SimPort};
use bitbus::time::WallClock;
use bitbus::{Address, Master, Priority, Station};
use fastrand::Rng;
use futures_util::future::join_all;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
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
    /// A second master, with deaths of the first and cuts in the cable.
    pub standby: bool,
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
    /// Like the masters, by rank.
    archives: [FileStore; 2],
    stores: Vec<FileStore>,
    stations: RefCell<Vec<Station>>,
    masters: RefCell<BTreeMap<u8, Master>>,
    /// By place on the cable: the first master, the stations by address, and the standby.
    plugs: RefCell<BTreeMap<u8, PowerSwitch>>,
    /// The first place beyond the cut.
    cut: Cell<Option<u8>>,
    takeovers: Cell<u32>,
    meetings: Cell<u64>,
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

    /// The one that has this place on the cable, as an operator would choose.
    fn master(&self, place: u8) -> Master {
        let masters = self.masters.borrow();
        let is_at_work =
            |it: &&Master| matches!(it.line_status().duty, Duty::AtWork | Duty::TakenOver);
        let near = masters.get(&self.piece(place)).filter(is_at_work);
        near.or(masters.values().find(is_at_work))
            .unwrap_or(&masters[&0])
            .clone()
    }

    fn piece(&self, place: u8) -> u8 {
        self.cut.get().is_some_and(|cut| place >= cut).into()
    }

    fn plug_in(&self, place: u8) -> SimPort {
        let port = self.bus.port();
        port.power_switch().move_to_piece(self.piece(place));
        self.plugs.borrow_mut().insert(place, port.power_switch());
        port
    }

    fn set_cut(&self, cut: Option<u8>) {
        self.cut.set(cut);
        self.plugs
            .borrow()
            .iter()
            .for_each(|(place, plug)| plug.move_to_piece(self.piece(*place)));
    }

    fn any_station(&self) -> Station {
        self.stations.borrow()[self.below(STATIONS as u64) as usize].clone()
    }

    fn any_bench(&self) -> StationHandle {
        let address = self.any_station().address();
        self.master(address.get()).station(address)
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
            .start(self.plug_in(address.get()))
            .unwrap()
    }

    fn start_master(&self, rank: u8) {
        let master = Master::builder()
            .stations(Address::all().take(STATIONS))
            .polling(Polling::Every(ms(10)))
            .extensions(self.plan.extensions)
            .window(self.plan.window)
            .archive(self.archives[usize::from(rank)].clone())
            .clock(self.clock.clone())
            .seed(self.below(1 << 32) as u32);
        let master = if self.plan.standby {
            master.rank(rank)
        } else {
            master
        };
        let master = master.start(self.plug_in(rank * u8::MAX)).unwrap();
        if let Some(old) = self.masters.borrow_mut().insert(rank, master) {
            self.meetings
                .set(self.meetings.get() + old.line_status().meetings);
            let _ = futures_util::FutureExt::now_or_never(old.shutdown());
        }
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
            let bench = self
                .any_bench()
                .with_priority(Priority::ALL[self.below(3) as usize]);
            let id = self.ledger().new_command(bench.address().get());
            let (args, patience) = (ledger::command(id), ms(self.below(150)));
            let result = match self.below(10) {
                0 => timeout(patience, bench.command(WORK, &args))
                    .await
                    .map(|result| result.map(Some)),
                1 => Ok(bench
                    .with_timeout(patience)
                    .command(WORK, &args)
                    .await
                    .map(Some)),
                2 => Ok(bench.send(WORK, &args).await.map(|()| None)),
                _ => Ok(bench.command(WORK, &args).await.map(Some)),
            };
            match result {
                Ok(Ok(Some(body))) => self.ledger().told(id, Told::Success, Some(&body)),
                Ok(Ok(None)) => self.ledger().told(id, Told::Taken, None),
                Ok(Err(error)) => {
                    self.ledger().told(id, Told::from(&error), None);
                    sleep(ms(if self.plan.standby { 200 } else { 10 })).await;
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
            station
                .save_record("run", &ledger::record(id))
                .await
                .unwrap();
            self.ledger().saved(id);
        }
    }

    /// Puts, gets and purges until it is dropped.
    async fn handle_files(&self, name: &str) {
        for id in 0.. {
            let (bench, content) = (
                self.any_bench(),
                ledger::content(id, 4, self.below(3000) as usize),
            );
            if bench.put(name, &content).await.is_ok()
                && let Ok(back) = bench.get(name).await
            {
                self.transfers.set(self.transfers.get() + 2);
                assert!(back == content, "file {id} came back changed");
            }
            let _ = timeout(ms(self.below(3000)), bench.purge()).await;
            sleep(ms(200)).await;
        }
    }

    /// Cuts the cable in any place, or kills the first master, until it is dropped.
    async fn split(&self) {
        loop {
            sleep(ms(2000 + self.below(6000))).await;
            match self.below(3) {
                0 => self.plugs.borrow()[&0].set(false),
                _ => self.set_cut(Some(1 + self.below(STATIONS as u64 + 1) as u8)),
            }
            sleep(ms(1000 + self.below(5000))).await;
            let duty = self.masters.borrow()[&1].line_status().duty;
            self.takeovers
                .set(self.takeovers.get() + u32::from(duty == Duty::TakenOver));
            self.mend();
        }
    }

    fn mend(&self) {
        self.set_cut(None);
        self.plugs.borrow()[&0].set(true);
    }

    /// Changes the noise and restarts either end until it is dropped.
    async fn disturb(&self) {
        for bit_error_rate in [1e-4, 0.0, 1e-5, 1e-4, 1e-6].into_iter().cycle() {
            self.bus.set_faults(self.faults(bit_error_rate));
            sleep(ms(self.below(4000))).await;
            self.restarts.set(self.restarts.get() + 1);
            // Nothing is awaited between a stop and its start, so this may be dropped at any time.
            if self.below(5) == 0 {
                self.start_master(if self.plan.standby {
                    self.below(2) as u8
                } else {
                    0
                });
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
        archives: [FileStore::in_memory(), FileStore::in_memory()],
        stores: (0..STATIONS).map(|_| FileStore::in_memory()).collect(),
        stations: RefCell::default(),
        masters: RefCell::default(),
        plugs: RefCell::default(),
        cut: Cell::new(None),
        takeovers: Cell::new(0),
        meetings: Cell::new(0),
        restarts: Cell::new(0),
        transfers: Cell::new(0),
    };
    lab.bus.set_faults(lab.faults(0.0));
    lab.stations.replace(
        Address::all()
            .take(STATIONS)
            .map(|address| lab.start_station(address))
            .collect(),
    );
    (0..=u8::from(plan.standby)).for_each(|rank| lab.start_master(rank));
    // One transfer to a station that is cut off can wait for most of a short run.
    let files = if plan.standby {
        &["spec", "b", "c", "d"][..]
    } else {
        &["spec"]
    };
    let callers = join_all((0..CALLERS).map(|_| lab.call()));
    // The commands of a short run may be over before any transfer has got through the faults.
    let first_transfer = timeout(ms(60_000), async {
        while lab.transfers.get() == 0 {
            sleep(ms(100)).await;
        }
    });
    tokio::select! {
        biased;
        _ = async { tokio::join!(biased; callers, lab.record(), first_transfer) } => {}
        _ = join_all(files.iter().map(|name| lab.handle_files(name))) => {}
        () = lab.disturb() => {}
        () = lab.split(), if plan.standby => {}
    }
    let (seconds, stats) = (start.elapsed().as_secs(), lab.bus.stats());

    // The same master and links go on, so that no new link tidies away a leak.
    lab.bus.set_faults(lab.clean());
    lab.mend();
    sleep(ms(70_000)).await;
    let meetings = lab.meetings.get()
        + lab
            .masters
            .borrow()
            .values()
            .map(|it| it.line_status().meetings)
            .sum::<u64>();
    if plan.standby {
        assert!(
            lab.takeovers.get() > 0 && meetings > 0,
            "the run is too short for a takeover and a meeting"
        );
        // What the standby collected, only the standby may purge.
        let first = lab.masters.borrow()[&0].clone();
        assert_eq!(first.line_status().duty, Duty::AtWork);
        for address in Address::all().take(STATIONS) {
            first.station(address).purge().await.unwrap();
        }
        first.shutdown().await;
        lab.masters.borrow_mut().remove(&0);
        sleep(ms(70_000)).await;
    }
    let master = lab.masters.borrow().values().next().unwrap().clone();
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
        lab.ledger()
            .breaches
            .push("no file was put and got back".to_owned());
    }
    let mut archive = Vec::new();
    for store in &lab.archives {
        // A record may be in both archives, but twice in neither.
        let earlier: BTreeSet<_> = archive.iter().cloned().collect();
        for file in store.list("").await.unwrap() {
            let record = (file.name.clone(), store.get(&file.name).await.unwrap());
            archive.extend(Some(record).filter(|it| !earlier.contains(it)));
        }
    }
    let audit = lab.ledger().audit(&archive);
    let summary = audit.unwrap_or_else(|breaches| {
        panic!(
            "replay with SOAK_SEED={}: {breaches:#?} {stats:?}",
            plan.seed
        )
    });
    format!(
        "{summary}\n{} puts and gets, {} restarts, {} takeovers, {meetings} meetings, {seconds} simulated s, {stats:?}",
        lab.transfers.get(),
        lab.restarts.get(),
        lab.takeovers.get()
    )
}
