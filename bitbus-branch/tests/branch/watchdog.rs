//! An instrument's own watchdog switches off when its station dies.

use crate::support::*;
use bitbus::Point;
use bitbus_branch::Endpoint;
use bitbus_branch::sim::SimBench;
use bitbus_branch::text::{Channel, Text};

fn station(bench: &SimBench) -> Rig {
    let bench = bench.clone();
    let endpoint = Endpoint::opened_by(move || {
        let (near, far) = tokio::io::duplex(4096);
        tokio::spawn(bench.clone().serve_supply(far));
        std::future::ready(Ok(near))
    });
    let driver = Text::new(endpoint)
        .on_connect("OUTP:PROT:WDOG:DEL 10")
        .on_connect("OUTP:PROT:WDOG ON")
        .error_query("SYST:ERR?", None);
    let points = [
        (float("amps"), Channel::new().read("MEAS:CURR?")),
        (switch("output"), setting("OUTP")),
        (
            Point::new("status", 0i64).into(),
            Channel::new().read("STAT:QUES:COND?"),
        ),
        (switch("clear"), Channel::new().write("OUTP:PROT:CLE")),
    ];
    Rig::new(driver, points)
}

#[tokio::test(start_paused = true)]
async fn sampling_feeds_the_watchdog_of_the_supply_and_a_dead_station_does_not() {
    let bench = SimBench::new();
    let mut rig = station(&bench);
    rig.station.write("output", true).await.unwrap();
    pass(60.0).await;
    // As on the real ones, the programmed state stays on.
    for (dead_for, expected) in [(8.0, ["1", "true", "0"]), (11.0, ["0", "true", "2048"])] {
        drop(rig);
        pass(dead_for).await;
        rig = station(&bench);
        pass(1.5).await;
        assert_eq!(rig.shown()[..3], expected);
    }
    rig.station.write("clear", true).await.unwrap();
    pass(1.5).await;
    assert_eq!(rig.shown()[..3], ["1", "true", "0"]);
}
