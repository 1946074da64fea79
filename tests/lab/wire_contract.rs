//! The bytes on the wire, as `docs/protocol.md` gives them, and work with other people's nodes.
//!
//! Tasks are given by number, as there: 1 and 2 are an open-loop and a closed-loop command, 3
//! fetches a reply, 4 checks for requests, 5 delivers a response, 6 and 7 create and delete a
//! segment, 8 uploads and 9 downloads.

use bitbus::line::StreamLine;
use bitbus::master::Event;
use bitbus::sim::SimBus;
use bitbus::wire::function::{Content, Function, MailboxToken, Order};
use bitbus::wire::link::MasterLink;
use bitbus::wire::{Decoded, Frame, Timing, describe_frame, octet};
use bitbus::{BufferSize, Cause, Error};
use bitbus_testkit::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Station 27: open the link, poll, then echo the byte 0x7E. Each is an order and its answer.
const WORKED_EXAMPLE: [(&str, &str); 5] = [
    ("7e1b53601e7e", "7e1b73623f7e"),
    ("7e1b936cd87e", "7e1b73623f7e"),
    ("7e1b1007601b0400e06f7e", "7e1b3009e01b0400010084517e"),
    (
        "7e1b320b601b02000000007d5e09317e",
        "7e1b520be01b02000000010004847e",
    ),
    (
        "7e1b5409601b03000100d8c67e",
        "7e1b740fe01b0300000000000200007d5e5ad77e",
    ),
];

fn frame(text: &str) -> Frame {
    let wire = hex::decode(text).unwrap();
    let Some(Decoded::Frame(frame)) = octet::Decoder::new().decode(&mut &wire[..]) else {
        panic!("{text} is no frame")
    };
    frame
}

#[tokio::test(start_paused = true)]
async fn a_station_plays_the_worked_example() {
    let (mut master, line) = tokio::io::duplex(256);
    let _station = quiet(27)
        .start(StreamLine::new(line, Timing::default()))
        .unwrap();
    for (order, expected) in WORKED_EXAMPLE {
        let order = hex::decode(order).unwrap();
        master.write_all(&order).await.unwrap();

        let mut answer = vec![0; expected.len() / 2];
        master.read_exact(&mut answer).await.unwrap();
        assert_eq!(hex::encode(answer), expected);
    }
}

#[test]
fn the_master_link_plays_the_worked_example() {
    // The first two turns open the link.
    let orders = [
        None,
        None,
        Some(Order::CheckRequests),
        Some(Order::ClosedLoop(Content::Immediate(&[0, 0x7e]))),
        Some(Order::FetchReply(MailboxToken(1))),
    ];
    let mut link = MasterLink::new(address(27), 3);
    for (order, (expected, answer)) in orders.into_iter().zip(WORKED_EXAMPLE) {
        if let Some(order) = order {
            let message = order.to_message(27);
            let is_taken = link.push(message.header.frame(&[&message.data]).unwrap());
            assert!(is_taken);
        }

        let mut frames = Vec::new();
        link.begin_turn(&mut frames);
        let mut wire = Vec::new();
        octet::encode(&frames[0], &mut wire);
        assert_eq!(hex::encode(wire), expected);

        let heard = link.handle_frame(&frame(answer));
        assert_eq!(heard.deliver, order.is_some());
    }
}

#[test]
fn frames_are_described_in_words() {
    let [_, _, (_, nothing_yet), (echo, _), _] = WORKED_EXAMPLE;
    assert_eq!(
        describe_frame(&frame(nothing_yet)),
        "I ns=0 nr=1  reply task 4: check requests, nothing yet"
    );
    assert_eq!(
        describe_frame(&frame(echo)),
        "I ns=1 nr=1  order task 2: closed-loop command, echo 7e"
    );
}

/// Each function's content travels as immediate data up to its edge, and in a segment one byte on.
#[tokio::test(start_paused = true)]
async fn immediate_data_ends_exactly_at_the_free_space() {
    for (size, [command, reply, request, response]) in [
        (54, [45, 41, 39, 43]),
        (20, [11, 7, 5, 9]),
        (255, [246, 242, 240, 244]),
    ] {
        let buffer = BufferSize::new(size).unwrap();
        assert_eq!(Function::Upload.immediate_bytes(buffer), command);
        assert_eq!(Function::Download.immediate_bytes(buffer), response);

        // At both ends, function 1 replies with as many bytes as its first argument says.
        let master = master()
            .buffer(buffer)
            .extensions(false)
            .on(1, |call| async move { Ok(bytes(call.args()[0].into())) });
        let station = quiet(1)
            .buffer(buffer)
            .on(1, |call| async move { Ok(bytes(call.args()[0].into())) });
        let pair = Pair::new(master, station);
        pair.bench.link().await.unwrap();

        // The function or result byte is part of the content.
        let args = |content: usize| vec![0; content - 1];
        let asking_for = |content: usize| [content as u8 - 1];
        // The tasks of the orders since the last look, but for RAC and polls.
        let tasks = || {
            let mut tasks = pair.sent.take_tasks();
            tasks.retain(|task| ![0, 4].contains(task));
            tasks
        };

        pair.bench.send(1, &args(command)).await.unwrap();
        assert_eq!(tasks(), [1]);
        pair.bench.send(1, &args(command + 1)).await.unwrap();
        assert_eq!(tasks(), [6, 9, 9, 1]);
        pair.bench.command(1, &args(command)).await.unwrap();
        assert_eq!(tasks(), [2, 3]);
        pair.bench.command(1, &args(command + 1)).await.unwrap();
        assert_eq!(tasks(), [6, 9, 9, 2, 3]);

        let body = pair.bench.command(1, &asking_for(reply)).await;
        assert_eq!(body.unwrap(), bytes(reply - 1));
        assert_eq!(tasks(), [2, 3]);
        let body = pair.bench.command(1, &asking_for(reply + 1)).await;
        assert_eq!(body.unwrap(), bytes(reply));
        assert_eq!(tasks(), [2, 3, 8, 7]);

        pair.master.add_station(address(1));
        pair.station.request(1, &args(request)).await.unwrap();
        assert_eq!(tasks(), [5]);
        pair.station.request(1, &args(request + 1)).await.unwrap();
        assert_eq!(tasks(), [8, 7, 5]);

        let body = pair.station.request(1, &asking_for(response)).await;
        assert_eq!(body.unwrap(), bytes(response - 1));
        assert_eq!(tasks(), [5]);
        let body = pair.station.request(1, &asking_for(response + 1)).await;
        assert_eq!(body.unwrap(), bytes(response));
        assert_eq!(tasks(), [6, 9, 9, 5]);
        pair.assert_nothing_left();
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_gives_the_statuses_and_responses_of_the_contract() {
    const NOTHING_YET: [u8; 2] = [1, 0];
    const NO_SUCH_TOKEN: [u8; 2] = [6, 0];
    const WRONG_KIND_OF_TOKEN: [u8; 2] = [2, 0x80];
    const BAD_PARAMETER: [u8; 2] = [4, 0x80];

    let bus = SimBus::new(375_000);
    let station = Runs::default().on(quiet(5)).start(bus.port()).unwrap();
    let mut master = RawMaster::connect(&bus, 5).await;

    // A segment of 100 bytes gets token 1, and starts as zeros.
    assert_eq!(master.function(6, 0, &[100, 0]).await, [0, 0, 1, 0]);
    assert_eq!(master.function(8, 3, &[97, 0, 1, 0]).await, [0, 0, 0, 0, 0]);
    assert_eq!(master.function(9, 2, &[98, 0, 1, 0, 7, 8]).await, [0, 0]);
    assert_eq!(master.function(8, 2, &[98, 0, 1, 0]).await, [0, 0, 7, 8]);
    for (task, count, data) in [
        (8, 3, &[98, 0, 1, 0][..]),
        (8, 46, &[0, 0, 1, 0]),
        (9, 2, &[99, 0, 1, 0, 7, 8]),
        (9, 2, &[0, 0, 1, 0, 7]),
        (2, 0, &[0, 0]),
    ] {
        assert_eq!(master.function(task, count, data).await, BAD_PARAMETER);
    }
    // A segment is no mailbox.
    assert_eq!(master.function(3, 0, &[1, 0]).await, WRONG_KIND_OF_TOKEN);

    // A slow command gets reply mailbox 2. That is no segment, and no service mailbox.
    assert_eq!(master.function(2, 0, &[0, 0, 1, 50]).await, [0, 0, 2, 0]);
    assert_eq!(master.function(3, 0, &[2, 0]).await, NOTHING_YET);
    assert_eq!(master.function(7, 0, &[2, 0]).await, WRONG_KIND_OF_TOKEN);
    assert_eq!(
        master.function(5, 0, &[2, 0, 0, 0, 0]).await,
        WRONG_KIND_OF_TOKEN
    );
    // Nor is the request mailbox for replies.
    assert_eq!(
        master.function(3, 0, &[0xff, 0xff]).await,
        WRONG_KIND_OF_TOKEN
    );

    // The mailbox goes with its reply.
    pass(1.0).await;
    assert_eq!(
        master.function(3, 0, &[2, 0]).await,
        [0, 0, 0, 0, 2, 0, 0, 50]
    );
    assert_eq!(master.function(3, 0, &[2, 0]).await, NO_SUCH_TOKEN);

    // A token that is free again is not the next to be used.
    assert_eq!(master.function(7, 0, &[1, 0]).await, [0, 0]);
    assert_eq!(master.function(7, 0, &[1, 0]).await, NO_SUCH_TOKEN);
    assert_eq!(master.function(6, 0, &[1, 0]).await, [0, 0, 3, 0]);

    for (flags, task, command, data, expected) in [
        (0x60, 12, 0, &[][..], 0x80),
        (0x40, 4, 0, &[], 0x80),
        (0x40, 0, 0x55, &[], 0x96),
        (0x60, 6, 0, &[1], 0x97),
        (0x60, 1, 0, &[0; 48], 0x97),
    ] {
        let (response, _data) = master.order(flags, task, command, data).await;
        assert_eq!(response, expected, "task {task}");
    }

    // The reply repeats the source task, which `order` checks.
    assert_eq!(master.order(0x60, 0x34, 0, &[]).await, (0, vec![1, 0]));
    let node_information = master.order(0x40, 0, 0x0f, &[]).await;
    assert_eq!(node_information, (0, b"bitbus10\x00\x36".to_vec()));
    assert_eq!(station.objects().usage().mailboxes, 0);
}

#[tokio::test(start_paused = true)]
async fn the_master_works_with_stations_that_know_only_the_paper() {
    for quirks in [
        Quirks::default(),
        Quirks {
            resets_at_once: true,
            ..Quirks::default()
        },
        Quirks {
            slow_polls: 5,
            ..Quirks::default()
        },
        Quirks {
            busy_turns: 20,
            ..Quirks::default()
        },
        Quirks {
            ignores_task_10: true,
            ..Quirks::default()
        },
        Quirks {
            silent_when_disconnected: true,
            ..Quirks::default()
        },
    ] {
        let bus = SimBus::new(375_000);
        let quirks = foreign_station(&bus, 9, quirks);
        let master = master().stations([address(9)]).start(bus.port()).unwrap();
        let bench = master.station(address(9));
        assert_eq!(bench.command(0, b"hi").await.unwrap(), b"hi");

        let link = bench.link().await.unwrap();
        assert!(!link.extended);
        assert_eq!(link.window, 1);
        assert_eq!(link.buffer.get(), 32);
        assert_eq!(link.node.unwrap().name().as_str(), "OLD044");

        bench.reset().await.unwrap();
        assert_eq!(bench.command(0, b"again").await.unwrap(), b"again");
        assert_eq!(quirks.lock().unwrap().resets, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_whose_extension_stops_answering_is_reset_and_taken_offline() {
    let bus = SimBus::new(375_000);
    let quirks = foreign_station(&bus, 9, Quirks::default());
    let master = master().stations([address(9)]).start(bus.port()).unwrap();
    let bench = master.station(address(9));
    let mut events = master.events();
    assert_eq!(events.next().await, Some(Event::Awake(address(9))));

    quirks.lock().unwrap().extension_dead = true;
    let result = bench.command(0, &[]).await;
    assert_eq!(result, Err(Error::Unknown(Cause::ExtensionSilent)));

    assert_eq!(events.next().await, Some(Event::Asleep(address(9))));
    assert_eq!(events.next().await, Some(Event::Awake(address(9))));
    assert_eq!(quirks.lock().unwrap().resets, 1);
    assert_eq!(bench.status().counters.resets, 1);
}

#[tokio::test(start_paused = true)]
async fn an_application_task_that_never_replies_blocks_a_plain_link_only_until_its_timeout() {
    let bus = SimBus::new(375_000);
    let quirks = foreign_station(&bus, 9, Quirks::default());
    let bench = master().start(bus.port()).unwrap().station(address(9));
    assert_eq!(
        bench.with_timeout(ms(5000)).message(11, 0, &[]).await,
        Err(Error::Unknown(Cause::TimedOut))
    );
    assert_eq!(bench.command(0, b"x").await.unwrap(), b"x");
    assert_eq!(quirks.lock().unwrap().resets, 0);
}

#[tokio::test(start_paused = true)]
async fn a_reset_that_is_refused_after_its_acknowledgement_is_no_success() {
    let bus = SimBus::new(375_000);
    let quirks = Quirks {
        locked: true,
        slow_polls: 5,
        ..Quirks::default()
    };
    foreign_station(&bus, 9, quirks);

    let bench = master().start(bus.port()).unwrap().station(address(9));
    assert!(matches!(bench.reset().await, Err(Error::Refused(_))));
}

#[tokio::test(start_paused = true)]
async fn a_station_that_misnumbers_its_replies_falls_asleep_and_does_not_fill_the_line() {
    let bus = SimBus::new(375_000);
    let quirks = foreign_station(&bus, 9, Quirks::default());
    let bench = master()
        .stations([address(9)])
        .start(bus.port())
        .unwrap()
        .station(address(9));
    pass(1.0).await;

    quirks.lock().unwrap().misnumbers = true;
    pass(1.0).await;
    assert!(!bench.status().awake);
    assert!(bus.stats().busy < ms(700), "{:?}", bus.stats());
}
