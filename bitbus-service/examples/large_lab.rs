//! The page of a large laboratory: 250 simulated stations of 200 points each.
//!
//! `cargo run --release -p bitbus-service --example large_lab [PORT]`

use bitbus::history::Retention;
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use bitbus_service::{ServedLine, Service};
use std::time::Duration;

const CELLS: u32 = 98;
const PERIOD: Duration = Duration::from_secs(10);

/// A rack of cells. In one rack of sixty, one cell is hot.
fn start_rack(bus: &SimBus, address: Address) -> Result<Station, bitbus::ConfigError> {
    let rack = u32::from(address.get());
    let mut builder = Station::builder(address)
        .buffer(bitbus::BufferSize::new(255)?)
        .point(&Point::new("output", true).writable())
        .point(
            &Point::new("mode", 1i64)
                .labels(["rest", "charge", "discharge"])
                .writable(),
        )
        .point(
            &Point::new("setpoint", 2.5)
                .unit("A")
                .range(0.0..=20.0)
                .writable(),
        )
        .point(&Point::new("status", 0b101u32).labels(["remote", "fan fault", "contactor closed"]));
    for cell in 1..=CELLS {
        let scatter = f64::from((rack * 31 + cell * 17) % 50);
        let celsius = if rack % 60 == 57 && cell == 83 {
            520.0
        } else {
            230.0 + scatter
        } / 10.0;
        builder = builder
            .point(
                &Point::new(&format!("cell_{cell}_voltage"), (3650.0 + scatter) / 1000.0).unit("V"),
            )
            .point(&Point::new(&format!("cell_{cell}_temperature"), celsius).unit("°C"));
    }
    builder.start(bus.port())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let port: u16 = std::env::args()
        .nth(1)
        .map_or(Ok(8149), |port| port.parse())?;
    let (bus, dir) = (SimBus::new(2_400_000), tempfile::tempdir()?);
    let _racks = Address::all()
        .map(|address| start_rack(&bus, address))
        .collect::<Result<Vec<_>, _>>()?;
    let polling = bitbus::master::Polling::Every(Duration::from_millis(40));
    let master = Master::builder()
        .stations(Address::all())
        .polling(polling)
        .buffer(bitbus::BufferSize::new(255)?);
    let monitor = Monitor::builder(&master.start(bus.port())?)
        .rule(Rule::new("*").period(PERIOD))
        .rule(Rule::new("*temperature").alarm(Limits::new().high(45.0)))
        .start()?;
    let name = |line: ServedLine, address| line.station_name(address, &format!("rack {address}"));
    let line = Address::all().fold(
        ServedLine::new(&monitor).description("simulated, 2.4 Mbit/s"),
        name,
    );
    let service = Service::builder(dir.path())
        .line(line)
        .history(Retention::default())
        .listen(([127, 0, 0, 1], port))
        .start()?;
    service
        .http_address()
        .inspect(|address| println!("The page is at http://{address}/"));
    tokio::signal::ctrl_c().await?;
    service.shutdown().await;
    Ok(())
}
