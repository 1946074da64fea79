//! `bitbus decode`, `bitbus sniff`, `--capture`, and the dissector for Wireshark.

use crate::support::*;
use bitbus::wire::function::{Content, MailboxToken, Order, Parcel, Reply, SegmentToken, Status};
use bitbus::wire::message::{Header, Response};
use bitbus::wire::{Frame, octet};
use rustix::process::Signal;
use serde_json::Value;
use std::io::Write;

/// The option with which tshark loads the dissector.
pub fn with_dissector() -> String {
    format!("-X lua_script:{REPOSITORY}/wireshark/bitbus.lua")
}

/// The frames as the bytes of a UART.
fn dump(frames: impl IntoIterator<Item = Frame>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for frame in frames {
        octet::encode(&frame, &mut bytes);
    }
    bytes
}

#[test]
fn directions_retries_and_errors_are_worked_out() {
    let lab = Lab::new();
    // An order is repeated, an answer is damaged and repeated, and station 6 never answers.
    let frames = [
        (5, 0x93),
        (5, 0x73),
        (5, 0x10),
        (5, 0x10),
        (5, 0x31),
        (5, 0x11),
        (5, 0x30),
        (5, 0x11),
        (5, 0x30),
        (6, 0x53),
        (6, 0x53),
        (5, 0x31),
        (5, 0x31),
    ];
    let mut bytes = dump(frames.map(|(address, control)| {
        let is_information = control & 1 == 0;
        let info: &[u8] = if is_information { &[9] } else { &[] };
        Frame::new(address, control, info).unwrap()
    }));
    let answer = bytes
        .windows(3)
        .position(|bytes| bytes == [5, 0x30, 9])
        .unwrap();
    bytes[answer + 2] ^= 1;
    lab.write("dump", bytes);
    let lines = lab.ok("decode dump");
    assert_eq!(
        lines.lines().map(|line| &line[12..13]).collect::<String>(),
        "><>><><><>>><"
    );
    assert!(
        lines.contains("<   5 DAMAGED (bad FCS) 053008")
            && lines.contains(">   5 I ns=0 nr=0  09  (retry)"),
        "{lines}"
    );
    let damaged: Value =
        serde_json::from_str(lab.ok("decode dump --json").lines().nth(6).unwrap()).unwrap();
    assert_eq!(damaged["address"], 5);
    assert_eq!(damaged["control"], 0x30);
    assert_eq!(damaged["info"], "08");
    assert_eq!(damaged["fcs_ok"], false);

    let stations = &lab.json("decode dump --summary")["stations"];
    assert!(
        stations[0]["response_time"].is_null(),
        "a dump has no times"
    );
    let figures = |station: &Value| {
        [
            "frames_to",
            "frames_from",
            "retries",
            "unanswered",
            "errors",
        ]
        .map(|key| station[key].as_u64().unwrap())
    };
    assert_eq!(
        [figures(&stations[0]), figures(&stations[1])],
        [[6, 5, 1, 1, 1], [2, 0, 1, 2, 0]]
    );
    lab.fails("decode dump --pcap ./dump", 1, "overwrite the capture");
}

#[test]
fn a_capture_of_the_demo_shows_who_sent_each_frame() {
    let lab = Lab::new();
    let ran = lab.run("demo --simulated-time --seconds 9 --capture bus.pcap --loss 2% -v");
    // In both listings, the arrow follows a time of fixed width.
    let arrow_of = |line: &str| line.get(11..14)?.trim().chars().next();
    let arrows = ran.err.lines().filter_map(arrow_of);
    let seen: String = arrows.filter(|arrow| "<>".contains(*arrow)).collect();
    let inferred: String = lab
        .ok("decode bus.pcap")
        .lines()
        .map(|line| &line[28..29])
        .collect();
    let wrong = seen
        .chars()
        .zip(inferred.chars())
        .filter(|(seen, inferred)| seen != inferred)
        .count();
    assert!(
        seen.len() == inferred.len() && seen.len() > 3000 && wrong * 200 < seen.len(),
        "{wrong} of {} and {}",
        seen.len(),
        inferred.len()
    );
}

#[test]
fn sniff_shows_a_line_and_never_transmits_and_both_roles_capture() {
    let lab = Lab::new();
    let _cable = lab.cable("a", "b");
    let mut sniff = lab.start("sniff --line serial:a --pcap heard.pcap");
    sniff.wait_for("listening");
    let mut master = lab.master("serial:b --capture master.pcap");
    sniff.wait_for_count(">   7 DISC  (retry)", 2);
    assert_eq!(sniff.stop(Signal::INT), Some(0));
    assert_eq!(master.stop(Signal::TERM), Some(0));
    for file in ["heard.pcap", "master.pcap"] {
        let shown = lab.ok(&format!("decode {file}"));
        assert!(
            shown.lines().count() >= 3 && shown.lines().all(|line| line.contains(">   7 DISC")),
            "{shown}"
        );
    }
    let mut station = lab.station("serial:a --capture station.pcap");
    lab.ok("cmd --plain --line serial:b 7 0 2a");
    station.stop(Signal::TERM);
    assert!(
        lab.ok("decode station.pcap")
            .contains("reply task 3: fetch reply, 002a")
    );
}

/// An order and its reply for each of the nine functions.
fn frames_of_the_nine_functions() -> Vec<Frame> {
    let segment = SegmentToken(0x102);
    let mailbox = MailboxToken(0x304);
    let exchanges = [
        (
            Order::OpenLoop(Content::Immediate(&[1, 2])),
            Reply::Failed(Status::LIMIT_REACHED),
        ),
        (
            Order::ClosedLoop(Content::Segment(segment)),
            Reply::Accepted(mailbox),
        ),
        (
            Order::FetchReply(mailbox),
            Reply::Fetched(Parcel::Segment {
                token: segment,
                size: 600,
            }),
        ),
        (
            Order::CheckRequests,
            Reply::Request {
                parcel: Parcel::Immediate(vec![0xe0]),
                service: Some(mailbox),
            },
        ),
        (
            Order::DeliverResponse {
                mailbox,
                content: Content::Segment(segment),
            },
            Reply::Done,
        ),
        (Order::CreateSegment { size: 600 }, Reply::Created(segment)),
        (Order::DeleteSegment(segment), Reply::Done),
        (
            Order::Upload {
                segment,
                offset: 45,
                count: 1,
            },
            Reply::Bytes(vec![7]),
        ),
        (
            Order::Download {
                segment,
                offset: 43,
                bytes: &[8],
            },
            Reply::Done,
        ),
    ];
    let mut frames = Vec::new();
    for (order, reply) in exchanges {
        let order = order.to_message(27);
        let answer = order.header.reply(Response::OK);
        frames.push(order.header.frame(&[&order.data]).unwrap());
        frames.push(answer.frame(&[&reply.to_bytes()]).unwrap());
    }
    frames
}

#[test]
#[ignore = "needs tshark"]
fn the_dissector_reads_rac_and_the_nine_functions() {
    let rac = |command| Header::order(27, 0, command);
    let others = [
        rac(0x0f).reply(Response::OK).frame(&[b"bench 10\0\x36"]),
        rac(0x06).frame(&[&[3, 0xaa]]),
        rac(0x08).frame(&[&[1, 2, 0]]),
        rac(0).reply(Response::PROTECTED).frame(&[]),
        Header::order(27, 9, 5).frame(&[&[1]]),
    ];
    let mut frames = frames_of_the_nine_functions();
    frames.extend(others.map(Result::unwrap));
    let lab = Lab::new();
    lab.write("dump", dump(frames));
    lab.ok("decode dump --pcap out.pcap");

    let names = [
        "task",
        "status",
        "segment",
        "mailbox",
        "size",
        "offset",
        "count",
        "data",
        "name",
        "buffer",
        "rac",
        "port",
        "value",
        "memory_address",
    ];
    let fields = names.map(|name| format!(" -e bitbus.{name}")).concat();
    let arguments = format!(
        "{} -r out.pcap -T fields{fields} -e _ws.expert",
        with_dissector()
    );
    let printed = lab.tool("tshark", &arguments);
    let present = |line: &str| {
        let mut pairs = Vec::new();
        for (name, value) in names.iter().chain(&["expert"]).zip(line.split('\t')) {
            if !value.is_empty() {
                pairs.push(format!("{name}={value}"));
            }
        }
        pairs.join(" ")
    };
    let expected = [
        "task=1 segment=0 data=0102",
        "task=1 status=0x0004",
        "task=2 segment=258",
        "task=2 status=0x0000 mailbox=772",
        "task=3 mailbox=772",
        "task=3 status=0x0000 segment=258 size=600",
        "task=4",
        "task=4 status=0x0000 segment=0 mailbox=772 size=1 data=e0",
        "task=5 segment=258 mailbox=772",
        "task=5 status=0x0000",
        "task=6 size=600",
        "task=6 status=0x0000 segment=258",
        "task=7 segment=258",
        "task=7 status=0x0000",
        "task=8 segment=258 offset=45 count=1",
        "task=8 status=0x0000 data=07",
        "task=9 segment=258 offset=43 count=1 data=08",
        "task=9 status=0x0000",
        "task=0 name=bench  buffer=54",
        "task=0 rac=0x06 port=0x03 value=0xaa",
        "task=0 data=00 rac=0x08 memory_address=0x0102",
        "task=0",
        "task=9 count=5 data=01",
    ];
    assert_eq!(printed.lines().map(present).collect::<Vec<_>>(), expected);
}

#[test]
#[ignore = "needs tshark"]
fn the_dissector_reads_a_broadcast() {
    let message = Header {
        tasks: 0x9a,
        ..Header::order(255, 10, 0)
    }
    .frame(&[&[0; 14]])
    .unwrap();
    let lab = Lab::new();
    lab.write(
        "dump",
        dump([Frame::new(255, 0x03, message.info()).unwrap()]),
    );
    lab.ok("decode dump --pcap out.pcap");
    let fields = "-T fields -e sdlc.control -e bitbus.task -e _ws.malformed";
    let printed = lab.tool(
        "tshark",
        &format!("{} -r out.pcap {fields}", with_dissector()),
    );
    assert_eq!(printed.trim(), "0x0003\t10");
}

#[test]
fn sniff_marks_damaged_frames_but_not_the_noise_between_frames() {
    let lab = Lab::new();
    let (listener, address) = listener();
    let sniff = lab.start(&format!("sniff --line tcp://{address}"));

    let poll = dump([Frame::new(5, 0x11, &[]).unwrap()]);
    let damaged_at = |index: usize| {
        let mut bytes = poll.clone();
        bytes[index] ^= 0x40;
        bytes
    };
    let noise = vec![0xff, 0x9c, 0xe3, 0x80, 0xf1];
    let last = dump([Frame::new(6, 0x53, &[]).unwrap()]);
    let bytes = [poll.clone(), noise, damaged_at(1), damaged_at(2), last].concat();
    let (mut stream, _) = listener.accept().unwrap();
    stream.write_all(&bytes).unwrap();
    drop(stream);

    sniff.wait_for("6 DISC");
    assert_eq!(sniff.count("DAMAGED"), 2);
}
