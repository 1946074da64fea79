//! The drivers, against simulated devices.

mod backplane;
mod late_answers;
mod mcb;
mod modbus;
mod owner;
mod stopping;
mod support;
mod text;

use bitbus::master::StationHandle;
use bitbus::{Address, Master, Point, Station, sim::SimBus};

fn gateway(point: &Point<i64>) -> (Station, StationHandle) {
    let (bus, address) = (SimBus::new(375_000), Address::new(1).unwrap());
    let station = Station::builder(address).point(point).start(bus.port()).unwrap();
    (station, Master::builder().start(bus.port()).unwrap().station(address))
}
