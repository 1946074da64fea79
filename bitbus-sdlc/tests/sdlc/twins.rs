//! A listening master's search for stations that share an address.

use crate::listen;
use bitbus_sdlc::line::{Line, LineEvent, Role, Twins, open};
use bitbus_sdlc::{Address, Frame, FrameKind};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::task::JoinHandle;
use tokio::time::timeout;

/// Answers `count` frames for address 27, and then stays connected in silence.
async fn bench(place: SocketAddr, count: usize) -> JoinHandle<()> {
    let mut line = open(&format!("tcp://{place}")).await.unwrap();
    tokio::spawn(async move {
        for _ in 0..count {
            while !matches!(line.receive().await, LineEvent::Frame(frame) if frame.address() == 27)
            {
            }
            line.send(&[Frame::bare(27, FrameKind::Ua)]).await;
        }
        std::future::pending::<()>().await;
    })
}

async fn poll(master: &mut impl Line, kind: FrameKind) {
    master.send(&[Frame::bare(27, kind)]).await;
    let listen = async {
        loop {
            master.receive().await;
        }
    };
    let _: Result<(), _> = timeout(Duration::from_millis(50), listen).await;
}

#[tokio::test]
async fn a_twin_is_found_unpolled_but_a_bench_is_no_twin_of_its_dead_connection() {
    let address = Address::new(27).unwrap();
    for is_first_alive in [true, false] {
        let (mut master, place) = listen("", Role::Master).await;
        let twins = Twins::default();
        master.report_twins(twins.clone());
        twins.search();
        let _first = bench(place, if is_first_alive { usize::MAX } else { 1 }).await;
        while twins.claimants(address).is_none() {
            poll(&mut master, FrameKind::Disc).await;
        }
        let holder = twins.claimants(address).unwrap().from;
        let second = bench(place, usize::MAX).await;
        let twin = || twins.claimants(address).unwrap().twin;
        let max_polls = if is_first_alive { 1000 } else { 50 };
        for _ in 0..max_polls {
            poll(&mut master, FrameKind::Rr { nr: 0 }).await;
            if twin().is_some() {
                break;
            }
        }
        assert_eq!(twin().is_some(), is_first_alive);
        if is_first_alive {
            twins.pass_on(address);
            poll(&mut master, FrameKind::Disc).await;
            assert_eq!(twin(), Some(holder));
        }
        second.abort();
    }
}
