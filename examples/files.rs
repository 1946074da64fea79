//! Files in every direction: put and get, the master's library, and records into its archive.

use bitbus::{Address, Master, Station, files::FileStore, sim::SimBus};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // `FileStore::open(directory)` keeps them on disk instead.
    let (library, archive) = (FileStore::in_memory(), FileStore::in_memory());
    library.put("nicd.spec", b"cells=20").await?;

    let (bus, address) = (SimBus::new(375_000), Address::new(1)?);
    let station = Station::builder(address)
        .files(FileStore::in_memory())
        .start(bus.port())?;
    let master = Master::builder()
        .stations([address])
        .library(library)
        .archive(archive.clone())
        .start(bus.port())?;
    let bench = master.station(address);

    let digest = bench.put("firmware.bin", &[0xa5; 10_000]).await?;
    println!("sent {} bytes with SHA-256 {digest}", digest.size);
    println!("got {} bytes back", bench.get("firmware.bin").await?.len());
    println!(
        "the station fetched {:?}",
        String::from_utf8(station.fetch("nicd.spec").await?)?
    );

    station.save_record("charge.csv", b"volts\n25.1\n").await?;
    bench.collect().await?; // This happens by itself too, within a poll or two.
    println!("archived {:?}", archive.list("").await?);
    println!("purged {:?}", bench.purge().await?.removed);
    Ok(())
}
