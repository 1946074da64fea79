//! A battery bench: what a station's application looks like. The battery is a toy model.

use bitbus::files::FileStore;
use bitbus::points::{CommandInfo, Kind, PointInfo, Values};
use bitbus::sim::SimPort;
use bitbus::station::{Command, StationBuilder};
use bitbus::time::WallClock;
use bitbus::{Address, ConfigError, HandlerResult, Point, Station};
use std::future::{Ready, ready};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// The command that returns a status block of `name=value` lines.
pub const STATUS: u8 = 0x10;
const CELLS: usize = 20;
const STEP: Duration = Duration::from_millis(100);
/// The first cycle is short, so that records come soon.
const STEPS: [u32; 2] = [25, 200];
const REST_STEPS: u32 = 50;
const ROWS_IN_A_RECORD: u32 = 12;
/// The bench whose fan fails, and the seconds of each minute for which it does.
const OVERHEATS: u8 = 7;
const FAN_FAILS: std::ops::Range<u64> = 4..24;
/// The flags of the point `status`.
const CHARGING: u32 = 1;
const PAUSED: u32 = 2;
pub const FAN_FAULT: u32 = 4;

pub fn specification_name(address: Address) -> String {
    format!("battery-{address:02}.spec")
}

pub fn specification(address: Address) -> String {
    format!("type=NiCd\ncharge_amps={}\n", 8 + address.get() % 4 * 2)
}

/// The value of `name` among `name=value` lines.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    text.lines()
        .filter_map(|line| line.split_once('='))
        .find(|(key, _)| key.trim() == name)
        .map(|(_, value)| value.trim())
}

struct Battery {
    phase: &'static str,
    cycle: u32,
    /// 0 when empty, 1 when full.
    charge: f64,
    amps: f64,
    celsius: f64,
    paused: bool,
    random: fastrand::Rng,
}

impl Battery {
    fn volts(&self) -> f64 {
        CELLS as f64 * (1.15 + 0.25 * self.charge) + 0.05 * self.amps
    }

    fn status(&self, station: &Station) -> String {
        let clock = if station.clock().synchronised {
            "set"
        } else {
            "unset"
        };
        let summary = format!(
            "bench={:02}\nphase={}\nclock={clock}\ncycle={}\ncharge={:.0}\nvolts={:.2}\namps={:.2}\ncelsius={:.1}\n",
            station.address(),
            self.phase,
            self.cycle,
            100.0 * self.charge,
            self.volts(),
            self.amps,
            self.celsius
        );
        let cell = |cell: usize| {
            format!(
                "cell_{cell:02}_volts=+{:.5}\n",
                self.volts() / CELLS as f64 + 0.002 * (cell as f64).sin()
            )
        };
        summary + &(1..=CELLS).map(cell).collect::<String>()
    }
}

#[derive(Clone)]
struct Bench {
    battery: Arc<Mutex<Battery>>,
    voltage: Point<f64>,
    current: Point<f64>,
    temperature: Point<f64>,
    status: Point<u32>,
    setpoint: Point<f64>,
}

impl Bench {
    fn battery(&self) -> MutexGuard<'_, Battery> {
        self.battery.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Stands in for the instruments.
    async fn measure(self, has_bad_fan: bool) {
        let started = Instant::now();
        loop {
            sleep(STEP).await;
            let fan_fault = has_bad_fan && FAN_FAILS.contains(&(started.elapsed().as_secs() % 60));
            let mut battery = self.battery();
            let charging = battery.phase == "charging" && !battery.paused;
            let ripple = 0.1 * (battery.random.f64() - 0.5);
            battery.amps = if charging {
                (self.setpoint.get().unwrap_or_default() + ripple).max(0.0)
            } else {
                0.0
            };
            battery.celsius += 0.02
                * (22.0 + 0.9 * battery.amps + if fan_fault { 32.0 } else { 0.0 }
                    - battery.celsius);
            let thousandths = |value: f64| (value * 1000.0).round() / 1000.0;
            self.voltage.set(thousandths(battery.volts()));
            self.current.set(thousandths(battery.amps));
            self.temperature.set(thousandths(battery.celsius));
            let flags = [
                (charging, CHARGING),
                (battery.paused, PAUSED),
                (fan_fault, FAN_FAULT),
            ];
            self.status.set(
                flags
                    .into_iter()
                    .filter(|(on, _)| *on)
                    .map(|(_, flag)| flag)
                    .sum(),
            );
        }
    }

    fn pause(&self, paused: bool) -> impl Fn(Command) -> Ready<HandlerResult> + use<> {
        let bench = self.clone();
        move |_| {
            bench.battery().paused = paused;
            ready(Ok(Vec::new()))
        }
    }

    fn with_commands(&self, station: StationBuilder) -> StationBuilder {
        let amps = PointInfo::new("amps", Kind::Float)
            .with_unit("A")
            .with_range(0.0..=20.0);
        let charge =
            CommandInfo::new("charge").with_description("Goes on charging, at this current");
        let charge = charge
            .argument(amps)
            .result(PointInfo::new("cycle", Kind::Integer));
        let pause = CommandInfo::new("pause").with_description("Holds the cycle, with no current");
        let (charged, paused) = (self.clone(), self.clone());
        station
            .command(charge, move |_, arguments| {
                ready(arguments.get("amps").map(|amps| {
                    charged.setpoint.set(amps);
                    let mut battery = charged.battery();
                    battery.paused = false;
                    Values::new().with("cycle", i64::from(battery.cycle))
                }))
            })
            .command(pause, move |_, _| {
                paused.battery().paused = true;
                ready(Ok(Values::new()))
            })
    }

    async fn work(self, station: Station) {
        self.fetch_specification(&station).await;
        self.battery().phase = "setting clock";
        while !station.clock().synchronised {
            sleep(STEP).await;
        }
        for steps in STEPS.into_iter().chain(std::iter::repeat(STEPS[1])) {
            let record = self.charge(&station, steps).await;
            if let Err(error) = station.save_record("charge.csv", record.as_bytes()).await {
                tracing::warn!(
                    "bench {} cannot save its record: {error}",
                    station.address()
                );
            }
            self.battery().phase = "resting";
            for step in (0..REST_STEPS).rev() {
                self.battery().charge = f64::from(step) / f64::from(REST_STEPS);
                sleep(STEP).await;
            }
        }
    }

    async fn fetch_specification(&self, station: &Station) {
        loop {
            if let Ok(bytes) = station.fetch(&specification_name(station.address())).await {
                let amps = field(&String::from_utf8_lossy(&bytes), "charge_amps")
                    .and_then(|text| text.parse().ok());
                if let Some(amps) = amps.filter(|amps| (0.0..=20.0).contains(amps)) {
                    return self.setpoint.set(amps);
                }
                self.battery().phase = "bad spec";
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// Runs one cycle and returns its record.
    async fn charge(&self, station: &Station, steps: u32) -> String {
        self.battery().phase = "charging";
        self.battery().cycle += 1;
        let mut record = "bench,seconds,volts,amps,celsius\n".to_owned();
        for step in 1..=steps {
            sleep(STEP).await;
            while self.battery().paused {
                sleep(STEP).await;
            }
            let mut battery = self.battery();
            battery.charge = f64::from(step) / f64::from(steps);
            if step % (steps / ROWS_IN_A_RECORD) == 0 {
                let seconds = (STEP * step).as_secs_f64();
                record += &format!(
                    "{},{seconds:.1},{:.3},{:.3},{:.2}\n",
                    station.address(),
                    battery.volts(),
                    battery.amps,
                    battery.celsius
                );
            }
        }
        record
    }
}

pub fn start(
    address: Address,
    files: FileStore,
    port: SimPort,
    clock: &WallClock,
    seed: u32,
) -> Result<(), ConfigError> {
    let random = fastrand::Rng::with_seed(u64::from(seed) << 8 | u64::from(address.get()));
    let battery = Battery {
        phase: "fetching spec",
        cycle: 0,
        charge: 0.0,
        amps: 0.0,
        celsius: 22.0,
        paused: false,
        random,
    };
    let first = u16::from(address.get()) << 8;
    let bench = Bench {
        voltage: Point::new("voltage", battery.volts())
            .unit("V")
            .address(first),
        current: Point::new("current", 0.0).unit("A").address(first + 1),
        temperature: Point::new("temperature", battery.celsius)
            .unit("°C")
            .address(first + 2),
        status: Point::new("status", 0)
            .labels(["charging", "paused", "fan fault"])
            .address(first + 3),
        setpoint: Point::new("setpoint", 0.0)
            .description("The current while charging")
            .unit("A")
            .writable()
            .range(0.0..=20.0)
            .address(first + 4),
        battery: Arc::new(Mutex::new(battery)),
    };
    let asked = bench.clone();
    let station = bench
        .with_commands(Station::builder(address))
        .name("bench")
        .files(files)
        // Each bench wakes up some minutes behind, so that there is something to set.
        .clock(WallClock::simulated(
            clock.now() - Duration::from_secs(97) * address.get().into(),
        ))
        .on_query(STATUS, move |command| {
            ready(Ok(asked.battery().status(command.station()).into_bytes()))
        })
        .on_start(bench.pause(false))
        .on_stop(bench.pause(true))
        .point(&bench.voltage)
        .point(&bench.current)
        .point(&bench.temperature)
        .point(&bench.status)
        .point(&bench.setpoint)
        .start(port)?;
    tokio::spawn(bench.clone().measure(address.get() == OVERHEATS));
    tokio::spawn(bench.work(station));
    Ok(())
}
