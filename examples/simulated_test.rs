//! Tests an application for an hour on a bad bus, in a moment.
//!
//! The clock is paused, so it jumps ahead whenever every task waits. The seeds make each run the
//! same. In your own crate, put the body in a `#[tokio::test(start_paused = true)]`, which needs
//! tokio's `test-util` feature.

use bitbus::sim::{Faults, SimBus};
use bitbus::{Address, Error, Master, Station};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

/// The function code of a command that must never run twice.
const DOSE: u8 = 0x20;

static DOSES_GIVEN: AtomicU32 = AtomicU32::new(0);

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // One frame in twenty is lost, bits flip, and the station loses power about once a minute.
    let faults = Faults::new()
        .loss(0.05)
        .bit_error_rate(1e-4)
        .power_cycles(Duration::from_secs(60), Duration::from_secs(2));
    let bus = SimBus::uart(115_200).with_seed(7).with_faults(faults);

    let address = Address::new(3)?;
    let _station = Station::builder(address)
        .on(DOSE, |_command| async {
            let earlier_doses = DOSES_GIVEN.fetch_add(1, Ordering::Relaxed);
            Ok(earlier_doses.to_le_bytes().to_vec())
        })
        .start(bus.port())?;
    let master = Master::builder()
        .stations([address])
        .seed(7)
        .start(bus.port())?;
    let pump = master.station(address);

    // A dose a second, for an hour.
    let mut confirmed = 0;
    let mut unknown = 0;
    for _ in 0..3600 {
        match pump.command(DOSE, &[]).await {
            Ok(_) => confirmed += 1,
            Err(Error::Unknown(_)) => unknown += 1,
            // It was never sent, or was refused, so the pump did not run.
            Err(_) => {}
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }

    let given = DOSES_GIVEN.load(Ordering::Relaxed);
    let lost = bus.stats().lost;
    println!("{confirmed} confirmed, {unknown} unknown, {given} given, {lost} frames lost");

    // Each confirmed dose was given once, and each unknown one at most once.
    assert!(given >= confirmed);
    assert!(given <= confirmed + unknown);
    Ok(())
}
