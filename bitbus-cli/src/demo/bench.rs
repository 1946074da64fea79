//! A battery bench: what a station's application looks like. The battery is a toy model.

use bitbus::files::FileStore;
use bitbus::line::Line;
use bitbus::points::{CommandInfo, Kind, PointInfo, Values};
use bitbus::station::StationBuilder;
use bitbus::time::WallClock;
use bitbus::{Address, ConfigError, Failure, Point, Station};
use bitbus_common::task;
use bitbus_core::internal::lock;
use std::future::ready;
use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// The command that returns a status block of `name=value` lines.
pub const STATUS: u8 = 0x10;

/// The flags of the point `status`.
const CHARGING: u32 = 1;
const PAUSED: u32 = 2;
pub const FAN_FAULT: u32 = 4;

const CELLS: usize = 20;
const CURRENT_RANGE: RangeInclusive<f64> = 0.0..=20.0;
const ROOM_CELSIUS: f64 = 22.0;

/// The model moves on in steps of this length.
const STEP: Duration = Duration::from_millis(100);
/// The first cycle is short, so that records come soon.
const FIRST_CHARGE_STEPS: u32 = 25;
const CHARGE_STEPS: u32 = 200;
const REST_STEPS: u32 = 50;
const ROWS_IN_A_RECORD: u32 = 12;

const BENCH_WITH_BAD_FAN: u8 = 7;
/// The seconds of each minute for which that fan fails.
const FAN_FAILURE: Range<u64> = 4..24;
/// Each bench's clock starts this far behind the one before, so that there is something to set.
const CLOCK_LAG: Duration = Duration::from_secs(97);

pub fn specification_name(address: Address) -> String {
    format!("battery-{address:02}.spec")
}

pub fn specification(address: Address) -> String {
    let amps = 8 + address.get() % 4 * 2;
    format!("type=NiCd\ncharge_amps={amps}\n")
}

/// The value of `name` among `name=value` lines.
pub fn field<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    for line in text.lines() {
        if let Some((key, value)) = line.split_once('=')
            && key.trim() == name
        {
            return Some(value.trim());
        }
    }
    None
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    FetchingSpecification,
    BadSpecification,
    SettingClock,
    Charging,
    Resting,
}

impl Phase {
    fn name(self) -> &'static str {
        match self {
            Self::FetchingSpecification => "fetching spec",
            Self::BadSpecification => "bad spec",
            Self::SettingClock => "setting clock",
            Self::Charging => "charging",
            Self::Resting => "resting",
        }
    }
}

struct Battery {
    phase: Phase,
    cycle: u32,
    /// 0 when empty, 1 when full.
    charge: f64,
    amps: f64,
    celsius: f64,
    is_paused: bool,
    has_fan_fault: bool,
    random: fastrand::Rng,
}

impl Battery {
    fn new(seed: u64) -> Self {
        Self {
            phase: Phase::FetchingSpecification,
            cycle: 0,
            charge: 0.0,
            amps: 0.0,
            celsius: ROOM_CELSIUS,
            is_paused: false,
            has_fan_fault: false,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    fn is_charging(&self) -> bool {
        self.phase == Phase::Charging && !self.is_paused
    }

    fn volts(&self) -> f64 {
        let cell_volts = 1.15 + 0.25 * self.charge;
        let resistive_drop = 0.05 * self.amps;
        CELLS as f64 * cell_volts + resistive_drop
    }

    /// Moves the current and the temperature on by one step.
    fn step(&mut self, setpoint: f64) {
        let ripple = 0.1 * (self.random.f64() - 0.5);
        self.amps = if self.is_charging() {
            (setpoint + ripple).max(0.0)
        } else {
            0.0
        };

        let trapped_heat = if self.has_fan_fault { 32.0 } else { 0.0 };
        let steady_celsius = ROOM_CELSIUS + 0.9 * self.amps + trapped_heat;
        self.celsius += 0.02 * (steady_celsius - self.celsius);
    }

    fn flags(&self) -> u32 {
        let mut flags = 0;
        if self.is_charging() {
            flags |= CHARGING;
        }
        if self.is_paused {
            flags |= PAUSED;
        }
        if self.has_fan_fault {
            flags |= FAN_FAULT;
        }
        flags
    }

    fn status_block(&self, station: &Station) -> String {
        let clock = if station.clock().synchronised {
            "set"
        } else {
            "unset"
        };
        let mut block = format!(
            "bench={:02}\nphase={}\nclock={clock}\ncycle={}\ncharge={:.0}\nvolts={:.2}\namps={:.2}\ncelsius={:.1}\n",
            station.address(),
            self.phase.name(),
            self.cycle,
            100.0 * self.charge,
            self.volts(),
            self.amps,
            self.celsius
        );
        for cell in 1..=CELLS {
            let imbalance = 0.002 * (cell as f64).sin();
            let volts = self.volts() / CELLS as f64 + imbalance;
            block += &format!("cell_{cell:02}_volts=+{volts:.5}\n");
        }
        block
    }
}

/// A battery and its points. Clones share both.
#[derive(Clone)]
struct Bench {
    battery: Arc<Mutex<Battery>>,
    voltage: Point<f64>,
    current: Point<f64>,
    temperature: Point<f64>,
    status: Point<u32>,
    setpoint: Point<f64>,
}

/// Starts the station at `address`, and the tasks that run its battery.
pub fn start(
    address: Address,
    files: FileStore,
    line: Box<dyn Line>,
    clock: &WallClock,
    seed: u32,
) -> Result<(), ConfigError> {
    let bench = Bench::new(address, seed);
    let own_time = clock.now() - CLOCK_LAG * address.get().into();
    let station = bench
        .with_commands(Station::builder(address))
        .name("bench")
        .files(files)
        .clock(WallClock::simulated(own_time))
        .point(&bench.voltage)
        .point(&bench.current)
        .point(&bench.temperature)
        .point(&bench.status)
        .point(&bench.setpoint)
        .start(line)?;

    task::spawn(bench.clone().measure(address));
    task::spawn(bench.run_cycles(station));
    Ok(())
}

impl Bench {
    fn new(address: Address, seed: u32) -> Self {
        let battery = Battery::new(u64::from(seed) << 8 | u64::from(address.get()));
        // The high byte of each point's address is its station's.
        let first_address = u16::from(address.get()) << 8;
        Self {
            voltage: Point::new("voltage", battery.volts())
                .unit("V")
                .address(first_address),
            current: Point::new("current", 0.0)
                .unit("A")
                .address(first_address + 1),
            temperature: Point::new("temperature", battery.celsius)
                .unit("°C")
                .address(first_address + 2),
            status: Point::new("status", 0)
                .labels(["charging", "paused", "fan fault"])
                .address(first_address + 3),
            setpoint: Point::new("setpoint", 0.0)
                .description("The current while charging")
                .unit("A")
                .writable()
                .range(CURRENT_RANGE)
                .address(first_address + 4),
            battery: Arc::new(Mutex::new(battery)),
        }
    }

    fn battery(&self) -> MutexGuard<'_, Battery> {
        lock(&self.battery)
    }

    fn with_commands(&self, mut station: StationBuilder) -> StationBuilder {
        let amps = PointInfo::new("amps", Kind::Float)
            .with_unit("A")
            .with_range(CURRENT_RANGE);
        let charge = CommandInfo::new("charge")
            .with_description("Goes on charging, at this current")
            .argument(amps)
            .result(PointInfo::new("cycle", Kind::Integer));
        let bench = self.clone();
        station = station.command(charge, move |_, arguments| {
            ready(bench.charge_command(&arguments))
        });

        let pause = CommandInfo::new("pause").with_description("Holds the cycle, with no current");
        let bench = self.clone();
        station = station.command(pause, move |_, _| {
            bench.battery().is_paused = true;
            ready(Ok(Values::new()))
        });

        let bench = self.clone();
        station = station.on_query(STATUS, move |command| {
            let block = bench.battery().status_block(command.station());
            ready(Ok(block.into_bytes()))
        });

        let bench = self.clone();
        station = station.on_start(move |_| {
            bench.battery().is_paused = false;
            ready(Ok(Vec::new()))
        });

        let bench = self.clone();
        station.on_stop(move |_| {
            bench.battery().is_paused = true;
            ready(Ok(Vec::new()))
        })
    }

    fn charge_command(&self, arguments: &Values) -> Result<Values, Failure> {
        self.setpoint.set(arguments.get("amps")?);
        let mut battery = self.battery();
        battery.is_paused = false;
        Ok(Values::new().with("cycle", i64::from(battery.cycle)))
    }

    /// Stands in for the instruments.
    async fn measure(self, address: Address) {
        let has_bad_fan = address.get() == BENCH_WITH_BAD_FAN;
        let started = Instant::now();
        loop {
            sleep(STEP).await;
            let second_of_minute = started.elapsed().as_secs() % 60;
            let mut battery = self.battery();
            battery.has_fan_fault = has_bad_fan && FAN_FAILURE.contains(&second_of_minute);
            battery.step(self.setpoint.get().unwrap_or_default());

            self.voltage.set(to_three_decimals(battery.volts()));
            self.current.set(to_three_decimals(battery.amps));
            self.temperature.set(to_three_decimals(battery.celsius));
            self.status.set(battery.flags());
        }
    }

    /// The bench's application: it gets ready, and then charges and rests for ever.
    async fn run_cycles(self, station: Station) {
        self.fetch_specification(&station).await;
        self.battery().phase = Phase::SettingClock;
        while !station.clock().synchronised {
            sleep(STEP).await;
        }

        let mut steps = FIRST_CHARGE_STEPS;
        loop {
            let record = self.charge(&station, steps).await;
            if let Err(error) = station.save_record("charge.csv", record.as_bytes()).await {
                let address = station.address();
                tracing::warn!("bench {address} cannot save its record: {error}");
            }
            self.rest().await;
            steps = CHARGE_STEPS;
        }
    }

    /// Asks the master's library until it gives a usable specification, and applies that.
    async fn fetch_specification(&self, station: &Station) {
        let name = specification_name(station.address());
        loop {
            if let Ok(bytes) = station.fetch(&name).await {
                if let Some(amps) = charge_amps(&String::from_utf8_lossy(&bytes)) {
                    self.setpoint.set(amps);
                    return;
                }
                self.battery().phase = Phase::BadSpecification;
            }
            sleep(Duration::from_secs(1)).await;
        }
    }

    /// Charges from empty to full, and returns the record of it.
    async fn charge(&self, station: &Station, steps: u32) -> String {
        self.battery().phase = Phase::Charging;
        self.battery().cycle += 1;

        let mut record = "bench,seconds,volts,amps,celsius\n".to_owned();
        for step in 1..=steps {
            sleep(STEP).await;
            while self.battery().is_paused {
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

    /// Lets the battery run down.
    async fn rest(&self) {
        self.battery().phase = Phase::Resting;
        for step in (0..REST_STEPS).rev() {
            self.battery().charge = f64::from(step) / f64::from(REST_STEPS);
            sleep(STEP).await;
        }
    }
}

/// The current that a specification asks for, if the bench can give it.
fn charge_amps(specification: &str) -> Option<f64> {
    let amps = field(specification, "charge_amps")?.parse().ok()?;
    CURRENT_RANGE.contains(&amps).then_some(amps)
}

fn to_three_decimals(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}
