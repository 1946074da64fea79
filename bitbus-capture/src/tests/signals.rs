//! Finding the frames in a signal, however it was captured.

use super::*;

#[test]
fn tables_and_dumps_of_many_makes_give_the_same_frames_at_the_same_times() {
    let sent = frames(1, 6);
    let edges = edges(&sent, |_, _| {});
    let mut random = Rng::with_seed(1);
    let mut volts = |level: usize| {
        level as f64 * 3.0 - 1.5
            + 0.6 * (random.f64() - 0.5)
            + if random.u16(..900) == 0 { 0.5 } else { 0.0 }
    };
    let step = BIT / 10.0;
    let files = [
        "Time [s],Channel 0,Channel 1\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9},0,{level}")),
        "Time[s], Channel 0\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9}, {level}")),
        "Time [s],Bus\n".to_owned() + &edge_rows(&edges, |time, level| format!("2026-03-14T09:26:{:012.9}+01:00,{level}", time + 10.0)),
        "Zeit (µs);Pegel\n".to_owned() + &edge_rows(&edges, |time, level| format!("{:.3};{level}", time * 1e6).replace('.', ",")),
        "\"t\",\"level\"\n".to_owned() + &edge_rows(&edges, |time, level| format!("\"{:.6}\",\"{}\"\n,", time * 1e3, ["L", "H"][level]).replace('.', ",")),
        "TIME in ps\tlevel\n".to_owned() + &edge_rows(&edges, |time, level| format!("{:.0}\t{level}", time * 1e9)),
        edge_rows(&edges, |time, level| format!("  {time:.9}   {level}").replace('.', ",")),
        "; Samplerate: 3.75 MHz\nlogic,logic\n".to_owned() + &sample_rows(&edges, 10.0, |sample, level| format!("{},{level}", sample / 5 % 2)),
        "X,CH1,Start,Increment,\nSequence,Volt,0,2.6666667e-07\n".to_owned() + &sample_rows(&edges, 10.0, |sample, level| format!("{sample},{:e},", volts(level))),
        "Model,Scope\nRecord Length,9\n\nTIME,CH1,CH2\n".to_owned()
            + &sample_rows(&edges, 10.0, |sample, level| format!("{:.6e},{:.3},{:.3}", sample as f64 * step, volts(1) - 1.5, volts(level))),
        "Time,Channel A\n(ms),(V)\n\n".to_owned() + &sample_rows(&edges, 10.0, |sample, level| format!("{:.3},{:.3}", sample as f64 * step * 1e3, volts(level))),
        ",t,ch0\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9},{level}")).lines().enumerate().map(|(index, row)| format!("{index},{row}\n")).collect::<String>(),
        "Time[s], Channel 0, Time[s], Channel 1\n".to_owned() + &edge_rows(&edges, |time, level| format!("{:.9}, {level}, {time:.9}, {level}", time.sqrt())),
        "Time[s], Data[Hex]\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9}, {:#X}", 0xa1 | level << 2)),
        "Time[s], Data[Hex]\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9}, {:X}", 0xfb | level << 2)),
        "Time[s], Data[Hex]\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9}, {:X}", 0x1e0 | level)),
        "Time[s], Data[Dec]\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9}, {}", 8 | level << 2)),
        "Time[s], Data[Bin]\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9}, 0b  1010  0{level}01")),
        "Time,Bus,Code\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9},{level},#12 rx = {level};")),
        "Time;CH 1\n".to_owned() + &edge_rows(&edges, |time, level| match (time * 1e9) as u64 {
            nanos @ 1_000_000.. => format!("{}.{:03} {:03} ms;{level}", nanos / 1_000_000, nanos / 1000 % 1000, nanos % 1000),
            nanos => format!("{}.{:03} µs;{level}", nanos / 1000, nanos % 1000),
        }),
        "$timescale 1ns $end\n".to_owned() + &(0..70).map(|wire| format!("$var wire 1 w{wire} D{wire} $end\n")).collect::<String>() + "$enddefinitions $end\n"
            + &edge_rows(&edges, |time, level| format!("#{:.0} {level}w64", time * 1e9)),
        "Time [s],A,B\n".to_owned() + &edge_rows(&edges, |time, level| format!("{time:.9},{level},0\n{time:.9},{level},1\n{time:.9},{level},0")),
        "CH1V,t0 =0, tInc = 2.666667e-07,\n".to_owned() + &sample_rows(&edges, 10.0, |_, level| format!("{:.3},,", volts(level))),
        "Time,A\n(s),(V)\n".to_owned() + &sample_rows(&edges, 10.0, |sample, level| format!("{:e},{}", sample as f64 * step, ["0.2", "∞"][level])),
        "$comment made up $end $timescale\n 100 ps\n$end\n$var wire 8 # data $end\n$var reg 1 ab bus $end $enddefinitions $end\n$dumpvars xab $end\n".to_owned()
            + &edge_rows(&edges, |time, level| format!("#{:.0}\nb101 #\n{level}ab", time * 1e10)),
    ];
    for file in files {
        println!("{file:.60}");
        let windows = format!("\u{feff}{}", file.replace('\n', "\r\n"));
        for saved in [
            file.clone().into_bytes(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.into(),
            file.replace('\n', "\r").into(),
        ] {
            let found = assert_finds(saved, &sent);
            assert!(
                (found.frames[0].time / BIT - 20.0).abs() < 1.5
                    && found.remarks[0].contains("bit-synchronous at 37"),
                "{:?}",
                found.remarks
            );
        }
    }
}

#[test]
fn a_damaged_frame_is_marked_wherever_it_is_hit_and_spoils_no_other() {
    let sent = [
        frames(2, 4),
        vec![Frame::new(9, 0x10, &[1, 0, 0, 0, 0xff, 0x7c, 5, 6]).unwrap()],
        frames(3, 2),
    ]
    .concat();
    for bit in 16..128 {
        let edges = edges(&sent, |index, levels| {
            levels[bit / 8 * usize::from(index == 4)] ^= u8::from(index == 4) << (bit % 8)
        });
        let found = decode(
            edge_rows(&edges, |time, level| format!("{time},{level}")),
            &Hints::default(),
        )
        .unwrap();
        let is_good: Vec<_> = found
            .frames
            .iter()
            .map(|captured| matches!(captured.decoded, Decoded::Frame(_)))
            .collect();
        assert_eq!(
            is_good,
            [true, true, true, true, false, true, true],
            "bit {bit}"
        );
    }
}

#[test]
fn the_shortest_frame_is_marked_whichever_pulse_it_loses() {
    let sent = [
        frames(2, 3),
        vec![Frame::new(24, 0x31, &[]).unwrap()],
        frames(3, 2),
    ]
    .concat();
    let [first, last] = [3, 4].map(|count| edges(&sent[..count], |_, _| {}).len());
    // The first 16 edges are preframe sync, which can spare a pulse.
    for pulse in first + 16..last - 1 {
        let mut edges = edges(&sent, |_, _| {});
        edges.drain(pulse..pulse + 2);
        let found = decode(
            edge_rows(&edges, |time, level| format!("{time},{level}")),
            &Hints::default(),
        )
        .unwrap();
        let is_good: Vec<_> = found
            .frames
            .iter()
            .map(|it| matches!(it.decoded, Decoded::Frame(_)))
            .collect();
        assert_eq!(
            is_good,
            [true, true, true, false, true, true],
            "pulse {}: {:?}",
            pulse - first,
            found.remarks
        );
    }
}

#[test]
fn hard_analogue_captures_give_every_frame() {
    let sent = frames(11, 12);
    let (edges, step) = (edges(&sent, |_, _| {}), BIT / 10.0);
    let half = (edges[edges.len() / 2] * 10.0) as usize;
    let hum = |sample: usize| 2.0 * (sample as f64 / 3000.0).sin();
    let ripple = |sample: usize| (sample % 3) as f64 / 100.0;
    let legs = sample_rows(&edges, 10.0, |sample, level| {
        format!(
            "{:e},{:.3},{:.3}",
            sample as f64 * step,
            hum(sample) + level as f64,
            hum(sample) - level as f64
        )
    });
    assert!(assert_finds(&legs, &sent).remarks[0].contains("channel 0 minus channel 1"));
    let chosen = Hints {
        channel: Some("1-0".into()),
        ..Hints::default()
    };
    assert_eq!(decode(&legs, &chosen).unwrap().frames.len(), sent.len());
    let distant = sample_rows(&edges, 10.0, |sample, level| {
        let swing = if sample < half { 6.0 } else { 1.2 };
        format!(
            "{:e},{:.3}",
            sample as f64 * step,
            swing * (level as f64 - 0.5) + ripple(sample)
        )
    });
    assert_finds(distant, &sent);
    // Once the exponent steps up, these times no longer tell one bit from the next.
    let late = sample_rows(&edges, 10.0, |sample, level| {
        format!("{:.4e},{level}", 0.098 + sample as f64 * step)
    });
    assert_finds(late, &sent);
    let coarser = sample_rows(&edges, 10.0, |sample, level| {
        format!("{:.3E},{level}", 2.0 * sample as f64 * step)
    });
    assert_finds(coarser, &sent);
    let flat_at_first: String = (0..500)
        .map(|row| format!("{:e},{},0\n", f64::from(row - 500) * 1e-5, row % 2))
        .collect();
    let busy = sample_rows(&edges, 10.0, |sample, level| {
        format!(
            "{:e},0,{:.2}",
            sample as f64 * step,
            level as f64 + ripple(sample)
        )
    });
    assert_finds(flat_at_first + &busy, &sent);
}

#[test]
fn overshoots_past_the_range_do_not_hide_the_levels() {
    let sent = frames(16, 6);
    let (edges, mut last) = (edges(&sent, |_, _| {}), (1, 9));
    let rows = sample_rows(&edges, 12.0, |sample, level| {
        last = (level, if level == last.0 { last.1 + 1 } else { 0 });
        let volts = format!("{:.2}", level as f64 * 3.0 + (sample % 3) as f64 / 20.0);
        format!(
            "{:.6},{}",
            sample as f64 * BIT / 12.0 * 1e3,
            if last.1 < 2 {
                ["-∞", "∞"][level]
            } else {
                &volts
            }
        )
    });
    for rows in [rows.replace("-∞", "0.1"), rows.replace('∞', "9.9E37"), rows] {
        let file = "Time,Channel A\n(ms),(V)\n\n".to_owned() + &rows;
        assert_finds(&file, &sent);
        assert_eq!(
            decode(&file, &Hints::new().threshold(1.5))
                .unwrap()
                .frames
                .len(),
            sent.len()
        );
    }
}

#[test]
fn too_many_channels_are_refused_and_any_wire_can_be_named() {
    let edges = edges(&frames(17, 3), |_, _| {});
    let wires: String = (0..2000)
        .map(|wire| format!("$var wire 1 w{wire} D{wire} $end\n"))
        .collect();
    let vcd = wires
        + "$enddefinitions $end\n"
        + &edge_rows(&edges, |time, level| {
            format!("#{:.0} {level}w1999", time * 1e9)
        });
    assert!(
        decode(&vcd, &Hints::new())
            .err()
            .unwrap()
            .contains("2000 channels")
    );
    assert_eq!(
        decode(&vcd, &Hints::new().channel("D1999"))
            .unwrap()
            .frames
            .len(),
        3
    );
    let table = |zeros| {
        edge_rows(&edges, |time, level| {
            format!("{time},{}{level}", "0,".repeat(zeros))
        })
    };
    assert_eq!(decode(table(100), &Hints::new()).unwrap().frames.len(), 3);
    assert!(
        decode(table(1100), &Hints::new())
            .err()
            .unwrap()
            .contains("1102 columns")
    );
}

#[test]
fn tx_and_rx_are_read_together_and_frames_that_are_missed_are_mentioned() {
    let sent = frames(12, 8);
    let (all, split) = (edges(&sent, |_, _| {}), edges(&sent[..4], |_, _| {}).len());
    let sides = (0..=all.len()).map(|count| {
        let time = count.checked_sub(1).map_or(0.0, |last| all[last] * BIT);
        format!(
            "{time},{},{}\n",
            count.min(split) % 2,
            count.saturating_sub(split) % 2
        )
    });
    let found = assert_finds(sides.collect::<String>(), &sent);
    assert!(found.remarks[0].contains("together") && !found.remarks.concat().contains("no frame"));

    let slower = all
        .iter()
        .enumerate()
        .map(|(place, edge)| if place < split { *edge } else { edge * 6.0 });
    let file = edge_rows(&slower.collect::<Vec<_>>(), |time, level| {
        format!("{time},{level}")
    });
    let found = decode(file, &Hints::default()).unwrap();
    assert!(
        found.remarks.concat().contains("belong to no frame"),
        "{:?}",
        found.remarks
    );
}

#[test]
fn idle_noise_is_not_reported_and_noise_alone_says_what_was_seen() {
    let (sent, mut random, mut time) = (frames(4, 5), Rng::with_seed(4), 0.0);
    let mut noise = |count: usize, start: f64| -> Vec<f64> {
        time = start;
        (0..count)
            .map(|_| (time += 0.05 - 1.5 * random.f64().ln(), time).1)
            .collect()
    };
    let before = noise(30_000, 0.0);
    let signal: Vec<f64> = edges(&sent, |_, _| {})
        .iter()
        .map(|edge| edge + before[before.len() - 1])
        .collect();
    let after = noise(30_000, signal[signal.len() - 1] + 3.0);
    assert_finds(
        edge_rows(&[&before[..], &signal, &after].concat(), |time, level| {
            format!("{time},{level}")
        }),
        &sent,
    );

    let error = decode(
        edge_rows(&before, |time, level| format!("{time},{level},1")),
        &Hints::default(),
    )
    .err()
    .unwrap();
    assert!(
        error.contains("channel 0: 30000 edges, values from 0 to 1")
            && error.contains("channel 1: 0 edges")
            && error.contains("--rate"),
        "{error}"
    );
}

#[test]
fn a_uart_s_signal_and_its_bytes_are_read_too() {
    let (sent, mut bytes) = (frames(5, 8), vec![0x00, 0x55]);
    for frame in &sent {
        octet::encode(frame, &mut bytes);
        bytes.push(0xfe);
    }
    assert_finds(&bytes, &sent);
    assert_finds(
        bytes
            .chunks(16)
            .map(|row| {
                row.iter()
                    .map(|byte| format!("{byte:02X} "))
                    .collect::<String>()
                    + "\n"
            })
            .collect::<String>(),
        &sent,
    );
    let listing = |line: &dyn Fn(usize, String) -> String| -> String {
        let hex = |row: &[u8]| row.iter().map(|byte| format!(" {byte:02x}")).collect();
        bytes
            .chunks(16)
            .enumerate()
            .map(|(row, bytes)| line(16 * row, hex(bytes)) + "\n")
            .collect()
    };
    assert_finds(listing(&|offset, hex| format!("{offset:06x}{hex}")), &sent);
    assert_finds(listing(&|offset, hex| format!("{offset:07o}{hex}")), &sent);
    assert_finds(
        listing(&|offset, hex| format!("{offset:08x} {hex}  |12: 3456|")),
        &sent,
    );
    let mut hit = bytes.clone();
    hit[1 + bytes.iter().position(|byte| *byte == 0x7e).unwrap()..]
        .iter_mut()
        .filter(|byte| **byte == 0x7e)
        .nth(1)
        .map(|flag| *flag ^= 4)
        .unwrap();
    let found = decode(hit, &Hints::default()).unwrap().frames;
    assert!(found.len() == sent.len() && matches!(found[1].decoded, Decoded::Damaged(_)));
    for idle in [0, 1] {
        // Idle, start, eight bits and stop.
        let bits: Vec<u32> = bytes
            .iter()
            .flat_map(|byte| (0..11).map(move |place| (0x401 | u32::from(*byte) << 2) >> place & 1))
            .collect();
        let rows: String = bits
            .iter()
            .enumerate()
            .map(|(place, bit)| format!("{},{}\n", place as f64 / 115_200.0, bit ^ idle))
            .collect();
        assert!(assert_finds(rows, &sent).remarks[0].contains("UART bytes at 115.2 kbit/s"));
    }
}

#[test]
fn a_frame_across_a_step_back_in_time_has_no_negative_duration() {
    let (mut framer, mut bytes) = (crate::octets::OctetFramer::default(), Vec::new());
    octet::encode(&frames(13, 1)[0], &mut bytes);
    let found = (0..)
        .zip(bytes)
        .find_map(|(place, byte)| framer.push(byte, -f64::from(place), -f64::from(place)));
    assert_eq!(found.unwrap().duration, Some(0.0));
}

#[test]
fn options_go_before_what_is_found() {
    let (quiet, busy) = (frames(6, 2), frames(7, 9));
    let [first, second] = [&quiet, &busy]
        .map(|frames| sample_rows(&edges(frames, |_, _| {}), 8.0, |_, level| level.to_string()));
    let rows: String = first
        .lines()
        .chain(std::iter::repeat(first.lines().last().unwrap()))
        .zip(second.lines())
        .map(|(a, b)| format!("{a},{b}\n"))
        .collect();
    let file = "left,right\n".to_owned() + &rows;
    assert!(assert_finds(&file, &busy).remarks[1].contains("375 kbit/s is assumed"));
    let found = decode(
        &file,
        &Hints {
            channel: Some("LEFT".into()),
            time_unit: Some(2e-6),
            ..Hints::default()
        },
    )
    .unwrap();
    assert!(
        found.frames.len() == 2 && found.remarks[0].contains("at 62."),
        "{:?}",
        found.remarks
    );
    let absurd = Hints {
        time_unit: Some(1e-15),
        ..Hints::default()
    };
    assert!(
        decode(&file, &absurd)
            .err()
            .unwrap()
            .contains("correct --time-unit")
    );
    let numbered = Hints {
        channel: Some("1".into()),
        ..Hints::default()
    };
    assert_eq!(
        decode("1 Volt,2 Volt\n".to_owned() + &rows, &numbered)
            .unwrap()
            .frames
            .len(),
        2
    );
    let wrong = Hints {
        rate: Some(1e6),
        time_unit: Some(2e-6),
        ..Hints::default()
    };
    assert!(decode(&file, &wrong).err().unwrap().contains("no frames"));
    assert!(
        decode(
            &file,
            &Hints {
                channel: Some("9".into()),
                ..Hints::default()
            }
        )
        .err()
        .unwrap()
        .contains("channel 1 (\"right\")")
    );
}
