use crate::support::*;
use bitbus::wire::function::{Content, MailboxToken, Order, Parcel, Reply, SegmentToken, Status};
use bitbus::wire::message::{Header, Response};
use bitbus::wire::{Frame, octet};
use rustix::process::Signal;
use serde_json::{Value, json};

pub fn with_dissector() -> String {
    format!(
        "-X lua_script:{}/../wireshark/bitbus.lua",
        env!("CARGO_MANIFEST_DIR")
    )
}

pub fn tshark(lab: &Lab, arguments: &str) -> String {
    let output = lab.command("tshark", arguments).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn dump(frames: impl IntoIterator<Item = Frame>) -> Vec<u8> {
    frames.into_iter().fold(Vec::new(), |mut bytes, frame| {
        (octet::encode(&frame, &mut bytes), bytes).1
    })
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
        Frame::new(address, control, &[9][..usize::from(control & 1 == 0)]).unwrap()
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
    assert_eq!(
        (
            &damaged["address"],
            &damaged["control"],
            &damaged["info"],
            &damaged["fcs_ok"]
        ),
        (&json!(5), &json!(0x30), &json!("08"), &json!(false))
    );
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
fn the_demo_s_capture_shows_who_sent_each_frame() {
    let lab = Lab::new();
    let ran = lab.run("demo --simulated-time --seconds 9 --capture bus.pcap --loss 2% -v");
    let seen: String = ran
        .err
        .lines()
        .filter_map(|line| {
            line.get(11..14)?
                .trim()
                .chars()
                .next()
                .filter(|it| "<>".contains(*it))
        })
        .collect();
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
    let _cable = Cable::new([&lab.path("a"), &lab.path("b")], false);
    let mut sniff = lab.start("sniff --line serial:a --pcap heard.pcap");
    sniff.wait_for("listening");
    let mut master = lab.master("serial:b --capture master.pcap");
    sniff.wait_for_count(">   7 DISC  (retry)", 2);
    assert_eq!(
        (sniff.stop(Signal::INT), master.stop(Signal::TERM)),
        (Some(0), Some(0))
    );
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

#[test]
#[ignore = "needs tshark"]
fn the_dissector_reads_rac_and_the_nine_functions() {
    let (segment, mailbox) = (SegmentToken(0x102), MailboxToken(0x304));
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
        frames.extend([
            order.header.frame(&[&order.data]),
            order.header.reply(Response::OK).frame(&[&reply.to_bytes()]),
        ]);
    }
    let rac = |command| Header::order(27, 0, command);
    frames.extend([
        rac(0x0f).reply(Response::OK).frame(&[b"bench 10\0\x36"]),
        rac(0x06).frame(&[&[3, 0xaa]]),
        rac(0x08).frame(&[&[1, 2, 0]]),
    ]);
    frames.extend([
        rac(0).reply(Response::PROTECTED).frame(&[]),
        Header::order(27, 9, 5).frame(&[&[1]]),
    ]);
    let lab = Lab::new();
    lab.write("dump", dump(frames.into_iter().map(Result::unwrap)));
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
    let printed = tshark(
        &lab,
        &format!(
            "{} -r out.pcap -T fields{} -e _ws.expert",
            with_dissector(),
            names.map(|name| format!(" -e bitbus.{name}")).concat()
        ),
    );
    let present = |line: &str| {
        names
            .iter()
            .chain(&["expert"])
            .zip(line.split('\t'))
            .filter(|(_, it)| !it.is_empty())
            .map(|(name, it)| format!("{name}={it}"))
            .collect::<Vec<_>>()
            .join(" ")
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
    assert_eq!(
        tshark(&lab, &format!("{} -r out.pcap {fields}", with_dissector())).trim(),
        "0x0003\t10"
    );
}

#[test]
fn sniff_marks_damaged_frames_but_not_the_noise_between_frames() {
    let (lab, listener) = (
        Lab::new(),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let sniff = lab.start(&format!(
        "sniff --line tcp://{}",
        listener.local_addr().unwrap()
    ));
    let poll = dump([Frame::new(5, 0x11, &[]).unwrap()]);
    let hit = |place: usize| [&poll[..place], &[poll[place] ^ 0x40], &poll[place + 1..]].concat();
    let (noise, last) = (
        vec![0xff, 0x9c, 0xe3, 0x80, 0xf1],
        dump([Frame::new(6, 0x53, &[]).unwrap()]),
    );
    let bytes = [poll.clone(), noise, hit(1), hit(2), last].concat();
    std::io::Write::write_all(&mut listener.accept().unwrap().0, &bytes).unwrap();
    sniff.wait_for("6 DISC");
    assert_eq!(sniff.log().matches("DAMAGED").count(), 2);
}
