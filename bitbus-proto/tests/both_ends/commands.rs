use crate::pair::*;
use bitbus_proto::function::{SegmentToken, Status};
use bitbus_proto::master::{Done, Event, Options, Work, time_grant};
use bitbus_proto::memory::{Memory, Pool};
use bitbus_proto::station::{Clock, RequestState};
use bitbus_proto::{Cause, Error, Failure, Priority, Refusal, service};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

fn bytes(count: usize) -> Vec<u8> {
    (0..count).map(|index| index as u8).collect()
}

#[test]
fn a_command_of_any_size_that_fits_runs_once_on_either_protocol() {
    for extensions in [false, true] {
        let pool = Pool::<2, 200>::new();
        let mut pair = Pair::new(pool.memory(), extensions);
        for size in 0..200 {
            assert_eq!(
                pair.perform(command(QUICK, &bytes(size))),
                Ok(Done::Body(bytes(size)))
            );
            assert_eq!(std::mem::take(&mut pair.ran), [bytes(size)]);
        }
        assert_eq!(pair.engine.link(address()).unwrap().extended, extensions);
        assert_eq!(pair.memory.spare(), 2);
    }
}

#[test]
fn a_command_that_does_not_fit_is_refused_and_the_link_goes_on() {
    for extensions in [false, true] {
        let pool = Pool::<2, 200>::new();
        let mut pair = Pair::new(pool.memory(), extensions);
        let Err(Error::Refused(refusal)) = pair.perform(command(QUICK, &bytes(5000))) else {
            panic!()
        };
        match refusal {
            Refusal::Failure(failure) if extensions => assert!(failure.text().contains("too long")),
            refusal => {
                assert_eq!(
                    (extensions, refusal),
                    (false, Refusal::Status(Status::OUT_OF_MEMORY))
                )
            }
        }
        assert_eq!(
            pair.perform(command(QUICK, &bytes(99))),
            Ok(Done::Body(bytes(99)))
        );
        assert_eq!(
            (pair.ran.len(), pair.engine.status(address()).counters.links),
            (1, 1)
        );
    }
}

#[test]
fn a_function_that_is_not_offered_never_reaches_the_driver() {
    for extensions in [false, true] {
        let pool = Pool::<2, 64>::new();
        let mut pair = Pair::new(pool.memory(), extensions);
        let error = pair.perform(command(0x4b, &[])).unwrap_err();
        let expected = Failure::new(Failure::UNKNOWN_FUNCTION, "no handler for function 0x4b");
        assert_eq!((error.failure(), pair.ran.len()), (Some(&expected), 0));
    }
}

#[test]
fn commands_wait_for_the_station_s_memory_and_none_is_refused() {
    let (small, larger) = (Pool::<2, 128>::new(), Pool::<3, 128>::new());
    for memory in [small.memory(), larger.memory()] {
        let mut pair = Pair::new(memory, true);
        let submit = |size: usize| {
            let options = Options {
                priority: Priority::ALL[size % 3],
                deadline: None,
            };
            pair.submit(command(QUICK, &bytes(size)), options).unwrap()
        };
        let calls: Vec<_> = (0..128).rev().map(submit).collect();
        for (size, call) in (0..128).rev().zip(calls) {
            assert_eq!(pair.result_of(call), Ok(Done::Body(bytes(size))));
        }
    }
}

#[test]
fn a_late_reply_reaches_nobody_and_frees_its_memory() {
    for extensions in [false, true] {
        let pool = Pool::<3, 200>::new();
        let mut pair = Pair::new(pool.memory(), extensions);
        let options = Options {
            deadline: Some(pair.now + SECOND),
            ..Options::default()
        };
        let call = pair.submit(command(HELD, &[]), options).unwrap();
        assert_eq!(pair.result_of(call), Err(Error::Unknown(Cause::TimedOut)));
        assert_eq!(Some(pair.now), options.deadline);
        let (receipt, reply) = (pair.held.remove(0), pair.reply(&bytes(150)));
        pair.node.reply(receipt, reply);
        assert_eq!(
            pair.perform(command(QUICK, b"next")),
            Ok(Done::Body(b"next".to_vec()))
        );
        pair.pass(SECOND);
        assert_eq!((pair.finished.len(), pair.memory.spare()), (0, 3));
    }
}

#[test]
fn a_command_that_is_cancelled_at_any_turn_runs_at_most_once_and_leaves_nothing() {
    for extensions in [false, true] {
        let mut runs = Vec::new();
        for turns in 0..16 {
            let pool = Pool::<2, 200>::new();
            let mut pair = Pair::new(pool.memory(), extensions);
            let call = pair
                .submit(command(QUICK, &bytes(190)), Options::default())
                .unwrap();
            (0..turns).for_each(|_| pair.step(pair.now + SECOND));
            pair.engine.cancel(call, pair.now);
            pair.pass(SECOND);
            assert_eq!(pair.memory.spare(), 2, "after {turns} turns");
            runs.push(pair.ran.len());
        }
        assert!(
            runs.is_sorted() && runs[0] == 0 && runs[15] == 1,
            "{runs:?}"
        );
    }
}

#[test]
fn a_segment_is_written_and_read_in_parts() {
    for extensions in [false, true] {
        let pool = Pool::<3, 200>::new();
        let mut pair = Pair::new(pool.memory(), extensions);
        let Ok(Done::Segment(segment, _)) = pair.perform(Work::CreateSegment { size: 160 }) else {
            panic!()
        };
        pair.perform(Work::Download {
            segment,
            offset: 10,
            bytes: bytes(140),
        })
        .unwrap();
        let all = pair
            .perform(Work::Upload {
                segment,
                offset: 0,
                count: 160,
            })
            .unwrap();
        assert_eq!(
            all.into_bytes(),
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
    let mut pair = Pair::new(pool.memory(), true);
    pair.engine.add_station(address());
    pair.node.objects().request = RequestState::Posted(service::ASK_TIME);
    pair.pass(SECOND);
    let [Event::Awake(_), Event::Request(request)] = &pair.events.clone()[..] else {
        panic!("{:?}", pair.events)
    };
    assert_eq!(request.call, [service::ASK_TIME]);

    let Ok(Done::Mark(mark)) = pair.perform(Work::Mark) else {
        panic!()
    };
    let (noon, at_noon) = (Duration::from_secs(1_800_000_000), pair.now);
    let response = time_grant(&[mark], noon, at_noon, Default::default())
        .unwrap()
        .put(vec![0]);
    // The mark makes this delay harmless.
    pair.pass(5 * SECOND);
    pair.perform(Work::Respond {
        mailbox: request.service.unwrap(),
        response,
    })
    .unwrap();
    let RequestState::Answered(response) = pair.node.objects().request.clone() else {
        panic!()
    };
    let mut clock = Clock::new(Duration::ZERO);
    clock.set(&response[1..], pair.now).unwrap();
    let reading = clock.read(pair.now);
    let error = reading.time.abs_diff(noon + (pair.now - at_noon));
    assert!(
        reading.synchronised && error < Duration::from_micros(2),
        "{error:?}"
    );
}

#[test]
fn urgent_work_does_not_wait_for_the_memory_that_bulk_work_holds() {
    let pool = Pool::<3, 128>::new();
    let mut pair = Pair::new(pool.memory(), true);
    let at = |priority| Options {
        priority,
        deadline: None,
    };
    for _ in 0..2 {
        pair.submit(command(QUICK, &bytes(40_000)), at(Priority::Bulk))
            .unwrap();
    }
    pair.pass(SECOND / 100);
    let (began, call) = (
        pair.now,
        pair.submit(command(QUICK, &bytes(60)), at(Priority::Urgent))
            .unwrap(),
    );
    assert_eq!(pair.result_of(call), Ok(Done::Body(bytes(60))));
    assert!(pair.now - began < SECOND / 100, "{:?}", pair.now - began);
}

#[test]
fn a_deletion_outlasts_the_deadline_of_a_caller_who_has_gone() {
    let pool = Pool::<3, 128>::new();
    let mut pair = Pair::new(pool.memory(), true);
    let Ok(Done::Segment(segment, _)) = pair.perform(Work::CreateSegment { size: 9 }) else {
        panic!()
    };
    let options = Options {
        deadline: Some(pair.now),
        ..Options::default()
    };
    let call = pair.submit(Work::DeleteSegment(segment), options).unwrap();
    pair.engine.cancel(call, pair.now);
    pair.pass(SECOND);
    assert_eq!(pair.memory.spare(), 3);
}
