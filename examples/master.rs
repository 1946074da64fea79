//! A master that makes the `station` example count.
//!
//! Start that one, and then run `cargo run --example master`. An argument chooses another line.

use bitbus::{Address, Error, Master};

const DEFAULT_LINE: &str = "tcp://127.0.0.1:4149";

/// The function code that the station has a handler for.
const COUNT: u8 = 0x10;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).unwrap_or(DEFAULT_LINE.to_owned());
    let line = bitbus::line::open(&url).await?;

    // The master polls its stations in the background. A handle sends work to one of them.
    let address = Address::new(27)?;
    let master = Master::builder().stations([address]).start(line)?;
    let bench = master.station(address);

    // A command runs at most once, and its error says whether it may have run.
    for _ in 0..3 {
        match bench.command(COUNT, &[]).await {
            Ok(reply) => println!("the count is {}", String::from_utf8_lossy(&reply)),
            Err(Error::NeverSent(cause)) => {
                println!("it did not run, so it is safe to repeat: {cause}");
            }
            // The station refused it, or its outcome is unknown.
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
