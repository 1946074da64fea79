//! Mistakes in opening a line, and the simulated bus.

use bitbus_sdlc::line::{Line, LineEvent, LineUrl, Role, open};
use bitbus_sdlc::sim::{Faults, SimBus};
use bitbus_sdlc::{Address, Frame, FrameKind};
use std::time::Duration;
use tokio::time::{Instant, timeout};

#[test]
fn bad_urls_name_the_remedy() {
    for (url, remedy) in [
        ("/dev/ttyUSB0", "serial:/dev/ttyUSB0"),
        ("tcp://localhost", "127.0.0.1:4149"),
        ("serial:/dev/x?baud=fast", "baud=115200"),
        ("serial:/dev/x?parity=even", "use baud, timeout"),
        ("tcp://localhost:1?rs485", "serial only"),
        ("serial:/dev/x?timeout=1e99", "at most 60s"),
        ("serial:/dev/x?echo=maybe", "echo=false"),
    ] {
        let error = url.parse::<LineUrl>().unwrap_err().to_string();
        assert!(error.contains(remedy), "{url}: {error}");
    }
}

#[tokio::test]
async fn listening_beyond_loopback_takes_an_option() {
    let error = open("tcp-listen://0.0.0.0:4149")
        .await
        .err()
        .unwrap()
        .to_string();
    assert!(error.contains("allow-remote"), "{error}");
}

#[tokio::test]
async fn a_file_is_not_a_serial_port() {
    let error = open("serial:/dev/null").await.err().unwrap().to_string();
    assert!(error.contains("not a serial port"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn the_simulated_bus_takes_the_time_that_its_rate_implies() {
    let bus = SimBus::uart(1_000_000);
    let mut left = bus.port();
    let mut right = bus.port();
    let frame = [Frame::bare(27, FrameKind::Disc)];
    let start = Instant::now();
    for _ in 0..1000 {
        left.send(&frame).await;
        assert_eq!(right.receive().await, LineEvent::Frame(frame[0].clone()));
        right.send(&frame).await;
        left.receive().await;
    }
    // 2000 frames of six bytes, each far shorter than a tick of the timer.
    assert_eq!(start.elapsed().as_millis(), 120);
}

#[tokio::test(start_paused = true)]
async fn nodes_that_send_together_collide_and_stations_hear_only_their_address() {
    let bus = SimBus::new(375_000);
    let mut one = bus.port();
    let mut two = bus.port();
    let mut master = bus.port();
    two.attach(Role::Station(Address::new(2).unwrap()));
    one.send(&[Frame::bare(1, FrameKind::Ua)]).await;
    two.send(&[Frame::bare(2, FrameKind::Ua)]).await;
    assert!(matches!(master.receive().await, LineEvent::Damaged(_)));
    assert!(matches!(master.receive().await, LineEvent::Damaged(_)));
    assert!(
        timeout(Duration::from_secs(1), two.receive())
            .await
            .is_err()
    );
}

#[tokio::test(start_paused = true)]
async fn bit_errors_come_at_the_rate_asked_for() {
    let bus = SimBus::uart(1_000_000).with_faults(Faults::new().bit_error_rate(1e-4));
    let mut port = bus.port();
    for _ in 0..10_000 {
        port.send(&[Frame::new(1, 0x10, &[1; 94]).unwrap()]).await;
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    // 1 - (1 - 1e-4)^1000 is 9.5%.
    assert!(
        (850..1050).contains(&bus.stats().corrupted),
        "{:?}",
        bus.stats()
    );
}
