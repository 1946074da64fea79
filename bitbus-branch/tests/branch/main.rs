//! The drivers, against simulated devices.

mod backplane;
mod bits;
mod file;
mod late_answers;
mod mcb;
mod modbus;
mod overtaking;
mod owner;
mod readings;
mod reload;
mod stopping;
mod support;
mod text;
mod unasked;
mod watchdog;

use bitbus::master::StationHandle;
use bitbus::{Address, Master, Point, Station, sim::SimBus};

/// A station with this one point, and its master's handle.
fn gateway(point: &Point<i64>) -> (Station, StationHandle) {
    let bus = SimBus::new(375_000);
    let address = Address::new(1).unwrap();
    let station = Station::builder(address)
        .point(point)
        .start(bus.port())
        .unwrap();
    let master = Master::builder().start(bus.port()).unwrap();
    (station, master.station(address))
}
