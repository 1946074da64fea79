//! A master that makes the `station` example count.

use bitbus::{Address, Error, Master};

const COUNT: u8 = 0x10;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args()
        .nth(1)
        .unwrap_or("tcp://127.0.0.1:4149".to_owned());
    let bench = Address::new(27)?;
    let master = Master::builder()
        .stations([bench])
        .start(bitbus::line::open(&url).await?)?;
    for _ in 0..3 {
        match master.station(bench).command(COUNT, &[]).await {
            Ok(reply) => println!("the count is {}", String::from_utf8_lossy(&reply)),
            Err(Error::NeverSent(cause)) => {
                println!("it did not run, so it is safe to repeat: {cause}")
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
