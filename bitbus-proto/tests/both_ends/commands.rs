//! Commands, segments and requests on a line that loses nothing.

use crate::pair::{BOTH_PROTOCOLS, HELD, Pair, Protocol, QUICK, address, command};
use bitbus_proto::function::{SegmentToken, Status};
use bitbus_proto::master::{Done, Event, Options, Work, time_grant};
use bitbus_proto::memory::{Memory, Pool};
use bitbus_proto::station::{Clock, RequestState};
use bitbus_proto::{Cause, Error, Failure, Priority, Refusal, result, service};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

fn bytes(count: usize) -> Vec<u8> {
    (0..count).map(|index| index as u8).collect()
}

fn with_priority(priority: Priority) -> Options {
    Options {
        priority,
        deadline: None,
    }
}

fn create_segment(pair: &mut Pair<'_>, size: u16) -> SegmentToken {
    match pair.perform(Work::CreateSegment { size }) {
        Ok(Done::Segment(segment, _)) => segment,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_command_of_any_size_that_fits_runs_once_on_either_protocol() {
    for protocol in BOTH_PROTOCOLS {
        let pool = Pool::<2, 200>::new();
        let mut pair = Pair::new(pool.memory(), protocol);
        for size in 0..200 {
            assert_eq!(
                pair.perform(command(QUICK, &bytes(size))),
                Ok(Done::Body(bytes(size)))
            );
            assert_eq!(std::mem::take(&mut pair.ran), [bytes(size)]);
        }
        let is_extended = pair.engine.link(address()).unwrap().extended;
        assert_eq!(is_extended, protocol == Protocol::Extended);
        assert_eq!(pair.memory.spare(), 2);
    }
}

#[test]
fn a_command_that_does_not_fit_is_refused_and_the_link_goes_on() {
    for protocol in BOTH_PROTOCOLS {
        let pool = Pool::<2, 200>::new();
        let mut pair = Pair::new(pool.memory(), protocol);
        let error = pair.perform(command(QUICK, &bytes(5000))).unwrap_err();
        match protocol {
            Protocol::Plain => {
                assert_eq!(
                    error,
                    Error::Refused(Refusal::Status(Status::OUT_OF_MEMORY))
                );
            }
            Protocol::Extended => assert!(error.failure().unwrap().text().contains("too long")),
        }

        assert_eq!(
            pair.perform(command(QUICK, &bytes(99))),
            Ok(Done::Body(bytes(99)))
        );
        assert_eq!(pair.ran.len(), 1);
        assert_eq!(pair.engine.status(address()).counters.links, 1);
    }
}

#[test]
fn a_function_that_is_not_offered_never_reaches_the_driver() {
    for protocol in BOTH_PROTOCOLS {
        let pool = Pool::<2, 64>::new();
        let mut pair = Pair::new(pool.memory(), protocol);
        let error = pair.perform(command(0x4b, &[])).unwrap_err();
        let expected = Failure::new(Failure::UNKNOWN_FUNCTION, "no handler for function 0x4b");
        assert_eq!(error.failure(), Some(&expected));
        assert_eq!(pair.ran.len(), 0);
    }
}

#[test]
fn commands_wait_for_station_memory_and_none_is_refused() {
    let small = Pool::<2, 128>::new();
    let larger = Pool::<3, 128>::new();
    for memory in [small.memory(), larger.memory()] {
        let mut pair = Pair::new(memory, Protocol::Extended);
        let mut calls = Vec::new();
        for size in (0..128).rev() {
            let options = with_priority(Priority::ALL[size % 3]);
            let call = pair.submit(command(QUICK, &bytes(size)), options).unwrap();
            calls.push((size, call));
        }

        for (size, call) in calls {
            assert_eq!(pair.result_of(call), Ok(Done::Body(bytes(size))));
        }
    }
}

#[test]
fn a_late_reply_reaches_nobody_and_frees_its_memory() {
    for protocol in BOTH_PROTOCOLS {
        let pool = Pool::<3, 200>::new();
        let mut pair = Pair::new(pool.memory(), protocol);
        let options = Options {
            deadline: Some(pair.now + SECOND),
            ..Options::default()
        };
        let call = pair.submit(command(HELD, &[]), options).unwrap();
        assert_eq!(pair.result_of(call), Err(Error::Unknown(Cause::TimedOut)));
        assert_eq!(Some(pair.now), options.deadline);

        let receipt = pair.held.remove(0);
        let reply = pair.reply(&bytes(150));
        pair.node.reply(receipt, reply);
        assert_eq!(
            pair.perform(command(QUICK, b"next")),
            Ok(Done::Body(b"next".to_vec()))
        );
        pair.pass(SECOND);
        assert_eq!(pair.finished.len(), 0);
        assert_eq!(pair.memory.spare(), 3);
    }
}

#[test]
fn a_command_that_is_cancelled_at_any_turn_runs_at_most_once_and_leaves_nothing() {
    for protocol in BOTH_PROTOCOLS {
        let mut runs = Vec::new();
        for turns in 0..16 {
            let pool = Pool::<2, 200>::new();
            let mut pair = Pair::new(pool.memory(), protocol);
            let call = pair
                .submit(command(QUICK, &bytes(190)), Options::default())
                .unwrap();
            for _ in 0..turns {
                pair.step(pair.now + SECOND);
            }
            pair.engine.cancel(call, pair.now);
            pair.pass(SECOND);
            assert_eq!(pair.memory.spare(), 2, "after {turns} turns");
            runs.push(pair.ran.len());
        }

        // An early cancel stops it, and from some turn on it is too late.
        assert!(runs.is_sorted(), "{runs:?}");
        assert_eq!(runs[0], 0);
        assert_eq!(runs[15], 1);
    }
}

#[test]
fn a_segment_is_written_and_read_in_parts() {
    for protocol in BOTH_PROTOCOLS {
        let pool = Pool::<3, 200>::new();
        let mut pair = Pair::new(pool.memory(), protocol);
        let segment = create_segment(&mut pair, 160);
        let download = Work::Download {
            segment,
            offset: 10,
            bytes: bytes(140),
        };
        pair.perform(download).unwrap();
        let upload = Work::Upload {
            segment,
            offset: 0,
            count: 160,
        };
        assert_eq!(
            pair.perform(upload).unwrap().into_bytes(),
            [vec![0; 10], bytes(140), vec![0; 10]].concat()
        );

        let refused = |status| Err(Error::Refused(Refusal::Status(status)));
        let beyond = Work::Upload {
            segment,
            offset: 150,
            count: 11,
        };
        assert_eq!(pair.perform(beyond), refused(Status::BAD_PARAMETER));
        let other = Work::DeleteSegment(SegmentToken(segment.0 + 1));
        assert_eq!(pair.perform(other), refused(Status::NO_SUCH_TOKEN));

        pair.perform(Work::DeleteSegment(segment)).unwrap();
        assert_eq!(pair.memory.spare(), 3);
    }
}

#[test]
fn a_poll_fetches_a_request_and_the_response_sets_the_clock() {
    let pool = Pool::<2, 64>::new();
    let mut pair = Pair::new(pool.memory(), Protocol::Extended);
    pair.engine.add_station(address());
    pair.node.objects().request = RequestState::Posted(service::ASK_TIME);
    pair.pass(SECOND);
    let [Event::Awake(_), Event::Request(request)] = &pair.events.clone()[..] else {
        panic!("{:?}", pair.events)
    };
    assert_eq!(request.call, [service::ASK_TIME]);

    let Ok(Done::Mark(mark)) = pair.perform(Work::Mark) else {
        panic!("no time mark")
    };
    let noon = Duration::from_secs(1_800_000_000);
    let at_noon = pair.now;
    let grant = time_grant(&[mark], noon, at_noon, Default::default()).unwrap();

    // The mark makes this delay harmless.
    pair.pass(5 * SECOND);
    let respond = Work::Respond {
        mailbox: request.service.unwrap(),
        response: grant.put(vec![result::SUCCESS]),
    };
    pair.perform(respond).unwrap();
    let RequestState::Answered(response) = pair.node.objects().request.clone() else {
        panic!("the response has not arrived")
    };

    let mut clock = Clock::new(Duration::ZERO);
    clock.set(&response[1..], pair.now).unwrap();
    let reading = clock.read(pair.now);
    let error = reading.time.abs_diff(noon + (pair.now - at_noon));
    assert!(reading.synchronised);
    assert!(error < Duration::from_micros(2), "{error:?}");
}

#[test]
fn urgent_work_does_not_wait_for_the_memory_that_bulk_work_holds() {
    let pool = Pool::<3, 128>::new();
    let mut pair = Pair::new(pool.memory(), Protocol::Extended);
    for _ in 0..2 {
        let work = command(QUICK, &bytes(40_000));
        pair.submit(work, with_priority(Priority::Bulk)).unwrap();
    }
    pair.pass(SECOND / 100);

    let began = pair.now;
    let work = command(QUICK, &bytes(60));
    let call = pair.submit(work, with_priority(Priority::Urgent)).unwrap();
    assert_eq!(pair.result_of(call), Ok(Done::Body(bytes(60))));
    assert!(pair.now - began < SECOND / 100, "{:?}", pair.now - began);
}

#[test]
fn a_deletion_outlasts_the_deadline_of_a_caller_who_has_gone() {
    let pool = Pool::<3, 128>::new();
    let mut pair = Pair::new(pool.memory(), Protocol::Extended);
    let segment = create_segment(&mut pair, 9);
    let options = Options {
        deadline: Some(pair.now),
        ..Options::default()
    };
    let call = pair.submit(Work::DeleteSegment(segment), options).unwrap();
    pair.engine.cancel(call, pair.now);
    pair.pass(SECOND);
    assert_eq!(pair.memory.spare(), 3);
}
