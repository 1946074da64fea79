use crate::board::*;
use bitbus::line::{Line, LineEvent};
use bitbus::wire::link::MasterLink;
use bitbus::wire::message::Header;
use bitbus::wire::{Frame, FrameKind};
use bitbus_embedded::Trouble;
use futures_util::future::join_all;
use std::time::Duration;

#[tokio::test(start_paused = true)]
async fn a_transceiver_that_hears_itself_needs_no_setting() {
    with_board(async |board| {
        board.wires.borrow_mut().hears_itself = true;
        let (_master, bench) = board.start(master());
        let replies = join_all((0..50).map(|_| bench.command(FILL, &[100]))).await;
        assert!(
            replies
                .iter()
                .all(|reply| reply.as_deref() == Ok(&[7; 100][..]))
        );
        let (counters, status) = (board.station.borrow().counters(), bench.status().counters);
        assert_eq!(
            (
                counters.commands,
                counters.foreign_answers,
                status.strays,
                status.links
            ),
            (50, 0, 0, 1)
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn garbage_is_reported_once_and_a_failed_write_releases_the_line() {
    with_board(async |board| {
        let mut random = fastrand::Rng::with_seed(1);
        board
            .wires
            .borrow_mut()
            .received
            .extend((0..20_000).map(|_| random.u8(..)));
        pass(1).await;
        let (_master, bench) = board.start(master());
        assert_eq!(bench.command(COUNT, &[]).await.unwrap(), b"1");
        assert_eq!(
            board.heater(|heater| std::mem::take(&mut heater.troubles)),
            [Trouble::Garbage]
        );

        board.wires.borrow_mut().cannot_write = true;
        assert!(bench.command(0, &[]).await.is_err());
        assert!(matches!(
            board.heater(|heater| heater.troubles[0]),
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
        let (mut random, mut port) = (fastrand::Rng::with_seed(1), board.bus.port());
        let (mut link, mut frames) = (MasterLink::new(address(), 8), Vec::new());
        board
            .station
            .borrow_mut()
            .save_record("r", &[1; 200])
            .unwrap();
        for turn in 0..30_000 {
            // Small numbers, so that tokens, offsets and functions often mean something.
            let mut data: Vec<_> = (0..random.usize(..12))
                .map(|_| [0, 0, 0, 1, 2, random.u8(..)][random.usize(..6)])
                .collect();
            let mut header = Header::order(
                27,
                random.u8(..12),
                [0, 2, random.u8(..)][random.usize(..3)],
            );
            match random.u8(..8) {
                0..3 => {
                    (header, data) = (
                        Header::order(27, 2, 0),
                        [&[0, 0, random.u8(0xe0..0xf8)], &data[..]].concat(),
                    )
                }
                3 if turn % 50 == 0 => {
                    (header, data) = (Header::order(27, 10, 0), b"bb\x01\x36\x07once".to_vec())
                }
                4 => header.tasks |= random.u8(..16) << 4,
                _ => {}
            }
            if turn % 20 == 0 && random.bool() {
                link.close();
            }
            link.push(header.frame(&[&data]).unwrap());
            frames.clear();
            link.begin_turn(&mut frames);
            port.send(&frames).await;
            let answer = tokio::time::timeout(Duration::from_secs(1), port.receive()).await;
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
        assert!(
            tokio::time::timeout(MASTER_TIMEOUT * 2, port.receive())
                .await
                .is_err()
        );
        assert_eq!(board.heater(|heater| heater.losses), 1);
    })
    .await;
}
