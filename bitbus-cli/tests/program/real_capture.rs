//! The real capture in `../shared`, as it is and as it might have been.

use crate::decode::with_dissector;
use crate::support::*;
use fastrand::Rng;
use serde_json::Value;

/// The seconds that a bit lasts.
const BIT: f64 = 1.0 / 375e3;
const SAMPLES_IN_A_BIT: f64 = 8.0;

#[derive(Clone, Copy)]
struct Edge {
    time: f64,
    /// What the line changes to: 0 or 1.
    level: u8,
}

pub fn shared(name: &str) -> String {
    std::fs::read_to_string(format!("{REPOSITORY}/../shared/captures/{name}")).unwrap()
}

/// A frame of the reference list, whose lines are bytes in hex with spaces between.
pub fn hex_without_fcs(line: &str) -> String {
    line[..line.len() - " 00 00".len()].replace(' ', "")
}

fn edges() -> Vec<Edge> {
    let mut edges = Vec::new();
    for row in shared("bitbus-375k-edges.csv").lines().skip(1) {
        let (time, rest) = row.split_once(';').unwrap();
        edges.push(Edge {
            time: time.parse().unwrap(),
            level: rest[..1].parse().unwrap(),
        });
    }
    edges
}

fn table(edges: &[Edge]) -> String {
    let row = |edge: &Edge| format!("{:.10},{}\n", edge.time, edge.level);
    edges.iter().map(row).collect()
}

/// The levels that a logic analyser would have sampled, up to a little after the last edge.
fn samples(edges: &[Edge]) -> Vec<Edge> {
    let start = edges[0].time;
    let bits = (edges[edges.len() - 1].time - start) / BIT;
    let count = (bits * SAMPLES_IN_A_BIT) as usize + 50;
    let sample = |index: usize| {
        let time = start + index as f64 * BIT / SAMPLES_IN_A_BIT;
        let edges_so_far = edges.partition_point(|edge| edge.time <= time);
        let level = edges[edges_so_far - 1].level;
        Edge { time, level }
    };
    (0..count).map(sample).collect()
}

#[track_caller]
fn assert_gives_the_74_frames(lab: &Lab, file: &str, what: &str) -> Vec<Value> {
    let rows: Vec<Value> = lab
        .ok(&format!("decode {file} --json"))
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_are_the_74_frames(&rows, what);
    rows
}

#[track_caller]
pub fn assert_are_the_74_frames(rows: &[Value], what: &str) {
    let shown = |row: &Value| {
        format!(
            "{:02x}{:02x}{} {}",
            row["address"].as_u64().unwrap(),
            row["control"].as_u64().unwrap(),
            row["info"].as_str().unwrap(),
            row["fcs_ok"]
        )
    };
    let expected: Vec<_> = shared("bitbus-375k-frames.txt")
        .lines()
        .map(|line| hex_without_fcs(line) + " true")
        .collect();
    assert!(
        rows.iter().map(shown).eq(expected),
        "{what}: {} rows, {} good",
        rows.len(),
        rows.iter().filter(|row| row["fcs_ok"] == true).count()
    );
}

#[test]
#[ignore = "needs ../shared"]
fn it_gives_its_74_frames_with_no_options() {
    let lab = Lab::new();
    let text = shared("bitbus-375k-edges.csv");
    lab.write("capture", &text);
    let rows = assert_gives_the_74_frames(&lab, "capture", "as it is");
    for (row, direction) in rows.iter().zip(["to_station", "from_station"].repeat(37)) {
        assert_eq!(row["direction"], direction);
        assert!(row["message"].is_null());
    }

    let summary = lab.json("decode capture --summary");
    assert!(
        summary["stations"].as_array().unwrap().len() == 13
            && (0.5..0.8).contains(&summary["load"].as_f64().unwrap()),
        "{summary}"
    );
    for (what, saved) in [
        ("UTF-16", utf16(&format!("\u{feff}{text}"))),
        (
            "commas, from a spreadsheet",
            text.replace(";\";", "~,")
                .replace(';', ",")
                .replace('"', "")
                .replace('~', ";")
                .into_bytes(),
        ),
        (
            "tabs, from a spreadsheet",
            text.replace(";\";", "~\t")
                .replace(';', "\t")
                .replace('"', "")
                .replace('~', ";")
                .into_bytes(),
        ),
        ("decimal commas", text.replace('.', ",").into_bytes()),
        (
            "tabs, blank rows and a title",
            format!(
                "\u{feff}My capture\n\n{}",
                text.replace(';', "\t").replace('\n', "\n\n")
            )
            .into_bytes(),
        ),
    ] {
        lab.write("capture", saved);
        assert_gives_the_74_frames(&lab, "capture", what);
    }
}

fn changed(edges: &[Edge], change: &str, random: &mut Rng) -> Vec<Edge> {
    match change {
        "glitches" => return with_glitches(edges, random),
        "8 samples a bit" => return samples(edges),
        _ => {}
    }

    let mut edges = edges.to_vec();
    for edge in &mut edges {
        match change {
            "inverted" => edge.level = 1 - edge.level,
            "2% slow" => edge.time *= 1.02,
            "2% fast" => edge.time *= 0.98,
            "a wandering clock" => edge.time += 0.02 * 1e-3 * (edge.time / 1e-3).sin(),
            "62.5 kbit/s" => edge.time *= 6.0,
            "2.4 Mbit/s" => edge.time /= 6.4,
            "negative times" => edge.time -= 0.013,
            "uneven levels" => edge.time += 0.25 * BIT * f64::from(edge.level),
            "jitter" => edge.time += 0.5 * BIT * (random.f64() - 0.5),
            "some jitter" => edge.time += 0.2 * BIT * (random.f64() - 0.5),
            _ => panic!("no such change: {change}"),
        }
    }
    edges
}

/// Puts a pulse of up to 15% of a bit between about one pair of edges in ten.
fn with_glitches(edges: &[Edge], random: &mut Rng) -> Vec<Edge> {
    let mut glitched = Vec::new();
    for (&edge, next) in edges.iter().zip(&edges[1..]) {
        glitched.push(edge);
        let gap = next.time - edge.time;
        let width = BIT * (0.01 + 0.14 * random.f64());
        if random.u8(..10) == 0 && gap > 2.0 * width {
            let start = edge.time + (gap - width) * random.f64();
            glitched.push(Edge {
                time: start,
                level: 1 - edge.level,
            });
            glitched.push(Edge {
                time: start + width,
                level: edge.level,
            });
        }
    }
    glitched.extend(edges.last());
    glitched
}

#[test]
#[ignore = "needs ../shared"]
fn so_do_copies_that_are_changed_in_each_way() {
    let lab = Lab::new();
    let mut random = Rng::with_seed(1);
    let single = [
        "inverted",
        "2% slow",
        "2% fast",
        "a wandering clock",
        "62.5 kbit/s",
        "2.4 Mbit/s",
        "negative times",
        "uneven levels",
        "jitter",
        "glitches",
        "8 samples a bit",
    ];
    let together = [
        "inverted",
        "2% fast",
        "negative times",
        "some jitter",
        "glitches",
        "8 samples a bit",
    ];
    for changes in single.chunks(1).chain([&together[..]]) {
        let mut edges = edges();
        for change in changes {
            edges = changed(&edges, change, &mut random);
        }
        lab.write("capture", table(&edges));
        assert_gives_the_74_frames(&lab, "capture", &changes.join(", "));
    }
}

#[test]
#[ignore = "needs ../shared and sigrok-cli"]
fn so_do_the_files_that_sigrok_writes() {
    let lab = Lab::new();
    let levels: Vec<u8> = samples(&edges())
        .iter()
        .map(|sample| sample.level)
        .collect();
    let sigrok = |arguments: &str| lab.tool("sigrok-cli", arguments);

    // Of twelve channels, the first has a clock and the eleventh has the line.
    let mut channels = Vec::new();
    for (index, level) in levels.iter().enumerate() {
        channels.extend([(index / 3) as u8 & 1, level << 2]);
    }
    lab.write("samples", channels);
    sigrok("-I binary:samplerate=3000000:numchannels=12 -i samples -o session.sr");
    for format in [
        "srzip",
        "vcd",
        "csv",
        "csv:time=true:label=channel",
        "csv:time=true:dedup=true",
        "csv:header=false:label=off",
    ] {
        sigrok(&format!("-i session.sr -O {format} -o written"));
        let last = assert_gives_the_74_frames(&lab, "written", format)[73]["time"]
            .as_f64()
            .unwrap();
        assert!((last - 0.024285).abs() < 5e-5, "{format}: {last}");
        std::fs::remove_file(lab.path("written")).unwrap();
    }

    let as_volts = |level: &u8| (f32::from(*level) * 3.3).to_le_bytes();
    lab.write(
        "volts",
        levels.iter().flat_map(as_volts).collect::<Vec<u8>>(),
    );
    sigrok("-I raw_analog:samplerate=3000000:format=FLOAT_LE -i volts -o analogue.sr");
    assert_gives_the_74_frames(&lab, "analogue.sr", "an analogue session");

    let mut legs = "A,B\n".to_owned();
    for (index, level) in levels.into_iter().map(f32::from).enumerate() {
        let hum = 4.0 * (index as f32 / 3000.0).sin();
        legs += &format!("{},{}\n", hum + level, hum - level);
    }
    lab.write("legs", legs);
    sigrok("-I csv:samplerate=3000000:column_formats=2a -i legs -o pair.sr");
    assert_gives_the_74_frames(&lab, "pair.sr", "an analogue pair");
}

#[test]
#[ignore = "needs ../shared and tshark"]
fn tshark_agrees_on_every_address_and_control_field() {
    let lab = Lab::new();
    lab.write("capture", shared("bitbus-375k-edges.csv"));
    lab.ok("decode capture --pcap out.pcap");
    let rows = assert_gives_the_74_frames(&lab, "out.pcap", "our pcap");
    let expected: Vec<_> = rows
        .iter()
        .map(|row| {
            vec![
                row["address"].as_u64().unwrap(),
                row["control"].as_u64().unwrap(),
            ]
        })
        .collect();
    let tshark = |arguments: &str| lab.tool("tshark", arguments);
    for options in ["--disable-protocol sna".to_owned(), with_dissector()] {
        let fields = tshark(&format!(
            "{options} -r out.pcap -T fields -e sdlc.address -e sdlc.control"
        ));
        let numbers = |line: &str| {
            line.split('\t')
                .map(|field| u64::from_str_radix(&field[2..], 16).unwrap())
                .collect::<Vec<_>>()
        };
        assert_eq!(fields.lines().map(numbers).collect::<Vec<_>>(), expected);
    }
    let messages_or_warnings = "-r out.pcap -Y bitbus.task||_ws.expert";
    assert_eq!(
        tshark(&format!("{} {messages_or_warnings}", with_dissector())),
        ""
    );
    tshark("-r out.pcap -F pcapng -w out.pcapng");
    assert_eq!(
        assert_gives_the_74_frames(&lab, "out.pcapng", "tshark's pcapng"),
        rows
    );

    tshark("-r out.pcap -c 10 -F pcapng -w few.pcapng");
    lab.tool("mergecap", "-I none -w two.pcapng few.pcapng out.pcapng");
    assert_gives_the_74_frames(&lab, "two.pcapng", "the busier of two interfaces");
    assert!(
        lab.run("decode two.pcapng")
            .err
            .contains("frames on interface 0 too")
    );
    let count = |channel| {
        lab.ok(&format!("decode two.pcapng --channel {channel}"))
            .lines()
            .count()
    };
    assert_eq!(["0", "1", "all"].map(count), [10, 74, 84]);
    lab.write(
        "joined",
        [
            lab.read("few.pcapng").unwrap(),
            lab.read("out.pcapng").unwrap(),
        ]
        .concat(),
    );
    assert_gives_the_74_frames(&lab, "joined", "the busier of two sections");
    lab.fails(
        "decode two.pcapng --channel 2",
        1,
        "but on interface 0, interface 1",
    );
}
