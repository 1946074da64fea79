//! A station with one command, which counts how often it has been called.
//!
//! Run `cargo run --example station`, and then the `master` example in another terminal. An
//! argument chooses another line, such as `serial:/dev/ttyUSB0?baud=115200`.

use bitbus::{Address, Station};
use std::sync::atomic::{AtomicU32, Ordering};

const DEFAULT_LINE: &str = "tcp-listen://127.0.0.1:4149";

/// The command's function code. Those from 1 to 223 are the application's to choose.
const COUNT: u8 = 0x10;

static CALLS: AtomicU32 = AtomicU32::new(0);

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).unwrap_or(DEFAULT_LINE.to_owned());
    let line = bitbus::line::open(&url).await?;

    // A handler is given the command with its arguments, and returns the bytes of the reply.
    let station = Station::builder(Address::new(27)?)
        .on(COUNT, |_command| async {
            let earlier_calls = CALLS.fetch_add(1, Ordering::Relaxed);
            let count = earlier_calls + 1;
            Ok(count.to_string().into_bytes())
        })
        .start(line)?;
    println!("station 27 is on {url}");

    // The station runs in the background, and would stop if `main` returned.
    station.stopped().await;
    Ok(())
}
