use bitbus::master::StationHandle;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Address, Master, Station, sim::SimBus};
use bitbus_branch::{Driver, Endpoint, Instrument, RunningInstrument};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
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

#[derive(Default)]
struct Wiring {
    heard: Vec<Vec<u8>>,
    /// `None` while it is switched off.
    power: Option<CancellationToken>,
}

/// An instrument that takes its requests one at a time, in order.
#[derive(Clone)]
pub struct Mock {
    wiring: Arc<Mutex<Wiring>>,
    pub endpoint: Endpoint,
}

impl Mock {
    /// Its requests end with `terminator`, which `respond` does not see.
    pub fn lines(terminator: u8, mut respond: impl FnMut(&str) -> Reply + Send + 'static) -> Self {
        Self::new(
            move |bytes| Some(bytes.iter().position(|it| *it == terminator)? + 1),
            move |line| respond(str::from_utf8(&line[..line.len() - 1]).unwrap()),
        )
    }

    pub fn new(
        length: impl Fn(&[u8]) -> Option<usize> + Copy + Send + Sync + 'static,
        respond: impl FnMut(&[u8]) -> Reply + Send + 'static,
    ) -> Self {
        let wiring = Arc::new(Mutex::new(Wiring {
            power: Some(Default::default()),
            ..Default::default()
        }));
        let (shared, respond) = (wiring.clone(), Arc::new(Mutex::new(respond)));
        let endpoint = Endpoint::opened_by(move || {
            let (wiring, respond) = (shared.clone(), respond.clone());
            async move {
                let power = wiring
                    .lock()
                    .unwrap()
                    .power
                    .clone()
                    .ok_or(std::io::ErrorKind::NotFound)?;
                let (near, mut far) = tokio::io::duplex(1 << 20);
                tokio::spawn(power.run_until_cancelled_owned(async move {
                    let mut buffer = Vec::new();
                    while let Ok(1..) = far.read_buf(&mut buffer).await {
                        while let Some(end) = length(&buffer).filter(|end| *end <= buffer.len()) {
                            let request: Vec<u8> = buffer.drain(..end).collect();
                            let (delay, reply) = respond.lock().unwrap()(&request);
                            wiring.lock().unwrap().heard.push(request);
                            if delay > 0 {
                                tokio::time::sleep(ms(delay)).await;
                            }
                            let _ = far.write_all(&reply).await;
                        }
                    }
                }));
                Ok(near)
            }
        });
        Self { wiring, endpoint }
    }

    pub fn take_bytes(&self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.wiring.lock().unwrap().heard)
    }

    pub fn take(&self) -> Vec<String> {
        self.take_bytes()
            .iter()
            .map(|it| String::from_utf8_lossy(it).trim_end().to_owned())
            .collect()
    }

    /// All but the questions.
    pub fn take_commands(&self) -> Vec<String> {
        self.take()
            .into_iter()
            .filter(|it| !it.ends_with('?'))
            .collect()
    }

    pub fn set_power(&self, on: bool) {
        let before = std::mem::replace(
            &mut self.wiring.lock().unwrap().power,
            on.then(Default::default),
        );
        before.iter().for_each(CancellationToken::cancel);
    }
}

/// A switch that a test and its mock share.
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
        let (mut instrument, bus, address) = (
            Instrument::new("box", driver),
            SimBus::new(2_400_000),
            Address::new(1).unwrap(),
        );
        points
            .into_iter()
            .for_each(|(point, channel)| instrument.point(point, channel).unwrap());
        let station = extend(Station::builder(address).points(instrument.points()))
            .start(bus.port())
            .unwrap();
        let bench = Master::builder()
            .start(bus.port())
            .unwrap()
            .station(address);
        Self {
            bench,
            station,
            points: instrument.points(),
            _instrument: instrument.start(),
        }
    }

    /// Each point's value, or its reason after a `!`.
    pub fn shown(&self) -> Vec<String> {
        self.points
            .iter()
            .map(|it| {
                it.get()
                    .map_or_else(|it| format!("!{it}"), |it| it.to_string())
            })
            .collect()
    }
}

pub fn float(name: &str) -> AnyPoint {
    bitbus::Point::new(name, -1.0).into()
}

pub fn switch(name: &str) -> AnyPoint {
    bitbus::Point::new(name, false).into()
}
