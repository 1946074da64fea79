//! Files in every direction: put and get, the master's library, and records into its archive.
//!
//! Both ends are in this process, on a simulated bus: `cargo run --example files`.

use bitbus::files::FileStore;
use bitbus::sim::SimBus;
use bitbus::{Address, Master, Station};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bus = SimBus::new(375_000);
    let address = Address::new(1)?;

    // These stores are in memory. `FileStore::open(directory)` keeps files on disk instead.
    let station = Station::builder(address)
        .files(FileStore::in_memory())
        .start(bus.port())?;

    // Stations download from the library, and their records are copied into the archive.
    let library = FileStore::in_memory();
    let archive = FileStore::in_memory();
    library.put("nicd.spec", b"cells=20").await?;
    let master = Master::builder()
        .stations([address])
        .library(library)
        .archive(archive.clone())
        .start(bus.port())?;
    let bench = master.station(address);

    // The master puts a file on the station, and gets it back. Both are checked by hash.
    let digest = bench.put("firmware.bin", &[0xa5; 10_000]).await?;
    println!("sent {} bytes with SHA-256 {digest}", digest.size);
    let firmware = bench.get("firmware.bin").await?;
    println!("got {} bytes back", firmware.len());

    // The station fetches a file from the library.
    let specification = String::from_utf8(station.fetch("nicd.spec").await?)?;
    println!("the station fetched {specification:?}");

    // The station saves a record. The master would collect it by itself within a poll or two.
    station.save_record("charge.csv", b"volts\n25.1\n").await?;
    bench.collect().await?;
    let archived = archive.list("").await?;
    println!("archived {archived:?}");

    // A purge removes from the station only what the archive has.
    let purge = bench.purge().await?;
    println!("purged {:?}", purge.removed);
    Ok(())
}
