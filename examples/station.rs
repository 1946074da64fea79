//! A station that counts. Run it, then run the `master` example beside it.

use bitbus::{Address, Station};
use std::sync::atomic::{AtomicU32, Ordering};

const COUNT: u8 = 0x10;
static COUNTER: AtomicU32 = AtomicU32::new(0);

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args()
        .nth(1)
        .unwrap_or("tcp-listen://127.0.0.1:4149".to_owned());
    let station = Station::builder(Address::new(27)?)
        .on(COUNT, |_command| async {
            let count = COUNTER.fetch_add(1, Ordering::Relaxed) + 1;
            Ok(count.to_string().into_bytes())
        })
        .start(bitbus::line::open(&url).await?)?;
    println!("station 27 is on {url}");
    station.stopped().await;
    Ok(())
}
