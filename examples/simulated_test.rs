//! Tests an application for an hour on a bad bus, in a moment. In your own crate, put the body in
//! a `#[tokio::test(start_paused = true)]`, which needs tokio's `test-util` feature.

use bitbus::sim::{Faults, SimBus};
use bitbus::{Address, Error, Master, Station};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

const DOSE: u8 = 0x20;
static DOSES: AtomicU32 = AtomicU32::new(0);

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let faults = Faults::new()
        .loss(0.05)
        .bit_error_rate(1e-4)
        .power_cycles(Duration::from_secs(60), Duration::from_secs(2));
    let (bus, pump) = (
        SimBus::uart(115_200).with_seed(7).with_faults(faults),
        Address::new(3)?,
    );
    let _station = Station::builder(pump)
        .on(DOSE, |_| async {
            Ok(DOSES.fetch_add(1, Ordering::Relaxed).to_le_bytes().to_vec())
        })
        .start(bus.port())?;
    let master = Master::builder()
        .stations([pump])
        .seed(7)
        .start(bus.port())?;

    let (mut done, mut unknown) = (0, 0);
    for _ in 0..3600 {
        match master.station(pump).command(DOSE, &[]).await {
            Ok(_) => done += 1,
            Err(Error::Unknown(_)) => unknown += 1,
            Err(_) => {}
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    let doses = DOSES.load(Ordering::Relaxed);
    println!(
        "{done} confirmed, {unknown} unknown, {doses} given, {} frames lost",
        bus.stats().lost
    );
    assert!((done..=done + unknown).contains(&doses));
    Ok(())
}
