//! Station 27 doses with a pump. It saves a record of each dose, and stops if the master is lost.
#![no_std]
#![no_main]

mod board;

use bitbus_embedded::{Application, Config, Failure, Kind, Point, Pool, Reply, Station, Value};
use core::ops::Range;
use core::time::Duration;
use embedded_hal::digital::OutputPin;

/// The command that starts a dose.
const DOSE: u8 = 0x10;
/// The place of "running" in `POINTS`.
const RUNNING: usize = 0;

struct Pump {
    /// The uptime in microseconds.
    now: u64,
    dose_millis: i64,
    /// The uptimes between which it runs, until that dose's record is saved.
    dose: Option<Range<u64>>,
}

impl Pump {
    fn is_running(&self) -> bool {
        self.dose.as_ref().is_some_and(|dose| self.now < dose.end)
    }

    /// For how many microseconds it ran, if a dose is over and has no record yet.
    fn finished_dose(&self) -> Option<u64> {
        let dose = self.dose.as_ref()?;
        (dose.end <= self.now).then_some(dose.end - dose.start)
    }
}

impl Application for Pump {
    const POINTS: &[Point] = &[
        Point::new("running", Kind::Boolean),
        Point::new("dose", Kind::Integer)
            .unit("ms")
            .writable()
            .range(Value::Integer(1), Value::Integer(60_000)),
    ];
    const COMMANDS: &[u8] = &[DOSE];

    fn read(&mut self, point: usize) -> Result<Value, &'static str> {
        Ok(if point == RUNNING {
            self.is_running().into()
        } else {
            self.dose_millis.into()
        })
    }

    fn write(&mut self, _point: usize, value: Value) -> Result<(), Failure> {
        self.dose_millis = value.try_into().map_err(|_| "give whole milliseconds")?;
        Ok(())
    }

    fn command(&mut self, _function: u8, _args: &[u8], _: &mut Reply<'_>) -> Result<(), Failure> {
        if self.dose.is_some() {
            return Err("the last dose is not over, or its record waits for room".into());
        }
        let end = self.now + self.dose_millis as u64 * 1000;
        self.dose = Some(self.now..end);
        Ok(())
    }

    fn master_lost(&mut self) {
        if let Some(dose) = &mut self.dose {
            dose.end = dose.end.min(self.now);
        }
    }

    fn reset(&mut self) {
        self.master_lost();
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let board::Board {
        line,
        mut relay,
        mut uptime,
    } = board::Board::take().unwrap();
    // `ok` leaves the error's formatting out of the flash.
    let config = Config::new(27, "pump")
        .ok()
        .unwrap()
        .master_timeout(Duration::from_secs(5));
    let pool = Pool::<3, 128>::new();
    let mut records = [0; 256];
    let pump = Pump {
        now: 0,
        dose_millis: 500,
        dose: None,
    };
    let mut station = Station::new(config, pump, line, &pool, &mut records);

    loop {
        let now = uptime.micros();
        station.application().now = now;
        station.poll(now);
        let _ = relay.set_state(station.application().is_running().into());

        // If there is no room for the record, the next pass tries again.
        if let Some(micros) = station.application().finished_dose() {
            let saved = station.save_record("micros.u64", &micros.to_le_bytes());
            if saved.is_ok() {
                station.application().dose = None;
            }
        }
    }
}
