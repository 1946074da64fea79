//! What one station may never do at another.

use bitbus::points::Values;
use bitbus::{Interlock, Point};
use bitbus_testkit::*;

#[tokio::test(start_paused = true)]
async fn a_peer_ends_no_trip_whatever_it_is_allowed() {
    let temperature = Point::new("temperature", 60.0);
    let output = Point::new("output", true).writable();
    let interlock = Interlock::on("temperature")
        .above(45.0)
        .stale_after(ms(600_000))
        .set("output", false);
    let allowing = master()
        .stations(addresses(1..=2))
        .allow(address(1), address(2));
    let pair = Pair::new(allowing, quiet(1));
    let oven = quiet(2)
        .point(&temperature)
        .point(&output)
        .interlock(interlock);
    let _oven = oven.start(pair.bus.port()).unwrap();
    temperature.set(61.0);
    pass(3.0).await;
    temperature.set(20.0);

    let peer = pair.station.peer(2);
    let nothing = Values::new();
    let refusals = [
        peer.write("temperature_interlock", "armed")
            .await
            .unwrap_err(),
        peer.call("reset_interlocks", &nothing).await.unwrap_err(),
        peer.call("reload_config", &nothing).await.unwrap_err(),
    ];
    for refusal in refusals {
        assert!(
            refusal.to_string().contains("for an operator alone"),
            "{refusal}"
        );
    }
    peer.write("output", true).await.unwrap_err();
    pair.master
        .station(address(2))
        .call("reset_interlocks", &nothing)
        .await
        .unwrap();
    peer.write("output", true).await.unwrap();
}
