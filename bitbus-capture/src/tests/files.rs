//! Files and options that cannot be used, and readings that end early.

use super::*;

#[test]
fn files_that_are_no_capture_are_told_apart() {
    let mut generator = Rng::with_seed(8);
    let random: Vec<u8> = (0..300_000).map(|_| generator.u8(..)).collect();
    for (file, words) in [
        (&b""[..], "empty"),
        (b"Dear reader,\nhello.", "no columns of numbers"),
        (
            b"Time [ns];Bus\n0;1\n1.139.952;0\n1.146.016;1\n",
            "thousands separators",
        ),
        (b"\x1f\x8b..", "gunzip"),
        (b"PK\x03\x04..", "zip"),
        (&random, "baud rate"),
    ] {
        assert_fails(file, &Hints::new(), words);
    }
}

#[test]
fn a_pcap_that_is_cut_short_gives_what_it_has() {
    let sent = frames(9, 3);
    let file = pcap(&sent);
    assert_eq!(assert_finds(&file, &sent).frames[2].time, 2.0);
    assert!(assert_finds(&file[..file.len() - 1], &sent[..2]).remarks[1].contains("cut short"));
}

#[test]
fn the_first_error_of_the_visitor_ends_the_reading_of_every_format() {
    let sent = frames(14, 5);
    let mut bytes = Vec::new();
    for frame in &sent {
        octet::encode(frame, &mut bytes);
    }
    let table = plain_table(&edges(&sent));

    for file in [pcap(&sent), bytes, table.into()] {
        for fails_at in [1, 4] {
            let mut events = 0;
            let result = read(Cursor::new(&file), &Hints::new(), |_| {
                events += 1;
                if events < fails_at {
                    return Ok(());
                }
                Err(Box::<dyn std::error::Error>::from("enough"))
            });
            assert_eq!(result.unwrap_err().to_string(), "enough");
            assert_eq!(events, fails_at);
        }
    }
}

#[test]
fn a_rate_or_unit_that_cannot_be_one_is_refused() {
    let file = pcap(&frames(15, 1));
    for number in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        for hints in [Hints::new().rate(number), Hints::new().time_unit(number)] {
            let result = read(Cursor::new(&file), &hints, |_| Ok(()));
            assert!(matches!(result, Err(Error::BadHint(_))), "{hints:?}");
        }
    }
}
