//! The page of a large laboratory: 250 simulated stations of 200 points each.
//!
//! `cargo run --release -p bitbus-service --example large_lab [PORT]`

use bitbus::history::Retention;
use bitbus::master::Polling;
use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::SimBus;
use bitbus::{Address, BufferSize, ConfigError, Master, Point, Station};
use bitbus_service::{ServedLine, Service};
use std::time::Duration;

const DEFAULT_PORT: u16 = 8149;
const BUFFER_BYTES: u8 = 255;
/// Each has two points, and a rack has four more.
const CELLS: u32 = 98;
const SCAN_PERIOD: Duration = Duration::from_secs(10);

/// A rack of cells. In one rack of sixty, one cell is hot.
fn start_rack(bus: &SimBus, address: Address) -> Result<Station, ConfigError> {
    let output = Point::new("output", true).writable();
    let mode = Point::new("mode", 1i64)
        .labels(["rest", "charge", "discharge"])
        .writable();
    let setpoint = Point::new("setpoint", 2.5)
        .unit("A")
        .range(0.0..=20.0)
        .writable();
    let status = Point::new("status", 0b101u32).labels(["remote", "fan fault", "contactor closed"]);
    let mut builder = Station::builder(address)
        .buffer(BufferSize::new(BUFFER_BYTES)?)
        .point(&output)
        .point(&mode)
        .point(&setpoint)
        .point(&status);

    let rack = u32::from(address.get());
    for cell in 1..=CELLS {
        // From 0 to 49, so that the cells differ a little.
        let scatter = f64::from((rack * 31 + cell * 17) % 50);
        let is_hot = rack % 60 == 57 && cell == 83;
        let volts = (3650.0 + scatter) / 1000.0;
        let celsius = if is_hot {
            52.0
        } else {
            (230.0 + scatter) / 10.0
        };

        let voltage = Point::new(&format!("cell_{cell}_voltage"), volts).unit("V");
        let temperature = Point::new(&format!("cell_{cell}_temperature"), celsius).unit("°C");
        builder = builder.point(&voltage).point(&temperature);
    }
    builder.start(bus.port())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let port = match std::env::args().nth(1) {
        Some(port) => port.parse()?,
        None => DEFAULT_PORT,
    };

    let bus = SimBus::new(2_400_000);
    let mut racks = Vec::new();
    for address in Address::all() {
        racks.push(start_rack(&bus, address)?);
    }

    let master = Master::builder()
        .stations(Address::all())
        .polling(Polling::Every(Duration::from_millis(40)))
        .buffer(BufferSize::new(BUFFER_BYTES)?)
        .start(bus.port())?;
    let monitor = Monitor::builder(&master)
        .rule(Rule::new("*").period(SCAN_PERIOD))
        .rule(Rule::new("*temperature").alarm(Limits::new().high(45.0)))
        .start()?;

    let mut line = ServedLine::new(&monitor).description("simulated, 2.4 Mbit/s");
    for address in Address::all() {
        line = line.station_name(address, &format!("rack {address}"));
    }
    let dir = tempfile::tempdir()?;
    let service = Service::builder(dir.path())
        .line(line)
        .history(Retention::default())
        .listen(([127, 0, 0, 1], port))
        .start()?;
    if let Some(address) = service.http_address() {
        println!("The page is at http://{address}/");
    }

    tokio::signal::ctrl_c().await?;
    service.shutdown().await;
    Ok(())
}
