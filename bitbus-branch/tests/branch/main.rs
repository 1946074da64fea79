//! Both drivers, against their simulated devices.

mod backplane;
mod mcb;

use bitbus::master::StationHandle;
use bitbus::{Address, Master, Point, Station, sim::SimBus};

fn gateway(point: &Point<i64>) -> (Station, StationHandle) {
    let (bus, address) = (SimBus::new(375_000), Address::new(1).unwrap());
    let station = Station::builder(address).point(point).start(bus.port()).unwrap();
    (station, Master::builder().start(bus.port()).unwrap().station(address))
}
