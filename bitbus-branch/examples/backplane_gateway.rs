//! A station in front of a SCUBA-2 subrack. For real cards, give `Controller::builder` the
//! instruction line and each card's reply line.

use bitbus::{Address, Master, Station, sim::SimBus};
use bitbus_branch::backplane::{Card, Instruction, Meaning, SimBackplane};

/// The one code that the document's examples give.
const ACTIVE_ROW: u8 = 0x01;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut subrack = SimBackplane::new([(ACTIVE_ROW, Meaning::Parameter(1))], true);
    subrack.add(Card::Ac);
    subrack.add(Card::Rc0);
    let controller = subrack.connect().start();

    let bus = SimBus::new(375_000);
    let gateway = Address::new(13)?;
    let row = controller
        .control_point("active row", Card::Ac, Instruction::new(ACTIVE_ROW), 1)
        .range(0..=40);
    let _station = Station::builder(gateway).point(&row).start(bus.port())?;

    let station = Master::builder().start(bus.port())?.station(gateway);
    let written = station.write("active row", 2).await?;
    println!("wrote active row = {written}");
    let read = station.read(&["active row"]).await?.remove(0)?;
    println!("read active row = {read}");

    // RC1 is not seated.
    let instruction = Instruction::new(ACTIVE_ROW).to([Card::Ac, Card::Rc0, Card::Rc1]);
    let replies = controller.read(instruction).await?;
    println!(
        "the cards hold {:?}, and {} is silent",
        replies.values, replies.silent
    );
    assert_eq!(replies.values[&Card::Ac], [2]);
    Ok(())
}
