//! An oven's points: read and written by name, scanned into an image, and checked for alarms.

use bitbus::monitor::{Limits, Monitor, Rule, Update};
use bitbus::{Address, Master, Point, Station, sim::SimBus};
use std::time::Duration;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (bus, oven) = (SimBus::new(375_000), Address::new(4)?);

    let temperature = Point::new("temperature", 20.0).unit("°C");
    let setpoint = Point::new("setpoint", 20.0)
        .unit("°C")
        .writable()
        .range(0.0..=250.0);
    let _station = Station::builder(oven)
        .point(&temperature)
        .point(&setpoint)
        .start(bus.port())?;
    tokio::spawn(async move {
        while let (Some(now), Some(wanted)) = (temperature.get(), setpoint.get()) {
            temperature.set(now + 0.05 * (wanted - now));
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    });

    let master = Master::builder().stations([oven]).start(bus.port())?;
    let too_hot = Limits::new().high(150.0).hysteresis(5.0);
    let rule = Rule::new("temperature")
        .period(Duration::from_millis(200))
        .peaks()
        .alarm(too_hot);
    let monitor = Monitor::builder(&master).rule(rule).start()?;
    let mut updates = monitor.subscribe();

    println!(
        "{:?}",
        master
            .station(oven)
            .write("setpoint", 900.0)
            .await
            .map_err(|error| error.to_string())
    );
    println!(
        "the set-point is now {}",
        master.station(oven).write("setpoint", 200.0).await?
    );
    while let Some(update) = updates.next().await {
        if let Update::Alarm(alarm) = update {
            println!(
                "{alarm}; peaks {:.1?}",
                monitor
                    .get(oven, "temperature")
                    .and_then(|point| point.peaks)
            );
            break;
        }
    }
    Ok(())
}
