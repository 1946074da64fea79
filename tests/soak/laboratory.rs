//! The soak's laboratory: 32 stations, one or two masters, and all that happens to them.
//!
//! A run has three parts. In the first, callers and faults work side by side. Then the faults end
//! and all is left to settle. Last, the stations and the archives are audited.

use crate::ledger::{self, Ledger, Told};
use bitbus::files::FileStore;
use bitbus::master::{Duty, Polling, StationHandle};
use bitbus::objects::Usage;
use bitbus::sim::{Faults, PowerSwitch, SimBus, SimPort};
use bitbus::station::Command;
use bitbus::time::WallClock;
use bitbus::{Address, Error, Master, Priority, Station};
use bitbus_testkit::ms;
use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::join_all;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::{Instant, sleep, timeout};

const STATIONS: usize = 32;
const CALLERS: usize = 24;
/// The function code of the soak's command.
const WORK: u8 = 1;

// The masters' ranks.
const FIRST: u8 = 0;
const STANDBY: u8 = 1;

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
    /// By place on the cable: the first master at 0, the stations by address, the standby at 255.
    plugs: RefCell<BTreeMap<u8, PowerSwitch>>,
    /// The first place beyond the cut.
    cut: Cell<Option<u8>>,
    takeovers: Cell<u32>,
    /// How often the masters that have since been restarted met each other on the line.
    earlier_meetings: Cell<u64>,
    restarts: Cell<u32>,
    transfers: Cell<u32>,
}

impl Laboratory {
    fn start(plan: Plan) -> Self {
        let lab = Self {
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
            earlier_meetings: Cell::new(0),
            restarts: Cell::new(0),
            transfers: Cell::new(0),
        };
        lab.bus.set_faults(lab.faults(0.0));

        for address in Address::all().take(STATIONS) {
            let station = lab.start_station(address);
            lab.stations.borrow_mut().push(station);
        }
        lab.start_master(FIRST);
        if plan.standby {
            lab.start_master(STANDBY);
        }
        lab
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap()
    }

    fn random_below(&self, limit: u64) -> u64 {
        self.random.borrow_mut().u64(..limit)
    }

    /// The master that an operator would choose for this place: one at work, and if possible near.
    fn master_for(&self, place: u8) -> Master {
        let masters = self.masters.borrow();
        let is_at_work =
            |master: &&Master| matches!(master.line_status().duty, Duty::AtWork | Duty::TakenOver);

        // A piece has the number of the rank that is on it.
        let near = masters.get(&self.piece(place)).filter(is_at_work);
        let any = masters.values().find(is_at_work);
        near.or(any).unwrap_or(&masters[&FIRST]).clone()
    }

    /// The piece of the cable that this place is on: 1 beyond the cut, and else 0.
    fn piece(&self, place: u8) -> u8 {
        let is_beyond_cut = self.cut.get().is_some_and(|cut| place >= cut);
        u8::from(is_beyond_cut)
    }

    fn plug_in(&self, place: u8) -> SimPort {
        let port = self.bus.port();
        port.power_switch().move_to_piece(self.piece(place));
        self.plugs.borrow_mut().insert(place, port.power_switch());
        port
    }

    fn set_cut(&self, cut: Option<u8>) {
        self.cut.set(cut);
        for (place, plug) in self.plugs.borrow().iter() {
            plug.move_to_piece(self.piece(*place));
        }
    }

    fn power_first_master(&self, on: bool) {
        self.plugs.borrow()[&0].set(on);
    }

    fn any_station(&self) -> Station {
        let index = self.random_below(STATIONS as u64) as usize;
        self.stations.borrow()[index].clone()
    }

    fn any_bench(&self) -> StationHandle {
        let address = self.any_station().address();
        self.master_for(address.get()).station(address)
    }

    fn start_station(&self, address: Address) -> Station {
        let ledger = self.ledger.clone();
        let work = move |command: Command| {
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

    /// Starts the master of this rank, in place of any that runs.
    fn start_master(&self, rank: u8) {
        let mut builder = Master::builder()
            .stations(Address::all().take(STATIONS))
            .polling(Polling::Every(ms(10)))
            .extensions(self.plan.extensions)
            .window(self.plan.window)
            .archive(self.archives[usize::from(rank)].clone())
            .clock(self.clock.clone())
            .seed(self.random_below(1 << 32) as u32);
        if self.plan.standby {
            builder = builder.rank(rank);
        }
        let place = if rank == FIRST { 0 } else { u8::MAX };
        let master = builder.start(self.plug_in(place)).unwrap();

        let old = self.masters.borrow_mut().insert(rank, master);
        if let Some(old) = old {
            self.earlier_meetings
                .update(|count| count + old.line_status().meetings);
            let _ = old.shutdown().now_or_never();
        }
    }

    fn meetings(&self) -> u64 {
        let masters = self.masters.borrow();
        let recent = masters.values().map(|master| master.line_status().meetings);
        self.earlier_meetings.get() + recent.sum::<u64>()
    }

    fn faults(&self, bit_error_rate: f64) -> Faults {
        self.no_faults()
            .bit_error_rate(bit_error_rate)
            .loss(0.05)
            .delay(0.005, ms(30))
            .collisions(0.002)
            .splitting(0.005, ms(2))
            .power_cycles(ms(120_000), ms(500))
            .drift_ppm(100.0)
    }

    /// An echo is no fault, and half of the seeds have one.
    fn no_faults(&self) -> Faults {
        Faults::new().echo(self.plan.seed.is_multiple_of(2))
    }

    /// One caller, which makes commands until the plan has enough.
    async fn make_commands(&self) {
        while self.ledger().commands() < self.plan.commands {
            let bench = self.any_bench();
            let bench = bench.with_priority(Priority::ALL[self.random_below(3) as usize]);
            let id = self.ledger().new_command(bench.address().get());

            if let Err(error) = self.make_command(&bench, id).await {
                self.ledger().told(id, Told::from(&error), None);
                sleep(ms(if self.plan.standby { 200 } else { 10 })).await;
            }
        }
    }

    /// One in ten is dropped early, one has a short timeout, and one is open-loop.
    async fn make_command(&self, bench: &StationHandle, id: u32) -> Result<(), Error> {
        let args = ledger::command(id);
        let short_time = ms(self.random_below(150));
        let body = match self.random_below(10) {
            0 => match timeout(short_time, bench.command(WORK, &args)).await {
                Ok(result) => result?,
                Err(_dropped) => return Ok(()),
            },
            1 => bench.with_timeout(short_time).command(WORK, &args).await?,
            2 => {
                bench.send(WORK, &args).await?;
                self.ledger().told(id, Told::Taken, None);
                return Ok(());
            }
            _ => bench.command(WORK, &args).await?,
        };
        self.ledger().told(id, Told::Success, Some(&body));
        Ok(())
    }

    /// Spreads the records over the whole run.
    async fn save_records(&self) {
        let commands_per_record = self.plan.commands / self.plan.records;
        while self.ledger().records() < self.plan.records {
            let due_after = self.ledger().records() * commands_per_record;
            if self.ledger().commands() <= due_after {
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
    async fn transfer_files(&self, name: &str) {
        for id in 0.. {
            let bench = self.any_bench();
            let content = ledger::file(id, self.random_below(3000) as usize);
            let put = bench.put(name, &content).await;
            if put.is_ok()
                && let Ok(back) = bench.get(name).await
            {
                self.transfers.update(|count| count + 2);
                assert!(back == content, "file {id} came back changed");
            }

            let _ = timeout(ms(self.random_below(3000)), bench.purge()).await;
            sleep(ms(200)).await;
        }
    }

    /// Cuts the cable in any place, or kills the first master, until it is dropped.
    async fn force_takeovers(&self) {
        loop {
            sleep(ms(2000 + self.random_below(6000))).await;
            if self.random_below(3) == 0 {
                self.power_first_master(false);
            } else {
                let place = 1 + self.random_below(STATIONS as u64 + 1) as u8;
                self.set_cut(Some(place));
            }

            sleep(ms(1000 + self.random_below(5000))).await;
            if self.masters.borrow()[&STANDBY].line_status().duty == Duty::TakenOver {
                self.takeovers.update(|count| count + 1);
            }
            self.repair();
        }
    }

    fn repair(&self) {
        self.set_cut(None);
        self.power_first_master(true);
    }

    /// Changes the noise and restarts either end until it is dropped.
    async fn disturb(&self) {
        for bit_error_rate in [1e-4, 0.0, 1e-5, 1e-4, 1e-6].into_iter().cycle() {
            self.bus.set_faults(self.faults(bit_error_rate));
            sleep(ms(self.random_below(4000))).await;

            // Nothing is awaited between a stop and its start, so this may be dropped at any time.
            self.restarts.update(|count| count + 1);
            if self.random_below(5) == 0 {
                let rank = if self.plan.standby {
                    self.random_below(2) as u8
                } else {
                    FIRST
                };
                self.start_master(rank);
            } else {
                let old = self.any_station();
                let _ = old.shutdown().now_or_never();
                let new = self.start_station(old.address());
                self.stations.borrow_mut()[usize::from(old.address().get()) - 1] = new;
            }
        }
    }

    /// Works under every fault until the plan's commands and records have been made.
    async fn work_under_faults(&self) {
        // One transfer to a station that is cut off can wait for most of a short run.
        let files: &[&str] = if self.plan.standby {
            &["spec", "b", "c", "d"]
        } else {
            &["spec"]
        };
        let callers = join_all((0..CALLERS).map(|_| self.make_commands()));
        // The commands of a short run may be over before any transfer has got through the faults.
        let first_transfer = timeout(ms(60_000), async {
            while self.transfers.get() == 0 {
                sleep(ms(100)).await;
            }
        });

        // Only the first branch ever ends.
        tokio::select! {
            biased;
            _ = async { tokio::join!(biased; callers, self.save_records(), first_transfer) } => {}
            _ = join_all(files.iter().map(|name| self.transfer_files(name))) => {}
            _ = self.disturb() => {}
            _ = self.force_takeovers(), if self.plan.standby => {}
        }
    }

    /// Each master may purge only what it has collected. So the first purges, and then leaves.
    async fn hand_over_to_standby(&self) {
        let first = self.masters.borrow()[&FIRST].clone();
        assert_eq!(first.line_status().duty, Duty::AtWork);
        for address in Address::all().take(STATIONS) {
            first.station(address).purge().await.unwrap();
        }

        first.shutdown().await;
        self.masters.borrow_mut().remove(&FIRST);
        sleep(ms(70_000)).await;
    }

    /// After a last purge, no station may have a record, a segment or a mailbox.
    async fn audit_stations(&self) {
        let master = self.masters.borrow().values().next().unwrap().clone();
        for station in self.stations.take() {
            let address = station.address();
            let purged = master.station(address).purge().await.unwrap();
            // A time request may be under way.
            if station.objects().usage() != Usage::default() {
                sleep(ms(2000)).await;
            }

            let usage = station.objects().usage();
            if usage != Usage::default() || !purged.kept.is_empty() {
                let breach = format!("station {address} is left with {usage:?} and {purged:?}");
                self.ledger().breaches.push(breach);
            }
        }
    }

    /// The name and bytes of each. A record may be in both archives, and then counts once.
    async fn archived_files(&self) -> Vec<(String, Vec<u8>)> {
        let mut files = Vec::new();
        for archive in &self.archives {
            let in_earlier_archive: BTreeSet<_> = files.iter().cloned().collect();
            for listed in archive.list("").await.unwrap() {
                let bytes = archive.get(&listed.name).await.unwrap();
                let file = (listed.name, bytes);
                if !in_earlier_archive.contains(&file) {
                    files.push(file);
                }
            }
        }
        files
    }
}

/// Panics at any breach, and else returns a summary, which is the same for the same plan.
pub async fn run(plan: Plan) -> String {
    let start = Instant::now();
    let lab = Laboratory::start(plan);
    lab.work_under_faults().await;
    let seconds = start.elapsed().as_secs();
    let stats = lab.bus.stats();

    // The same master and links go on, since a new link would clear away any leak.
    lab.bus.set_faults(lab.no_faults());
    lab.repair();
    sleep(ms(70_000)).await;

    let takeovers = lab.takeovers.get();
    let meetings = lab.meetings();
    if plan.standby {
        assert!(takeovers > 0, "the run is too short for a takeover");
        assert!(meetings > 0, "the run is too short for a meeting");
        lab.hand_over_to_standby().await;
    }

    lab.audit_stations().await;
    let transfers = lab.transfers.get();
    if transfers == 0 {
        let breach = "no file was put and got back".to_owned();
        lab.ledger().breaches.push(breach);
    }
    let archive = lab.archived_files().await;
    let summary = match lab.ledger().audit(&archive) {
        Ok(summary) => summary,
        Err(breaches) => panic!(
            "replay with SOAK_SEED={}: {breaches:#?} {stats:?}",
            plan.seed
        ),
    };

    let restarts = lab.restarts.get();
    format!(
        "{summary}\n{transfers} puts and gets, {restarts} restarts, {takeovers} takeovers, \
         {meetings} meetings, {seconds} simulated s, {stats:?}"
    )
}
