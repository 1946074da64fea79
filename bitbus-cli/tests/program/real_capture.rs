//! The real capture in `../shared`, as it is and as it might have been.

use crate::support::*;
use fastrand::Rng;
use serde_json::Value;

const BIT: f64 = 1.0 / 375e3;

type Edges = Vec<(f64, u8)>;

pub fn shared(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/../../shared/captures/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

fn edges() -> Edges {
    let row = |row: &str| {
        row.split_once(';')
            .map(|(time, rest)| (time.parse().unwrap(), rest.as_bytes()[0] - b'0'))
            .unwrap()
    };
    shared("bitbus-375k-edges.csv")
        .lines()
        .skip(1)
        .map(row)
        .collect()
}

fn table(edges: &Edges) -> String {
    edges
        .iter()
        .map(|(time, level)| format!("{time:.10},{level}\n"))
        .collect()
}

fn samples(edges: &Edges, each_bit: f64) -> Vec<u8> {
    let count = ((edges[edges.len() - 1].0 - edges[0].0) / BIT * each_bit) as usize + 50;
    (0..count)
        .map(|sample| {
            edges[edges
                .partition_point(|edge| edge.0 <= edges[0].0 + sample as f64 * BIT / each_bit)
                - 1]
            .1
        })
        .collect()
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
        .map(|line| line[..line.len() - 6].replace(' ', "") + " true")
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
    let (lab, text) = (Lab::new(), shared("bitbus-375k-edges.csv"));
    lab.write("capture", &text);
    let rows = assert_gives_the_74_frames(&lab, "capture", "as it is");
    assert!(
        rows.iter()
            .zip(["to_station", "from_station"].repeat(37))
            .all(|(row, direction)| row["direction"] == direction && row["message"].is_null())
    );
    let summary = lab.json("decode capture --summary");
    assert!(
        summary["stations"].as_array().unwrap().len() == 13
            && (0.5..0.8).contains(&summary["load"].as_f64().unwrap()),
        "{summary}"
    );
    for (what, saved) in [
        (
            "UTF-16",
            format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
        ),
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

#[test]
#[ignore = "needs ../shared"]
fn so_do_copies_that_are_changed_in_each_way() {
    let (lab, mut random) = (Lab::new(), Rng::with_seed(1));
    let mut change = |edges: &Edges, what: &str| -> Edges {
        let mut moved = |by: &mut dyn FnMut(&mut Rng, f64, u8) -> f64| {
            edges
                .iter()
                .map(|&(time, level)| (by(&mut random, time, level), level))
                .collect()
        };
        match what {
            "inverted" => edges
                .iter()
                .map(|&(time, level)| (time, 1 - level))
                .collect(),
            "2% slow" => moved(&mut |_, time, _| time * 1.02),
            "2% fast" => moved(&mut |_, time, _| time * 0.98),
            "a wandering clock" => {
                moved(&mut |_, time, _| time + 0.02 * 1e-3 * (time / 1e-3).sin())
            }
            "62.5 kbit/s" => moved(&mut |_, time, _| time * 6.0),
            "2.4 Mbit/s" => moved(&mut |_, time, _| time / 6.4),
            "negative times" => moved(&mut |_, time, _| time - 0.013),
            "uneven levels" => moved(&mut |_, time, level| time + 0.25 * BIT * f64::from(level)),
            "jitter" => moved(&mut |random, time, _| time + 0.5 * BIT * (random.f64() - 0.5)),
            "some jitter" => moved(&mut |random, time, _| time + 0.2 * BIT * (random.f64() - 0.5)),
            "glitches" => {
                let mut glitched = Edges::new();
                for (&(time, level), &(next, _)) in edges.iter().zip(&edges[1..]) {
                    glitched.push((time, level));
                    let width = BIT * (0.01 + 0.14 * random.f64());
                    if random.u8(..10) == 0 && next - time > 2.0 * width {
                        let start = time + (next - time - width) * random.f64();
                        glitched.extend([(start, 1 - level), (start + width, level)]);
                    }
                }
                glitched.into_iter().chain(edges.last().copied()).collect()
            }
            _ => (0..)
                .zip(samples(edges, 8.0))
                .map(|(sample, level)| (edges[0].0 + f64::from(sample) * BIT / 8.0, level))
                .collect(),
        }
    };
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
        lab.write(
            "capture",
            table(
                &changes
                    .iter()
                    .fold(edges(), |edges, what| change(&edges, what)),
            ),
        );
        assert_gives_the_74_frames(&lab, "capture", &changes.join(", "));
    }
}

#[test]
#[ignore = "needs ../shared and sigrok-cli"]
fn so_do_the_files_that_sigrok_writes() {
    let lab = Lab::new();
    lab.write(
        "samples",
        samples(&edges(), 8.0)
            .iter()
            .enumerate()
            .flat_map(|(place, level)| [(place / 3) as u8 & 1, level << 2])
            .collect::<Vec<u8>>(),
    );
    let sigrok = |arguments: &str| {
        assert!(
            lab.command("sigrok-cli", arguments)
                .status()
                .unwrap()
                .success()
        )
    };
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
    lab.write(
        "volts",
        samples(&edges(), 8.0)
            .iter()
            .flat_map(|level| (f32::from(*level) * 3.3).to_le_bytes())
            .collect::<Vec<u8>>(),
    );
    sigrok("-I raw_analog:samplerate=3000000:format=FLOAT_LE -i volts -o analogue.sr");
    assert_gives_the_74_frames(&lab, "analogue.sr", "an analogue session");
    let legs = (0..).zip(samples(&edges(), 8.0)).map(|(place, level)| {
        let hum = 4.0 * (place as f32 / 3000.0).sin();
        format!("{},{}\n", hum + f32::from(level), hum - f32::from(level))
    });
    lab.write("legs", "A,B\n".to_owned() + &legs.collect::<String>());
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
    for options in [
        "--disable-protocol sna".to_owned(),
        crate::decode::with_dissector(),
    ] {
        let fields = crate::decode::tshark(
            &lab,
            &format!("{options} -r out.pcap -T fields -e sdlc.address -e sdlc.control"),
        );
        let numbers = |line: &str| {
            line.split('\t')
                .map(|field| u64::from_str_radix(&field[2..], 16).unwrap())
                .collect::<Vec<_>>()
        };
        assert_eq!(fields.lines().map(numbers).collect::<Vec<_>>(), expected);
    }
    assert_eq!(
        crate::decode::tshark(
            &lab,
            &format!(
                "{} -r out.pcap -Y bitbus.task||_ws.expert",
                crate::decode::with_dissector()
            )
        ),
        ""
    );
    crate::decode::tshark(&lab, "-r out.pcap -F pcapng -w out.pcapng");
    assert_eq!(
        assert_gives_the_74_frames(&lab, "out.pcapng", "tshark's pcapng"),
        rows
    );

    crate::decode::tshark(&lab, "-r out.pcap -c 10 -F pcapng -w few.pcapng");
    assert!(
        lab.command("mergecap", "-I none -w two.pcapng few.pcapng out.pcapng")
            .status()
            .unwrap()
            .success()
    );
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
