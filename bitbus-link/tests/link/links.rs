use bitbus_link::link::{EchoFilter, LinkChange, Loss, MasterLink, StationLink, TurnTimer};
use bitbus_link::{Address, Damage, Damaged, Encoding, Frame, FrameKind, Timing};
use proptest::collection::vec;
use proptest::prelude::*;
use std::collections::VecDeque;
use std::time::Duration;

fn address() -> Address {
    Address::new(27).unwrap()
}

fn message(number: u32) -> Frame {
    Frame::new(0, 0, &number.to_le_bytes()).unwrap()
}

fn number(frame: &Frame) -> u32 {
    u32::from_le_bytes(frame.info().try_into().unwrap())
}

fn turn(master: &mut MasterLink) -> Vec<Frame> {
    let mut frames = Vec::new();
    master.begin_turn(&mut frames);
    frames
}

fn answer(station: &mut StationLink) -> Vec<Frame> {
    let mut frames = Vec::new();
    station.answer(&mut frames);
    frames
}

fn opened(window: u8) -> (MasterLink, StationLink) {
    let (mut master, mut station) = (MasterLink::new(address(), 255), StationLink::new(address()));
    for expected in [0x53, 0x93] {
        let frames = turn(&mut master);
        assert_eq!(frames[0].control(), expected);
        station.handle_frame(&frames[0]);
        master.handle_frame(&answer(&mut station)[0]);
    }
    assert!(master.is_open() && station.is_open());
    master.set_window(window);
    station.set_window(window);
    (master, station)
}

#[test]
fn frmr_makes_the_master_repeat_disc() {
    let mut master = MasterLink::new(address(), 8);
    turn(&mut master);
    master.handle_frame(&Frame::bare(27, FrameKind::Frmr));
    assert_eq!(turn(&mut master)[0].kind(), FrameKind::Disc);
}

#[test]
fn a_disconnected_station_answers_frmr_and_only_when_polled() {
    let mut station = StationLink::new(address());
    station.handle_frame(&Frame::new(27, 0x00, &[1]).unwrap());
    station.handle_frame(&Frame::bare(28, FrameKind::Disc));
    station.handle_frame(&Frame::bare(27, FrameKind::Ua));
    assert_eq!(answer(&mut station), []);
    assert!(
        !station
            .handle_frame(&Frame::new(27, 0x10, &[1]).unwrap())
            .deliver
    );
    assert_eq!(answer(&mut station), [Frame::bare(27, FrameKind::Frmr)]);
    assert_eq!(answer(&mut station), []);
}

#[test]
fn a_repeated_order_is_answered_again_but_not_delivered_again() {
    let (mut master, mut station) = opened(1);
    master.push(message(1));
    assert!(station.handle_frame(&turn(&mut master)[0]).deliver);
    station.push(message(2));
    let lost = answer(&mut station);
    assert_eq!(master.handle_timeout(), None);
    assert!(!station.handle_frame(&turn(&mut master)[0]).deliver);
    assert_eq!(answer(&mut station), lost);
}

#[test]
fn a_busy_station_is_polled_until_it_takes_the_order() {
    let (mut master, mut station) = opened(1);
    station.set_busy(true);
    master.push(message(1));
    assert!(!station.handle_frame(&turn(&mut master)[0]).deliver);
    let busy = answer(&mut station);
    assert_eq!(busy[0].control(), 0x15);
    master.handle_frame(&busy[0]);
    station.set_busy(false);
    let poll = turn(&mut master);
    assert_eq!(poll[0].control(), 0x11);
    station.handle_frame(&poll[0]);
    master.handle_frame(&answer(&mut station)[0]);
    assert!(station.handle_frame(&turn(&mut master)[0]).deliver);
}

#[test]
fn frmr_proves_an_order_untaken_only_if_it_was_sent_once() {
    for repeated in [false, true] {
        let (mut master, _) = opened(1);
        master.push(message(1));
        turn(&mut master);
        if repeated {
            master.handle_timeout();
            turn(&mut master);
        }
        let change = master
            .handle_frame(&Frame::bare(27, FrameKind::Frmr))
            .change;
        assert_eq!(
            change,
            Some(LinkChange::Lost(Loss::Rejected {
                last_frame_refused: !repeated
            }))
        );
    }
}

#[test]
fn the_burst_shrinks_after_a_loss_and_grows_back() {
    let (mut master, mut station) = opened(7);
    let mut bursts = Vec::new();
    for round in 0..16 {
        while master.push(message(0)) {}
        let frames = turn(&mut master);
        bursts.push(frames.len());
        for frame in &frames[usize::from(round == 0)..] {
            station.handle_frame(frame);
        }
        master.handle_frame(&answer(&mut station)[0]);
    }
    assert_eq!((bursts[0], bursts[1], bursts[15]), (7, 4, 7));
}

/// The path holds everything up for `timeouts` turns and loses nothing, as TCP does.
#[test]
fn after_a_stall_a_station_s_messages_cross_once_again() {
    for (window, timeouts) in [(1, 1), (1, 3), (4, 2), (7, 1), (7, 5)] {
        let (mut master, mut station) = opened(window);
        let (mut up, mut queued, mut delivered, mut wasted) = (VecDeque::new(), 0, 0, 0);
        for round in 0..200 {
            turn(&mut master)
                .iter()
                .for_each(|frame| _ = station.handle_frame(frame));
            while station.push(message(queued)) {
                queued += 1;
            }
            up.extend(answer(&mut station));
            if (10..10 + timeouts).contains(&round) {
                assert_eq!(master.handle_timeout(), None);
                continue;
            }
            loop {
                let frame = up
                    .pop_front()
                    .expect("it waits for an answer that is not owed");
                let heard = master.handle_frame(&frame);
                assert!(heard.change.is_none() && (!heard.deliver || number(&frame) == delivered));
                delivered += u32::from(heard.deliver);
                wasted += u32::from(!heard.deliver);
                if heard.turn_over {
                    break;
                }
            }
        }
        assert!(
            up.is_empty() && wasted <= timeouts * u32::from(window),
            "{window} {timeouts}"
        );
    }
}

#[test]
fn an_rr_is_an_echo_only_once_the_adapter_has_shown_that_it_echoes() {
    let (rr, disc) = (
        Frame::bare(27, FrameKind::Rr { nr: 0 }),
        Frame::bare(27, FrameKind::Disc),
    );
    let mut filter = EchoFilter::new(false);
    filter.sent(&rr);
    assert!(!filter.is_echo(&rr));
    filter.sent(&disc);
    assert!(filter.is_echo(&disc));
    filter.sent(&rr);
    assert_eq!([filter.is_echo(&rr), filter.is_echo(&rr)], [true, false]);
    filter.sent(&rr);
    assert!(filter.is_damaged_echo(&Damaged::new(Damage::TooShort, &[27])));
    assert!(!filter.is_echo(&rr));
}

#[test]
fn an_echo_that_a_late_answer_has_overtaken_is_still_an_echo() {
    let [rr, disc, ua] =
        [FrameKind::Rr { nr: 1 }, FrameKind::Disc, FrameKind::Ua].map(|it| Frame::bare(27, it));
    let mut filter = EchoFilter::new(false);
    filter.sent(&disc);
    assert!(filter.is_echo(&disc));
    for sent in [&rr, &disc] {
        filter.sent(sent);
        assert!((0..7).all(|_| !filter.is_echo(&ua)));
        assert_eq!([filter.is_echo(sent), filter.is_echo(sent)], [true, false]);
    }
    // Once the echoes have stopped, a DISC after the answer is another master's.
    for _ in 0..4 {
        assert!(filter.echoes());
        filter.sent(&disc);
        assert!(!filter.is_echo(&ua));
    }
    assert!(!filter.echoes() && !filter.is_echo(&disc));
}

#[test]
fn timeouts_follow_from_rate_and_size() {
    let mut timer = TurnTimer::new(Timing::default().with_rate(1200, Encoding::Octet));
    timer.start(
        Duration::ZERO,
        &[Frame::new(1, 0x10, &[0x7e; 253]).unwrap()],
        253,
    );
    // Twice 516 bytes of ten bits at 1200 baud, and the latency.
    assert_eq!(timer.deadline(), Duration::from_millis(8600 + 80));
}

proptest! {
    #![proptest_config(crate::seeded())]

    /// Steps lose frames, hold them back and time out early, in any order.
    #[test]
    fn messages_arrive_once_and_in_order_whatever_the_line_does(window in 1..=7u8, steps in vec(0..10u8, 0..400)) {
        let (mut master, mut station) = opened(window);
        let (mut down, mut up) = (VecDeque::<Frame>::new(), VecDeque::<Frame>::new());
        let (mut orders, mut replies, mut at_station, mut at_master) = (0, 0, 0, 0);
        let mut in_turn = false;
        let healthy = std::iter::repeat_n(10, 3000);
        for step in steps.into_iter().chain(healthy) {
            if !in_turn {
                while orders < 60 && master.push(message(orders)) { orders += 1; }
                down.extend(turn(&mut master));
                in_turn = true;
            }
            let step = match step {
                10 if !down.is_empty() => 3,
                10 if !up.is_empty() => 7,
                10 => 2,
                step => step,
            };
            match step {
                0 => drop(down.pop_front()),
                1 => drop(up.pop_front()),
                2 => { prop_assert_eq!(master.handle_timeout(), None); in_turn = false; }
                3..=6 => if let Some(frame) = down.pop_front() {
                    let heard = station.handle_frame(&frame);
                    prop_assert!(!heard.reset);
                    if heard.deliver { prop_assert_eq!(number(&frame), at_station); at_station += 1; }
                    while station.is_polled() && replies < at_station && station.push(message(replies)) { replies += 1; }
                    up.extend(answer(&mut station));
                },
                _ => if let Some(frame) = up.pop_front() {
                    let answer = master.handle_frame(&frame);
                    prop_assert_eq!(answer.change, None);
                    if answer.deliver { prop_assert_eq!(number(&frame), at_master); at_master += 1; }
                    in_turn &= !answer.turn_over;
                },
            }
        }
        prop_assert_eq!((at_station, at_master), (60, 60));
    }
}

#[test]
fn a_busy_master_gets_no_information() {
    let (_, mut station) = opened(1);
    station.push(message(1));
    station.handle_frame(&Frame::bare(27, FrameKind::Rnr { nr: 0 }));
    assert_eq!(
        answer(&mut station),
        [Frame::bare(27, FrameKind::Rr { nr: 0 })]
    );
}
