//! Station 27 doses with a pump. It keeps a record of each dose, and stops if the master is lost.
#![no_std]
#![no_main]

mod board;

use bitbus_embedded::{Application, Config, Failure, Kind, Point, Pool, Reply, Station, Value};
use core::time::Duration;
use embedded_hal::digital::OutputPin;

const DOSE: u8 = 0x10;

#[derive(Default)]
struct Pump {
    dose_millis: i64,
    is_running: bool,
    /// How long the last dose has run, until its record is saved.
    run_micros: Option<u32>,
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
        Ok(if point == 0 { self.is_running.into() } else { self.dose_millis.into() })
    }

    fn write(&mut self, _point: usize, value: Value) -> Result<(), Failure> {
        self.dose_millis = value.try_into().map_err(|_| "give whole milliseconds")?;
        Ok(())
    }

    fn command(&mut self, _function: u8, _args: &[u8], _: &mut Reply<'_>) -> Result<(), Failure> {
        if self.run_micros.is_some() {
            return Err("the last dose is not over, or its record waits for room".into());
        }
        (self.is_running, self.run_micros) = (true, Some(0));
        Ok(())
    }

    fn master_lost(&mut self) {
        self.is_running = false;
    }

    fn reset(&mut self) {
        self.is_running = false;
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let board::Board { line, mut relay, mut uptime } = board::Board::take().unwrap();
    let config = Config::new(27, "pump").ok().unwrap().master_timeout(Duration::from_secs(5));
    let pool = Pool::<3, 128>::new();
    let mut records = [0; 256];
    let pump = Pump { dose_millis: 500, ..Pump::default() };
    let mut station = Station::new(config, pump, line, &pool, &mut records);
    loop {
        let passed = uptime.tick();
        if let Pump { is_running: is_running @ true, run_micros: Some(run), dose_millis } =
            station.application()
        {
            *run += passed;
            *is_running = i64::from(*run) < *dose_millis * 1000;
        }
        station.poll(uptime.micros());
        let Pump { is_running, run_micros, .. } = *station.application();
        let _ = relay.set_state(is_running.into());
        if let (false, Some(run)) = (is_running, run_micros)
            && station.save_record("dose.u32", &run.to_le_bytes()).is_ok()
        {
            station.application().run_micros = None;
        }
    }
}
