//! The two ends of a link, the echo filter and the turn's timer.

use bitbus_link::link::{EchoFilter, LinkChange, Loss, MasterLink, StationLink, TurnTimer};
use bitbus_link::{Address, Damage, Damaged, Encoding, Frame, FrameKind, Timing};
use proptest::collection::vec;
use proptest::prelude::*;
use std::collections::VecDeque;
use std::time::Duration;

fn address() -> Address {
    Address::new(27).unwrap()
}

/// A message that holds only its serial number.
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

/// Both ends of an open link, whose master all but never gives up.
fn opened(window: u8) -> (MasterLink, StationLink) {
    let mut master = MasterLink::new(address(), 255);
    let mut station = StationLink::new(address());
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
    let order_without_poll = Frame::new(27, 0x00, &[1]).unwrap();
    station.handle_frame(&order_without_poll);
    station.handle_frame(&Frame::bare(28, FrameKind::Disc));
    station.handle_frame(&Frame::bare(27, FrameKind::Ua));
    assert_eq!(answer(&mut station), []);

    let order_with_poll = Frame::new(27, 0x10, &[1]).unwrap();
    assert!(!station.handle_frame(&order_with_poll).deliver);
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

        let answer = master.handle_frame(&Frame::bare(27, FrameKind::Frmr));
        let loss = Loss::Rejected {
            last_frame_refused: !repeated,
        };
        assert_eq!(answer.change, Some(LinkChange::Lost(loss)));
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
        let lost_frames = if round == 0 { 1 } else { 0 };
        for frame in &frames[lost_frames..] {
            station.handle_frame(frame);
        }
        master.handle_frame(&answer(&mut station)[0]);
    }
    assert_eq!((bursts[0], bursts[1], bursts[15]), (7, 4, 7));
}

/// The path holds everything up for `timeouts` turns and loses nothing, as TCP does.
#[test]
fn after_a_stall_messages_from_the_station_are_no_longer_repeated() {
    for (window, timeouts) in [(1, 1), (1, 3), (4, 2), (7, 1), (7, 5)] {
        let (mut master, mut station) = opened(window);
        let mut to_master = VecDeque::new();
        let mut queued = 0;
        let mut delivered = 0;
        let mut wasted = 0;

        for round in 0..200 {
            for frame in turn(&mut master) {
                station.handle_frame(&frame);
            }
            while station.push(message(queued)) {
                queued += 1;
            }
            to_master.extend(answer(&mut station));

            let is_stalled = (10..10 + timeouts).contains(&round);
            if is_stalled {
                assert_eq!(master.handle_timeout(), None);
                continue;
            }
            loop {
                let frame = to_master
                    .pop_front()
                    .expect("it waits for an answer that is not owed");
                let heard = master.handle_frame(&frame);
                assert_eq!(heard.change, None);
                if heard.deliver {
                    assert_eq!(number(&frame), delivered);
                    delivered += 1;
                } else {
                    wasted += 1;
                }
                if heard.turn_over {
                    break;
                }
            }
        }

        let case = format!("window {window}, {timeouts} timeouts");
        assert!(to_master.is_empty(), "{case}");
        assert!(wasted <= timeouts * u32::from(window), "{case}");
    }
}

#[test]
fn an_rr_is_an_echo_only_once_the_adapter_has_shown_that_it_echoes() {
    let rr = Frame::bare(27, FrameKind::Rr { nr: 0 });
    let disc = Frame::bare(27, FrameKind::Disc);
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
    let rr = Frame::bare(27, FrameKind::Rr { nr: 1 });
    let disc = Frame::bare(27, FrameKind::Disc);
    let ua = Frame::bare(27, FrameKind::Ua);
    let mut filter = EchoFilter::new(false);
    filter.sent(&disc);
    assert!(filter.is_echo(&disc));

    for sent in [&rr, &disc] {
        filter.sent(sent);
        for _ in 0..7 {
            assert!(!filter.is_echo(&ua));
        }
        assert_eq!([filter.is_echo(sent), filter.is_echo(sent)], [true, false]);
    }

    // Once the echoes have stopped, a DISC after the answer is another master's.
    for _ in 0..4 {
        assert!(filter.echoes());
        filter.sent(&disc);
        assert!(!filter.is_echo(&ua));
    }
    assert!(!filter.echoes());
    assert!(!filter.is_echo(&disc));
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

/// How many orders cross an [`UnreliableLine`], each with one reply.
const MESSAGES: u32 = 60;

/// One thing that a line can do next.
#[derive(Clone, Copy, Debug)]
enum Step {
    LoseOrder,
    LoseAnswer,
    TimeOut,
    PassToStation,
    PassToMaster,
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        1 => Just(Step::LoseOrder),
        1 => Just(Step::LoseAnswer),
        1 => Just(Step::TimeOut),
        4 => Just(Step::PassToStation),
        3 => Just(Step::PassToMaster),
    ]
}

/// An open link over a line that does what the test says. Each end checks what it is given.
struct UnreliableLine {
    master: MasterLink,
    station: StationLink,
    to_station: VecDeque<Frame>,
    to_master: VecDeque<Frame>,
    in_turn: bool,
    orders_queued: u32,
    orders_delivered: u32,
    replies_queued: u32,
    replies_delivered: u32,
}

impl UnreliableLine {
    fn new(window: u8) -> Self {
        let (master, station) = opened(window);
        Self {
            master,
            station,
            to_station: VecDeque::new(),
            to_master: VecDeque::new(),
            in_turn: false,
            orders_queued: 0,
            orders_delivered: 0,
            replies_queued: 0,
            replies_delivered: 0,
        }
    }

    fn begin_turn_if_free(&mut self) {
        if self.in_turn {
            return;
        }
        while self.orders_queued < MESSAGES && self.master.push(message(self.orders_queued)) {
            self.orders_queued += 1;
        }
        self.to_station.extend(turn(&mut self.master));
        self.in_turn = true;
    }

    /// What a line with no faults would do next.
    fn healthy_step(&self) -> Step {
        if !self.to_station.is_empty() {
            Step::PassToStation
        } else if !self.to_master.is_empty() {
            Step::PassToMaster
        } else {
            Step::TimeOut
        }
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::LoseOrder => drop(self.to_station.pop_front()),
            Step::LoseAnswer => drop(self.to_master.pop_front()),
            Step::TimeOut => {
                assert_eq!(self.master.handle_timeout(), None);
                self.in_turn = false;
            }
            Step::PassToStation => self.pass_to_station(),
            Step::PassToMaster => self.pass_to_master(),
        }
    }

    fn pass_to_station(&mut self) {
        let Some(frame) = self.to_station.pop_front() else {
            return;
        };
        let heard = self.station.handle_frame(&frame);
        assert!(!heard.reset);
        if heard.deliver {
            assert_eq!(number(&frame), self.orders_delivered);
            self.orders_delivered += 1;
        }

        while self.station.is_polled()
            && self.replies_queued < self.orders_delivered
            && self.station.push(message(self.replies_queued))
        {
            self.replies_queued += 1;
        }
        self.to_master.extend(answer(&mut self.station));
    }

    fn pass_to_master(&mut self) {
        let Some(frame) = self.to_master.pop_front() else {
            return;
        };
        let answer = self.master.handle_frame(&frame);
        assert_eq!(answer.change, None);
        if answer.deliver {
            assert_eq!(number(&frame), self.replies_delivered);
            self.replies_delivered += 1;
        }
        if answer.turn_over {
            self.in_turn = false;
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    /// Steps lose frames, hold them back and time out early, in any order.
    #[test]
    fn messages_arrive_once_and_in_order_whatever_the_line_does(
        window in 1..=7u8,
        steps in vec(any_step(), 0..400),
    ) {
        let mut line = UnreliableLine::new(window);
        for step in steps {
            line.begin_turn_if_free();
            line.take(step);
        }

        for _ in 0..3000 {
            line.begin_turn_if_free();
            line.take(line.healthy_step());
        }
        prop_assert_eq!(line.orders_delivered, MESSAGES);
        prop_assert_eq!(line.replies_delivered, MESSAGES);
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
