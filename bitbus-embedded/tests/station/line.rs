//! Echoes, garbage, a failing UART and nonsensical orders.

use crate::board::{COUNT, FILL, MASTER_TIMEOUT, address, master, pass, with_board};
use bitbus::line::{Line, LineEvent};
use bitbus::wire::link::MasterLink;
use bitbus::wire::message::Header;
use bitbus::wire::{Frame, FrameKind};
use bitbus_embedded::Trouble;
use fastrand::Rng;
use futures_util::future::join_all;
use std::time::Duration;
use tokio::time::timeout;

/// An order that is nonsense, but close enough to sense to reach deep into the station.
fn random_order(random: &mut Rng, turn: u32) -> Frame {
    const CLOSED_LOOP_TASK: u8 = 2;
    const EXTENSIONS_TASK: u8 = 10;

    // Small numbers, so that tokens, offsets and functions often mean something.
    let mut data = Vec::new();
    for _ in 0..random.usize(..12) {
        data.push([0, 0, 0, 1, 2, random.u8(..)][random.usize(..6)]);
    }
    let task = random.u8(..12);
    let code = [0, 2, random.u8(..)][random.usize(..3)];
    let mut header = Header::order(27, task, code);

    match random.u8(..8) {
        // One of the framework's functions, with those bytes as its arguments.
        0..3 => {
            header = Header::order(27, CLOSED_LOOP_TASK, 0);
            data = [&[0, 0, random.u8(0xe0..0xf8)], &data[..]].concat();
        }
        // A true hello.
        3 if turn.is_multiple_of(50) => {
            header = Header::order(27, EXTENSIONS_TASK, 0);
            data = b"bb\x01\x36\x07once".to_vec();
        }
        // Any source task.
        4 => header.tasks |= random.u8(..16) << 4,
        _ => {}
    }
    header.frame(&[&data]).unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_transceiver_that_hears_itself_needs_no_setting() {
    with_board(async |board| {
        board.wires.borrow_mut().hears_itself = true;
        let (_master, bench) = board.start(master());
        let replies = join_all((0..50).map(|_| bench.command(FILL, &[100]))).await;
        for reply in replies {
            assert_eq!(reply, Ok(vec![7; 100]));
        }

        let at_station = board.station.borrow().counters();
        assert_eq!(at_station.commands, 50);
        assert_eq!(at_station.foreign_answers, 0);
        let at_master = bench.status().counters;
        assert_eq!(at_master.strays, 0);
        assert_eq!(at_master.links, 1);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn garbage_is_reported_once_and_a_failed_write_releases_the_line() {
    with_board(async |board| {
        let mut random = Rng::with_seed(1);
        let garbage = (0..20_000).map(|_| random.u8(..));
        board.wires.borrow_mut().received.extend(garbage);
        pass(1).await;
        let (_master, bench) = board.start(master());
        assert_eq!(bench.command(COUNT, &[]).await.unwrap(), b"1");
        assert_eq!(
            board.heater(|heater| std::mem::take(&mut heater.faults)),
            [Trouble::Garbage]
        );

        board.wires.borrow_mut().cannot_write = true;
        assert!(bench.command(0, &[]).await.is_err());
        assert!(matches!(
            board.heater(|heater| heater.faults[0]),
            Trouble::Uart(_)
        ));
        board.wires.borrow_mut().cannot_write = false;
        assert_eq!(bench.command(COUNT, &[]).await.unwrap(), b"2");
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn whatever_a_master_orders_every_poll_is_answered() {
    with_board(async |board| {
        let mut random = Rng::with_seed(1);
        let mut port = board.bus.port();
        let mut link = MasterLink::new(address(), 8);
        let saved = board.station.borrow_mut().save_record("r", &[1; 200]);
        saved.unwrap();

        for turn in 0..30_000 {
            let order = random_order(&mut random, turn);
            if turn % 20 == 0 && random.bool() {
                link.close();
            }
            link.push(order);
            let mut frames = Vec::new();
            link.begin_turn(&mut frames);
            port.send(&frames).await;

            let answer = timeout(Duration::from_secs(1), port.receive()).await;
            let Ok(LineEvent::Frame(answer)) = answer else {
                panic!("turn {turn}: {answer:?}")
            };
            link.handle_frame(&answer);
        }
        drop(port);

        let (_master, bench) = board.start(master());
        assert_eq!(bench.list("").await.unwrap()[0].size, 200);
        assert!(board.station.borrow().counters().commands > 1000);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn its_own_echo_is_never_taken_for_its_master() {
    with_board(async |board| {
        let (master, bench) = board.start(master());
        bench.command(COUNT, &[]).await.unwrap();
        master.shutdown().await;
        pass(1).await;
        let mut port = board.bus.port();
        for kind in [FrameKind::Snrm, FrameKind::Rr { nr: 0 }] {
            // The first echo is of an RR just like the poll, so nothing could be learned before.
            board.wires.borrow_mut().hears_itself = kind != FrameKind::Snrm;
            port.send(&[Frame::bare(27, kind)]).await;
            assert!(matches!(port.receive().await, LineEvent::Frame(_)));
        }

        let further_answer = timeout(MASTER_TIMEOUT * 2, port.receive()).await;
        assert!(further_answer.is_err());
        assert_eq!(board.heater(|heater| heater.losses), 1);
    })
    .await;
}
