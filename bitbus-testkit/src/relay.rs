use super::{Sent, address};
use bitbus::line::StreamLine;
use bitbus::master::{MasterBuilder, StationHandle};
use bitbus::station::StationBuilder;
use bitbus::wire::{Encoding, Timing};
use bitbus::{Master, Station};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex, split};
use tokio::sync::mpsc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Master,
    Station,
}

/// Bytes for one end, after a pause.
pub type Delivery = (End, Duration, Vec<u8>);

impl End {
    pub fn other(self) -> Self {
        if self == Self::Master {
            Self::Station
        } else {
            Self::Master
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
    let meddle = Arc::new(Mutex::new(meddle));
    let (to_master, for_master) = mpsc::unbounded_channel::<(Duration, Vec<u8>)>();
    let (to_station, for_station) = mpsc::unbounded_channel();
    let [master_line, station_line] =
        [(End::Master, for_master), (End::Station, for_station)].map(|(end, mut inbox)| {
            let (node, relay) = duplex(65_536);
            let (mut reader, mut writer) = split(relay);
            let (meddle, outboxes) = (meddle.clone(), [to_master.clone(), to_station.clone()]);
            tokio::spawn(async move {
                let mut buffer = [0; 8192];
                while let Ok(count @ 1..) = reader.read(&mut buffer).await {
                    for (to, pause, bytes) in meddle.lock().unwrap()(end, buffer[..count].to_vec())
                    {
                        let _ = outboxes[to as usize].send((pause, bytes));
                    }
                }
            });
            tokio::spawn(async move {
                while let Some((pause, bytes)) = inbox.recv().await {
                    if !pause.is_zero() {
                        tokio::time::sleep(pause).await;
                    }
                    let _ = writer.write_all(&bytes).await;
                }
            });
            StreamLine::new(node, Timing::default().with_rate(115_200, Encoding::Octet))
        });
    let sent = Sent::default();
    let station = station.start(station_line).unwrap();
    (master.start(sent.tap(master_line)).unwrap(), station, sent)
}
