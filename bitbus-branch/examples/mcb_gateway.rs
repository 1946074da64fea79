//! A station in front of a VLBA Monitor and Control Bus. For real devices, put
//! `mcb::SerialPort::open("/dev/ttyS0", Scheme::Original)?` in place of the simulated branch.

use bitbus::{Address, Master, Station, sim::SimBus};
use bitbus_branch::mcb::{self, Controller, codec::Scheme};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let branch = mcb::SimBranch::new(Scheme::Original);
    let receiver = branch.add_interface(5);
    let controller = Controller::builder(Scheme::Original)
        .interface(5, 0x0200..0x0220)
        .start(branch)?;

    let attenuation = controller
        .control_point("attenuation", 0x0201)
        .unit("dB")
        .range(0..=31);
    let power = controller.monitor_point("power", 0x0202);

    let bus = SimBus::new(375_000);
    let gateway = Address::new(12)?;
    let _station = Station::builder(gateway)
        .point(&attenuation)
        .point(&power)
        .start(bus.port())?;

    let station = Master::builder().start(bus.port())?.station(gateway);
    let written = station.write("attenuation", 17).await?;
    println!("wrote attenuation = {written}");
    let read = station.read(&["attenuation"]).await?.remove(0)?;
    println!("read attenuation = {read}");
    println!("the device's register holds {}", receiver.get(1));
    assert_eq!(receiver.get(1), 17);
    Ok(())
}
