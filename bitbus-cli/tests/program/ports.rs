//! Ports and sockets that fail.

use crate::support::*;
use bitbus::wire::{Frame, FrameKind, octet};
use bitbus::{Address, Cause, Error, Master};
use std::io::{Read, Write};
use std::time::Duration;

#[test]
fn an_unplugged_port_is_awaited_idly_and_found_again_behind_its_link() {
    let lab = Lab::new();
    let cable = lab.cable("a", "b");
    let station = lab.station("serial:a");
    let master = lab.master("serial:b");
    master.wait_for("station 7 is awake");

    drop(cable);
    for process in [&station, &master] {
        process.wait_for("the line is down");
        // A process that spins never sleeps, and so is never woken.
        let wake_ups = process.wake_ups();
        let ticks = process.cpu_ticks();
        eventually("ten wake-ups", || process.wake_ups() >= wake_ups + 10);
        assert!(process.cpu_ticks() <= ticks + 10);
    }

    let _cable = lab.cable("a", "b");
    master.wait_for_count("station 7 is awake", 2);
    for process in [&station, &master] {
        assert_eq!(process.count("the line is down"), 1);
        assert_eq!(process.count("the line is up"), 1);
    }
}

#[test]
fn a_second_process_is_told_that_the_port_is_busy_until_its_holder_is_killed() {
    let lab = Lab::new();
    let _cable = lab.cable("a", "b");
    let _station = lab.station("serial:a");
    let master = lab.master("serial:b");
    lab.fails("cmd --line serial:b 7 0", 1, "the port is busy");
    drop(master);
    assert_eq!(lab.ok("cmd --line serial:b?timeout=500ms 7 0 01"), "01");
    lab.fails("cmd --line serial:b?rs485 7 0", 1, "no kernel RS-485 mode");
}

#[test]
fn a_station_serves_a_new_connection_when_the_old_one_has_vanished() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    let mut vanished = connect_to(&connect);
    let mut disc = Vec::new();
    octet::encode(&Frame::bare(7, FrameKind::Disc), &mut disc);
    vanished.write_all(&disc).unwrap();
    vanished.read_exact(&mut [0; 6]).unwrap();

    assert_eq!(lab.ok(&format!("cmd --line {connect} 7 0 01")), "01");
    assert_eq!(
        vanished.read(&mut [0; 6]).unwrap(),
        0,
        "the old connection is closed"
    );
}

#[test]
fn a_second_master_does_not_displace_one_that_polls() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    let master = lab.master(&connect);
    master.wait_for("station 7 is awake");
    lab.fails(&format!("cmd --line {connect} 7 0"), 3, "does not answer");
    assert!(!master.log().contains("asleep"));
}

#[test]
fn a_master_serves_a_new_connection_of_a_station_when_the_old_one_has_vanished() {
    let lab = Lab::new();
    let master = lab.master(LISTEN);
    let connect = master.line();
    let relay = Relay::to(&connect);
    let old = lab.station(&relay.line);
    master.wait_for("station 7 is awake");
    relay.allow(Some(0));
    master.wait_for("station 7 is asleep");
    let _new = lab.station(&connect);
    master.wait_for_count("station 7 is awake", 2);
    drop(old);
}

#[tokio::test]
async fn a_stalled_tcp_path_sends_no_expired_command_and_is_reset_not_flushed() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let relay = Relay::to(&station.line());
    let master = Master::builder()
        .start(bitbus::line::open(&relay.line).await.unwrap())
        .unwrap();
    let bench = master.station(Address::new(7).unwrap());
    let link = bench.link().await.unwrap();
    relay.allow(Some(0));
    let hasty = bench.with_timeout(Duration::from_millis(100));
    let queued = async {
        while !relay.is_holding() {
            tokio::task::yield_now().await;
        }
        hasty.command(0, b"expired").await
    };
    let (in_flight, expired) = tokio::join!(bench.command(0, b"in flight"), queued);
    assert_eq!(in_flight, Err(Error::Unknown(Cause::NoAnswer)));
    assert_eq!(expired, Err(Error::NeverSent(Cause::TimedOut)));

    relay.allow(None);
    assert_eq!(bench.command(0, b"fresh").await.unwrap(), b"fresh");
    assert_ne!(bench.link().await.unwrap().id, link.id);
    assert!(!String::from_utf8_lossy(&relay.take().bytes).contains("expired"));
}

#[test]
fn a_connection_that_says_nothing_or_has_gone_does_not_displace_a_slow_master() {
    let lab = Lab::new();
    let station = lab.station(LISTEN);
    let connect = station.line();
    let master = lab.master(&format!("{connect} --period 700ms -v"));
    master.wait_for("station 7 is awake");

    let _silent = connect_to(&connect);
    let gone = connect_to(&connect);
    drop(gone);
    master.wait_for_count("order task 4", 4);
    assert!(!master.log().contains("the line is down"));
}

#[test]
fn a_twin_never_takes_the_address_of_a_station_that_answers() {
    let lab = Lab::new();
    let twin_lab = Lab::new();
    let config = format!("[[line]]\nurl = '{LISTEN}?timeout=1s'\nstations = 7");
    let service = Service::start(&lab, &config, "");
    let connect = service.process.line();
    let _station = lab.station(&connect);
    service.process.wait_for("station 7 is awake");
    let twin = twin_lab.station(&connect);
    lab.write("local", "x");
    lab.ok(&format!("put --server {} 7 local", service.url));
    for _ in 0..8 {
        lab.ok(&format!("reset --server {} 7", service.url));
        assert!(
            lab.ok(&format!("ls --server {} 7", service.url))
                .ends_with("local")
        );
    }
    service
        .process
        .wait_for("two stations seem to share address 7");
    assert!(!twin.log().contains("was reset"));
}

#[test]
fn a_configured_port_may_be_plugged_in_later() {
    let lab = Lab::new();
    lab.write("lab.toml", "[[line]]\nurl = 'serial:a'\nstations = 7");
    let master = lab.start("master --config lab.toml");
    master.wait_for("the line is down");
    let _cable = lab.cable("a", "b");
    let _station = lab.station("serial:b");
    master.wait_for("station 7 is awake");
}
