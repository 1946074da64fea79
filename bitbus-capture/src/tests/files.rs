//! Files and options that cannot be used, and readings that end early.

use super::*;

#[test]
fn files_that_are_no_capture_are_told_apart() {
    let random: Vec<u8> = std::iter::repeat_with({
        let mut random = Rng::with_seed(8);
        move || random.u8(..)
    })
    .take(300_000)
    .collect();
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
        let error = decode(file, &Hints::default()).err().unwrap();
        assert!(error.contains(words), "{error}");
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
fn the_visitor_s_first_error_ends_the_reading_of_every_format() {
    let (sent, mut bytes) = (frames(14, 5), Vec::new());
    sent.iter()
        .for_each(|frame| octet::encode(frame, &mut bytes));
    let table = edge_rows(&edges(&sent, |_, _| {}), |time, level| {
        format!("{time},{level}")
    });
    for (file, fails_at) in [pcap(&sent), bytes, table.into()]
        .iter()
        .flat_map(|it| [(it, 1), (it, 4)])
    {
        let mut events = 0;
        let result = read(Cursor::new(file), &Hints::new(), |_| {
            events += 1;
            if events < fails_at {
                Ok(())
            } else {
                Err(Box::<dyn std::error::Error>::from("enough"))
            }
        });
        assert_eq!(
            (result.unwrap_err().to_string(), events),
            ("enough".to_owned(), fails_at)
        );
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
