//! A master of your own, with the page and the API. Its one station is a simulated oven.
//!
//! It takes an address to serve on and a directory for the history, and runs until Ctrl-C.

use bitbus::history::Retention;
use bitbus::monitor::Monitor;
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use bitbus_service::Service;
use std::net::SocketAddr;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let address: SocketAddr = args.next().as_deref().unwrap_or("127.0.0.1:8149").parse()?;
    let dir = args.next().unwrap_or("bitbus-demo".to_owned());

    let bus = SimBus::new(375_000);
    let oven = Address::new(4)?;
    let setpoint = Point::new("setpoint", 20.0)
        .unit("°C")
        .writable()
        .range(0.0..=250.0);
    let _station = Station::builder(oven).point(&setpoint).start(bus.port())?;

    let master = Master::builder().stations([oven]).start(bus.port())?;
    let monitor = Monitor::builder(&master).start()?;
    let service = Service::builder(dir)
        .line(&monitor)
        .listen(address)
        .history(Retention::default())
        .start()?;
    if let Some(address) = service.http_address() {
        println!("The page is at http://{address}/");
    }

    tokio::signal::ctrl_c().await?;
    service.shutdown().await;
    Ok(())
}
