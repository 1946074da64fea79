//! Mock instruments, and a station with its master in front of one.

use bitbus::master::StationHandle;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Address, Master, Point, Station, sim::SimBus};
use bitbus_branch::text::Channel;
use bitbus_branch::{Driver, Endpoint, Instrument, RunningInstrument};
use proptest::test_runner::{Config, RngSeed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio_util::sync::CancellationToken;

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

/// What an instrument says to a request, and after how many milliseconds.
pub type Reply = (u64, Vec<u8>);

pub fn at_once(text: impl AsRef<[u8]>) -> Reply {
    (0, text.as_ref().to_vec())
}

/// The length of the request with which some bytes begin, if that can be told yet.
type Length = dyn Fn(&[u8]) -> Option<usize> + Send;
type Respond = dyn FnMut(&[u8]) -> Reply + Send;

struct Device {
    length: Box<Length>,
    respond: Box<Respond>,
    heard: Vec<Vec<u8>>,
    /// `None` while it is switched off.
    power: Option<CancellationToken>,
}

impl Device {
    /// Takes the first request out of `buffer`, if it is whole.
    fn reply_to_next(&mut self, buffer: &mut Vec<u8>) -> Option<Reply> {
        let length = (self.length)(buffer)?;
        let request = buffer.get(..length)?.to_vec();
        buffer.drain(..length);
        let reply = (self.respond)(&request);
        self.heard.push(request);
        Some(reply)
    }
}

fn connect(device: &Arc<Mutex<Device>>) -> std::io::Result<DuplexStream> {
    let power = device.lock().unwrap().power.clone();
    let power = power.ok_or(std::io::ErrorKind::NotFound)?;
    let (near, far) = tokio::io::duplex(1 << 20);
    tokio::spawn(power.run_until_cancelled_owned(serve(device.clone(), far)));
    Ok(near)
}

async fn serve(device: Arc<Mutex<Device>>, mut stream: DuplexStream) {
    let next_reply = |buffer: &mut Vec<u8>| device.lock().unwrap().reply_to_next(buffer);
    let mut buffer = Vec::new();
    while let Ok(1..) = stream.read_buf(&mut buffer).await {
        while let Some((delay, reply)) = next_reply(&mut buffer) {
            if delay > 0 {
                tokio::time::sleep(ms(delay)).await;
            }
            let _ = stream.write_all(&reply).await;
        }
    }
}

/// An instrument that takes its requests one at a time, in order.
#[derive(Clone)]
pub struct Mock {
    device: Arc<Mutex<Device>>,
    pub endpoint: Endpoint,
}

impl Mock {
    /// Its requests end with `terminator`, which `respond` does not see.
    pub fn lines(terminator: u8, mut respond: impl FnMut(&str) -> Reply + Send + 'static) -> Self {
        Self::new(
            move |bytes| Some(bytes.iter().position(|byte| *byte == terminator)? + 1),
            move |line| respond(str::from_utf8(&line[..line.len() - 1]).unwrap()),
        )
    }

    pub fn new(
        length: impl Fn(&[u8]) -> Option<usize> + Send + 'static,
        respond: impl FnMut(&[u8]) -> Reply + Send + 'static,
    ) -> Self {
        let device = Arc::new(Mutex::new(Device {
            length: Box::new(length),
            respond: Box::new(respond),
            heard: Vec::new(),
            power: Some(CancellationToken::new()),
        }));
        let connected = device.clone();
        let endpoint = Endpoint::opened_by(move || std::future::ready(connect(&connected)));
        Self { device, endpoint }
    }

    /// The requests that it has heard since the last call.
    pub fn take_bytes(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.device.lock().unwrap().heard)
    }

    /// The same as text.
    pub fn take(&self) -> Vec<String> {
        let as_text = |request: Vec<u8>| String::from_utf8_lossy(&request).trim_end().to_owned();
        self.take_bytes().into_iter().map(as_text).collect()
    }

    /// All but the questions.
    pub fn take_commands(&self) -> Vec<String> {
        let mut requests = self.take();
        requests.retain(|request| !request.contains('?'));
        requests
    }

    /// Either way, its connections end.
    pub fn set_power(&self, on: bool) {
        let mut device = self.device.lock().unwrap();
        if let Some(power) = device.power.take() {
            power.cancel();
        }
        if on {
            device.power = Some(CancellationToken::new());
        }
    }
}

/// A value that a test and its mock share.
#[derive(Clone, Default)]
pub struct Shared<T>(Arc<Mutex<T>>);

impl<T: Clone> Shared<T> {
    pub fn get(&self) -> T {
        self.0.lock().unwrap().clone()
    }

    pub fn set(&self, value: T) -> T {
        std::mem::replace(&mut self.0.lock().unwrap(), value)
    }
}

impl<T> Shared<Vec<T>> {
    pub fn push(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }
}

/// An instrument behind station 1, and its master.
pub struct Rig {
    pub bench: StationHandle,
    pub station: Station,
    pub points: Vec<AnyPoint>,
    _instrument: RunningInstrument,
}

impl Rig {
    pub fn new<D: Driver>(
        driver: D,
        points: impl IntoIterator<Item = (AnyPoint, D::Channel)>,
    ) -> Self {
        Self::with(driver, points, |station| station)
    }

    pub fn with<D: Driver>(
        driver: D,
        points: impl IntoIterator<Item = (AnyPoint, D::Channel)>,
        extend: impl FnOnce(StationBuilder) -> StationBuilder,
    ) -> Self {
        let mut instrument = Instrument::new("box", driver);
        for (point, channel) in points {
            instrument.point(point, channel).unwrap();
        }

        let bus = SimBus::new(2_400_000);
        let address = Address::new(1).unwrap();
        let builder = extend(Station::builder(address).points(instrument.points()));
        let station = builder.start(bus.port()).unwrap();
        let master = Master::builder().start(bus.port()).unwrap();
        Self {
            bench: master.station(address),
            station,
            points: instrument.points(),
            _instrument: instrument.start(),
        }
    }

    /// Each point's value, or its reason after a `!`.
    pub fn shown(&self) -> Vec<String> {
        self.points.iter().map(|point| show(point.get())).collect()
    }

    #[track_caller]
    pub fn assert_all_shown(&self, is_expected: impl Fn(&str) -> bool) {
        let shown = self.shown();
        assert!(shown.iter().all(|text| is_expected(text)), "{shown:?}");
    }
}

/// A value, or its reason after a `!`.
pub fn show(sample: bitbus_branch::Sample) -> String {
    match sample {
        Ok(value) => value.to_string(),
        Err(reason) => format!("!{reason}"),
    }
}

pub fn has_failed(shown: &str) -> bool {
    shown.starts_with('!')
}

pub fn float(name: &str) -> AnyPoint {
    Point::new(name, -1.0).into()
}

pub fn switch(name: &str) -> AnyPoint {
    Point::new(name, false).into()
}

/// An input that a test trips by hand.
pub fn button() -> Point<f64> {
    Point::new("button", 0.0)
}

/// A channel that is read with `HEADER?` and written with `HEADER value`.
pub fn setting(header: &str) -> Channel {
    Channel::new()
        .read(&format!("{header}?"))
        .write(&format!("{header} {{}}"))
}

/// The same cases in every run.
pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(4149),
        failure_persistence: None,
        ..Config::default()
    }
}
