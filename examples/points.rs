//! An oven's points: written by name, scanned by a monitor, and checked for alarms.
//!
//! Both ends are in this process, on a simulated bus: `cargo run --example points`.

use bitbus::monitor::{Limits, Monitor, Rule, Update};
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Point, Station};
use std::time::Duration;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bus = SimBus::new(375_000);
    let address = Address::new(4)?;

    // The station declares its points. It runs for as long as `_station` lives.
    let temperature = Point::new("temperature", 20.0).unit("°C");
    let setpoint = Point::new("setpoint", 20.0)
        .unit("°C")
        .writable()
        .range(0.0..=250.0);
    let _station = Station::builder(address)
        .point(&temperature)
        .point(&setpoint)
        .start(bus.port())?;
    tokio::spawn(simulate_oven(temperature, setpoint));

    // The master's monitor scans the points, and judges them by its rules.
    let master = Master::builder().stations([address]).start(bus.port())?;
    let too_hot = Limits::new().high(150.0).hysteresis(5.0);
    let rule = Rule::new("temperature")
        .period(Duration::from_millis(200))
        .peaks()
        .alarm(too_hot);
    let monitor = Monitor::builder(&master).rule(rule).start()?;
    let mut updates = monitor.subscribe();

    // The station refuses a value that is out of the point's range, and says why.
    let oven = master.station(address);
    if let Err(error) = oven.write("setpoint", 900.0).await {
        println!("{error}");
    }
    let held = oven.write("setpoint", 200.0).await?;
    println!("the set-point is now {held}");

    // The oven heats up, and passes the limit after a second or two.
    while let Some(update) = updates.next().await {
        if let Update::Alarm(alarm) = update {
            let latest = monitor.get(address, "temperature");
            let peaks = latest.and_then(|point| point.peaks);
            println!("{alarm}; peaks {peaks:.1?}");
            break;
        }
    }
    Ok(())
}

/// Stands for the hardware: the temperature creeps towards the set-point.
async fn simulate_oven(temperature: Point<f64>, setpoint: Point<f64>) {
    while let Some(now) = temperature.get()
        && let Some(wanted) = setpoint.get()
    {
        temperature.set(now + 0.05 * (wanted - now));
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
