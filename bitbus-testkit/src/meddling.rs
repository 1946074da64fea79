//! A line on which a test decides what becomes of each write: it may drop, delay, change or add.

use super::{Sent, address};
use bitbus::line::StreamLine;
use bitbus::master::{MasterBuilder, StationHandle};
use bitbus::station::StationBuilder;
use bitbus::wire::{Encoding, Timing};
use bitbus::{Master, Station};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex, split};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

/// One end of the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The master's.
    Master,
    /// The station's.
    Station,
}

/// Bytes for one end, after a pause.
pub type Delivery = (End, Duration, Vec<u8>);

impl End {
    /// The opposite end.
    pub fn other(self) -> Self {
        match self {
            Self::Master => Self::Station,
            Self::Station => Self::Master,
        }
    }

    /// What a faultless line does with this end's bytes.
    pub fn forward(self, bytes: Vec<u8>) -> Delivery {
        (self.other(), Duration::ZERO, bytes)
    }
}

/// Like [`relayed_master`], with the master's handle of the station.
pub fn relayed(
    master: MasterBuilder,
    station: StationBuilder,
    meddle: impl FnMut(End, Vec<u8>) -> Vec<Delivery> + Send + 'static,
) -> (StationHandle, Station, Sent) {
    let (master, station, sent) = relayed_master(master, station, meddle);
    (master.station(address(1)), station, sent)
}

/// A master and station 1 on byte streams. `meddle` decides what becomes of each write.
pub fn relayed_master(
    master: MasterBuilder,
    station: StationBuilder,
    meddle: impl FnMut(End, Vec<u8>) -> Vec<Delivery> + Send + 'static,
) -> (Master, Station, Sent) {
    let (to_master, for_master) = unbounded_channel();
    let (to_station, for_station) = unbounded_channel();
    let meddler = Arc::new(Meddler {
        meddle: Mutex::new(Box::new(meddle)),
        to_master,
        to_station,
    });

    let timing = Timing::default().with_rate(115_200, Encoding::Octet);
    let master_line = StreamLine::new(meddler.connect(End::Master, for_master), timing);
    let station_line = StreamLine::new(meddler.connect(End::Station, for_station), timing);

    let sent = Sent::default();
    let station = station.start(station_line).unwrap();
    let master = master.start(sent.tap(master_line)).unwrap();
    (master, station, sent)
}

type Meddle = Box<dyn FnMut(End, Vec<u8>) -> Vec<Delivery> + Send>;

/// Stands between the two ends.
struct Meddler {
    meddle: Mutex<Meddle>,
    to_master: UnboundedSender<Delivery>,
    to_station: UnboundedSender<Delivery>,
}

impl Meddler {
    /// The stream for one end. Its writes are meddled with, and it reads what comes to `inbox`.
    fn connect(self: &Arc<Self>, end: End, mut inbox: UnboundedReceiver<Delivery>) -> DuplexStream {
        let (nodes_side, our_side) = duplex(65_536);
        let (mut reader, mut writer) = split(our_side);

        let meddler = self.clone();
        tokio::spawn(async move {
            let mut buffer = [0; 8192];
            while let Ok(count @ 1..) = reader.read(&mut buffer).await {
                meddler.pass_on(end, buffer[..count].to_vec());
            }
        });
        tokio::spawn(async move {
            while let Some((_end, pause, bytes)) = inbox.recv().await {
                if !pause.is_zero() {
                    tokio::time::sleep(pause).await;
                }
                let _ = writer.write_all(&bytes).await;
            }
        });
        nodes_side
    }

    fn pass_on(&self, from: End, bytes: Vec<u8>) {
        let mut meddle = self.meddle.lock().unwrap();
        for (to, pause, bytes) in meddle(from, bytes) {
            let outbox = match to {
                End::Master => &self.to_master,
                End::Station => &self.to_station,
            };
            let _ = outbox.send((to, pause, bytes));
        }
    }
}
