//! A board whose UART is a port of the simulated bus, and whose main loop is a task.

use bitbus::line::{Line, LineEvent, Role};
use bitbus::master::{MasterBuilder, StationHandle};
use bitbus::sim::{SimBus, SimPort};
use bitbus::time::WallClock;
use bitbus::wire::{Decoded, octet};
use bitbus::{Address, Master};
use bitbus_embedded::{
    Application, Config, Failure, Kind, Point, PointAddress, Pool, Reply, STOP, Station, Trouble,
    Value,
};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt::Write;
use std::rc::Rc;
use std::time::{Duration, UNIX_EPOCH};
use tokio::time::{Instant, sleep, timeout};

/// Replies with how many commands have run, as text.
pub const COUNT: u8 = 0x10;
/// Replies with as many bytes as its one argument says.
pub const FILL: u8 = 0x11;
pub const MASTER_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Heater {
    pub setpoint: f64,
    /// What the temperature reads, if not 21.5.
    pub sensor: Option<Result<Value, &'static str>>,
    /// The function of each command that has run.
    pub commands: Vec<u8>,
    /// Times that the master was lost.
    pub losses: u32,
    pub resets: u32,
    pub faults: Vec<Trouble>,
}

impl Application for Heater {
    const POINTS: &[Point] = &[
        Point::new("température", Kind::Float).unit("°C"),
        Point::new("setpoint", Kind::Float)
            .writable()
            .range(Value::Float(0.0), Value::Float(60.0)),
        Point::new(
            "a name that is as long as a name can be, which is 64 bytes: abcd",
            Kind::Float,
        )
        .unit("sixteen bytes.. ")
        .range(Value::Float(0.0), Value::Float(1.0))
        .address(PointAddress::checked(0x120).unwrap()),
    ];
    const COMMANDS: &[u8] = &[COUNT, FILL, STOP];

    fn read(&mut self, point: usize) -> Result<Value, &'static str> {
        if point == 0 {
            self.sensor.unwrap_or(Ok(21.5.into()))
        } else {
            Ok(self.setpoint.into())
        }
    }

    fn write(&mut self, _: usize, value: Value) -> Result<(), Failure> {
        self.setpoint = value.as_f64().round();
        Ok(())
    }

    fn command(&mut self, function: u8, args: &[u8], reply: &mut Reply<'_>) -> Result<(), Failure> {
        self.commands.push(function);
        match (function, args) {
            (FILL, &[count]) => reply.push(&vec![7; count.into()]),
            (FILL, _) => return Err("give one byte".into()),
            _ => write!(reply, "{}", self.commands.len()).unwrap(),
        }
        Ok(())
    }

    fn master_lost(&mut self) {
        self.losses += 1;
    }

    fn reset(&mut self) {
        self.resets += 1;
    }

    fn trouble(&mut self, fault: Trouble) {
        self.faults.push(fault);
    }
}

#[derive(Default)]
pub struct Wires {
    pub received: VecDeque<u8>,
    /// Written, and not yet flushed.
    shifting: Vec<u8>,
    pub sent: Vec<u8>,
    pub is_driving: bool,
    pub hears_itself: bool,
    pub cannot_write: bool,
}

/// The UART and the driver-enable pin. A byte outside the time that the driver is on is a panic.
#[derive(Clone, Default)]
pub struct Transceiver(pub Rc<RefCell<Wires>>);

impl embedded_io::ErrorType for Transceiver {
    type Error = embedded_io::ErrorKind;
}

impl embedded_io::ReadReady for Transceiver {
    fn read_ready(&mut self) -> Result<bool, Self::Error> {
        Ok(!self.0.borrow().received.is_empty())
    }
}

impl embedded_io::Read for Transceiver {
    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Self::Error> {
        let byte = self.0.borrow_mut().received.pop_front();
        buffer[0] = byte.expect("a read that would block");
        Ok(1)
    }
}

impl embedded_io::Write for Transceiver {
    fn write(&mut self, bytes: &[u8]) -> Result<usize, Self::Error> {
        let mut wires = self.0.borrow_mut();
        assert!(wires.is_driving, "a byte while the driver is off");
        if wires.cannot_write {
            return Err(embedded_io::ErrorKind::Other);
        }
        wires.shifting.push(bytes[0]);
        Ok(1)
    }

    fn flush(&mut self) -> Result<(), Self::Error> {
        let mut wires = self.0.borrow_mut();
        let bytes = std::mem::take(&mut wires.shifting);
        if wires.hears_itself {
            wires.received.extend(&bytes);
        }
        wires.sent.extend(bytes);
        Ok(())
    }
}

impl embedded_hal::digital::ErrorType for Transceiver {
    type Error = Infallible;
}

impl embedded_hal::digital::OutputPin for Transceiver {
    fn set_low(&mut self) -> Result<(), Infallible> {
        assert!(
            self.0.borrow().shifting.is_empty(),
            "the driver went off before the last byte"
        );
        self.0.borrow_mut().is_driving = false;
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.0.borrow_mut().is_driving = true;
        Ok(())
    }
}

pub struct Board<'a> {
    pub station: RefCell<Station<'a, Heater, Transceiver, Transceiver>>,
    pub wires: Rc<RefCell<Wires>>,
    pub bus: SimBus,
}

impl Board<'_> {
    pub fn heater<T>(&self, look: impl FnOnce(&mut Heater) -> T) -> T {
        look(self.station.borrow_mut().application())
    }

    pub fn start(&self, master: MasterBuilder) -> (Master, StationHandle) {
        let master = master.start(self.bus.port()).unwrap();
        let handle = master.station(address());
        (master, handle)
    }

    /// Its crystal is 100 ppm fast.
    async fn main_loop(&self, mut port: SimPort) {
        let started = Instant::now();
        loop {
            let event = timeout(Duration::from_millis(10), port.receive()).await;
            if let Ok(LineEvent::Frame(frame)) = event {
                let received = &mut self.wires.borrow_mut().received;
                octet::encode_with(&frame, |bytes| received.extend(bytes));
            }

            let uptime = started.elapsed().mul_f64(1.0001);
            self.station.borrow_mut().poll(uptime.as_micros() as u64);
            assert!(!self.wires.borrow().is_driving, "the driver was left on");

            let sent = std::mem::take(&mut self.wires.borrow_mut().sent);
            if !sent.is_empty() {
                let decoded = octet::Decoder::new().decode(&mut &sent[..]);
                let Some(Decoded::Frame(frame)) = decoded else {
                    panic!("it sent what is no frame: {sent:?}")
                };
                port.send(&[frame]).await;
            }
        }
    }
}

/// Runs `test` beside a board that has 512 bytes for records.
pub async fn with_board(test: impl AsyncFnOnce(&Board<'_>)) {
    let pool = Pool::<3, 128>::new();
    let mut records = [0; 512];
    let line = Transceiver::default();
    let config = Config::new(27, "heater")
        .unwrap()
        .master_timeout(MASTER_TIMEOUT);
    let station = Station::new(
        config,
        Heater::default(),
        (line.clone(), line.clone()),
        &pool,
        &mut records,
    );
    let board = Board {
        station: RefCell::new(station),
        wires: line.0,
        bus: SimBus::new(115_200),
    };
    let mut port = board.bus.port();
    port.attach(Role::Station(address()));

    tokio::select! {
        biased;
        _ = board.main_loop(port) => {}
        ended = timeout(Duration::from_secs(3600), test(&board)) => ended.unwrap(),
    }
}

pub fn address() -> Address {
    Address::new(27).unwrap()
}

/// Its clock reads 2027-01-15T08:00:00Z when it is made.
pub fn master() -> MasterBuilder {
    let clock = WallClock::simulated(UNIX_EPOCH + Duration::from_secs(1_800_000_000));
    Master::builder().stations([address()]).clock(clock).seed(1)
}

pub async fn pass(seconds: u64) {
    sleep(Duration::from_secs(seconds)).await;
}
