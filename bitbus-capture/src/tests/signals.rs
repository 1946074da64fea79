//! Finding the frames in a signal, however it was captured.

use super::*;

/// Tables with a row for each edge.
fn edge_tables(edges: &[f64]) -> Vec<String> {
    let table = |heading: &str, row: fn(f64, usize) -> String| {
        format!("{heading}{}", edge_rows(edges, row))
    };
    let rows = table("", |time, level| format!("{time:.9},{level}"));
    let numbered_rows: String = rows
        .lines()
        .enumerate()
        .map(|(index, row)| format!("{index},{row}\n"))
        .collect();
    vec![
        table("Time [s],Channel 0,Channel 1\n", |time, level| {
            format!("{time:.9},0,{level}")
        }),
        table("Time[s], Channel 0\n", |time, level| {
            format!("{time:.9}, {level}")
        }),
        table("Time [s],Bus\n", |time, level| {
            format!("2026-03-14T09:26:{:012.9}+01:00,{level}", time + 10.0)
        }),
        table("Zeit (µs);Pegel\n", |time, level| {
            format!("{:.3};{level}", time * 1e6).replace('.', ",")
        }),
        table("\"t\",\"level\"\n", |time, level| {
            format!("\"{:.6}\",\"{}\"\n,", time * 1e3, ["L", "H"][level]).replace('.', ",")
        }),
        table("TIME in ps\tlevel\n", |time, level| {
            format!("{:.0}\t{level}", time * 1e9)
        }),
        table("", |time, level| {
            format!("  {time:.9}   {level}").replace('.', ",")
        }),
        format!(",t,ch0\n{numbered_rows}"),
        table("Time[s], Channel 0, Time[s], Channel 1\n", |time, level| {
            format!("{:.9}, {level}, {time:.9}, {level}", time.sqrt())
        }),
        table("Time[s], Data[Hex]\n", |time, level| {
            format!("{time:.9}, {:#X}", 0xa1 | level << 2)
        }),
        table("Time[s], Data[Hex]\n", |time, level| {
            format!("{time:.9}, {:X}", 0xfb | level << 2)
        }),
        table("Time[s], Data[Hex]\n", |time, level| {
            format!("{time:.9}, {:X}", 0x1e0 | level)
        }),
        table("Time[s], Data[Dec]\n", |time, level| {
            format!("{time:.9}, {}", 8 | level << 2)
        }),
        table("Time[s], Data[Bin]\n", |time, level| {
            format!("{time:.9}, 0b  1010  0{level}01")
        }),
        table("Time,Bus,Code\n", |time, level| {
            format!("{time:.9},{level},#12 rx = {level};")
        }),
        table("Time;CH 1\n", |time, level| {
            format!("{};{level}", with_unit(time))
        }),
        table("Time [s],A,B\n", |time, level| {
            format!("{time:.9},{level},0\n{time:.9},{level},1\n{time:.9},{level},0")
        }),
    ]
}

/// As in `4.860 530 ms`.
fn with_unit(seconds: f64) -> String {
    let nanos = (seconds * 1e9) as u64;
    let micros = nanos / 1000;
    if micros < 1000 {
        return format!("{micros}.{:03} µs", nanos % 1000);
    }
    format!(
        "{}.{:03} {:03} ms",
        micros / 1000,
        micros % 1000,
        nanos % 1000
    )
}

/// Tables with ten rows for each bit, most of them of noisy volts.
fn sample_tables(edges: &[f64]) -> Vec<String> {
    let mut random = Rng::with_seed(1);
    let mut volts = |level: usize| {
        let noise = 0.6 * (random.f64() - 0.5);
        let spike = if random.u16(..900) == 0 { 0.5 } else { 0.0 };
        level as f64 * 3.0 - 1.5 + noise + spike
    };
    let seconds = |sample: usize| sample as f64 * (BIT / 10.0);
    let table = |heading: &str, row: &mut dyn FnMut(usize, usize) -> String| {
        format!("{heading}{}", sample_rows(edges, 10.0, row))
    };
    vec![
        table(
            "; Samplerate: 3.75 MHz\nlogic,logic\n",
            &mut |sample, level| format!("{},{level}", sample / 5 % 2),
        ),
        table(
            "X,CH1,Start,Increment,\nSequence,Volt,0,2.6666667e-07\n",
            &mut |sample, level| format!("{sample},{:e},", volts(level)),
        ),
        table(
            "Model,Scope\nRecord Length,9\n\nTIME,CH1,CH2\n",
            &mut |sample, level| {
                let idle = volts(1) - 1.5;
                format!("{:.6e},{idle:.3},{:.3}", seconds(sample), volts(level))
            },
        ),
        table("Time,Channel A\n(ms),(V)\n\n", &mut |sample, level| {
            format!("{:.3},{:.3}", seconds(sample) * 1e3, volts(level))
        }),
        table("CH1V,t0 =0, tInc = 2.666667e-07,\n", &mut |_, level| {
            format!("{:.3},,", volts(level))
        }),
        table("Time,A\n(s),(V)\n", &mut |sample, level| {
            format!("{:e},{}", seconds(sample), ["0.2", "∞"][level])
        }),
    ]
}

/// A VCD file with so many `wires`, of which the one numbered `bus` has the edges.
fn vcd_of_wires(edges: &[f64], wires: usize, bus: usize) -> String {
    let declarations: String = (0..wires)
        .map(|wire| format!("$var wire 1 w{wire} D{wire} $end\n"))
        .collect();
    let changes = edge_rows(edges, |time, level| {
        format!("#{:.0} {level}w{bus}", time * 1e9)
    });
    format!("{declarations}$enddefinitions $end\n{changes}")
}

fn value_change_dumps(edges: &[f64]) -> Vec<String> {
    let header = "$comment made up $end $timescale\n 100 ps\n$end\n$var wire 8 # data $end\n\
                  $var reg 1 ab bus $end $enddefinitions $end\n$dumpvars xab $end\n";
    let changes = edge_rows(edges, |time, level| {
        format!("#{:.0}\nb101 #\n{level}ab", time * 1e10)
    });
    vec![
        format!("$timescale 1ns $end\n{}", vcd_of_wires(edges, 70, 64)),
        format!("{header}{changes}"),
    ]
}

/// For each frame that was found, whether it is good.
fn which_are_good(found: &Collected) -> Vec<bool> {
    let is_good = |captured: &CapturedFrame| matches!(captured.decoded, Decoded::Frame(_));
    found.frames.iter().map(is_good).collect()
}

#[test]
fn tables_and_dumps_of_many_makes_give_the_same_frames_at_the_same_times() {
    let sent = frames(1, 6);
    let edges = edges(&sent);
    let files = [
        edge_tables(&edges),
        sample_tables(&edges),
        value_change_dumps(&edges),
    ];
    for file in files.concat() {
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
        let edges = spoilt_edges(&sent, |index, levels| {
            if index == 4 {
                levels[bit / 8] ^= 1 << (bit % 8);
            }
        });
        let found = decode(plain_table(&edges), &Hints::new()).unwrap();
        assert_eq!(
            which_are_good(&found),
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
    let first = edges(&sent[..3]).len();
    let last = edges(&sent[..4]).len();
    // The first 16 edges are preframe sync, which can spare a pulse.
    for pulse in first + 16..last - 1 {
        let mut edges = edges(&sent);
        edges.drain(pulse..pulse + 2);
        let found = decode(plain_table(&edges), &Hints::new()).unwrap();
        assert_eq!(
            which_are_good(&found),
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
    let edges = edges(&sent);
    let step = BIT / 10.0;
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
    assert_eq!(
        count_frames(&legs, &Hints::new().channel("1-0")),
        sent.len()
    );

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
    let mut last_level = 1;
    let mut samples_since_edge = 9;
    let rows = sample_rows(&edges(&sent), 12.0, |sample, level| {
        samples_since_edge += 1;
        if level != last_level {
            last_level = level;
            samples_since_edge = 0;
        }
        let volts = format!("{:.2}", level as f64 * 3.0 + (sample % 3) as f64 / 20.0);
        format!(
            "{:.6},{}",
            sample as f64 * BIT / 12.0 * 1e3,
            if samples_since_edge < 2 {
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
            count_frames(&file, &Hints::new().threshold(1.5)),
            sent.len()
        );
    }
}

#[test]
fn too_many_channels_are_refused_and_any_wire_can_be_named() {
    let edges = edges(&frames(17, 3));
    let vcd = vcd_of_wires(&edges, 2000, 1999);
    assert_fails(&vcd, &Hints::new(), "2000 channels");
    assert_eq!(count_frames(&vcd, &Hints::new().channel("D1999")), 3);

    let table = |zeros| {
        edge_rows(&edges, |time, level| {
            format!("{time},{}{level}", "0,".repeat(zeros))
        })
    };
    assert_eq!(count_frames(table(100), &Hints::new()), 3);
    assert_fails(table(1100), &Hints::new(), "1102 columns");
}

#[test]
fn tx_and_rx_are_read_together_and_frames_that_are_missed_are_mentioned() {
    let sent = frames(12, 8);
    let all = edges(&sent);
    let split = edges(&sent[..4]).len();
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
    let file = plain_table(&slower.collect::<Vec<_>>());
    let found = decode(file, &Hints::default()).unwrap();
    assert!(
        found.remarks.concat().contains("belong to no frame"),
        "{:?}",
        found.remarks
    );
}

#[test]
fn idle_noise_is_not_reported_and_noise_alone_says_what_was_seen() {
    let sent = frames(4, 5);
    let mut random = Rng::with_seed(4);
    let mut noise = |count: usize, start: f64| {
        let mut time = start;
        let mut edges = Vec::new();
        for _ in 0..count {
            time += 0.05 - 1.5 * random.f64().ln();
            edges.push(time);
        }
        edges
    };
    let before = noise(30_000, 0.0);
    let signal: Vec<f64> = edges(&sent)
        .iter()
        .map(|edge| edge + before[before.len() - 1])
        .collect();
    let after = noise(30_000, signal[signal.len() - 1] + 3.0);
    assert_finds(plain_table(&[&before[..], &signal, &after].concat()), &sent);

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
fn the_signal_and_the_bytes_of_a_uart_are_read_too() {
    let sent = frames(5, 8);
    let mut bytes = vec![0x00, 0x55];
    for frame in &sent {
        octet::encode(frame, &mut bytes);
        bytes.push(0xfe);
    }
    assert_finds(&bytes, &sent);

    let upper_case = |row: &[u8]| {
        row.iter()
            .map(|byte| format!("{byte:02X} "))
            .collect::<String>()
            + "\n"
    };
    assert_finds(bytes.chunks(16).map(upper_case).collect::<String>(), &sent);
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

    // The third flag is the one that opens the second frame.
    let mut hit = bytes.clone();
    let mut flags = hit.iter_mut().filter(|byte| **byte == octet::FLAG);
    *flags.nth(2).unwrap() ^= 4;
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
    let mut framer = crate::octets::OctetFramer::default();
    let mut bytes = Vec::new();
    octet::encode(&frames(13, 1)[0], &mut bytes);
    let found = (0..)
        .zip(bytes)
        .find_map(|(place, byte)| framer.push(byte, -f64::from(place), -f64::from(place)));
    assert_eq!(found.unwrap().duration, Some(0.0));
}

#[test]
fn options_go_before_what_is_found() {
    let quiet = frames(6, 2);
    let busy = frames(7, 9);
    let levels = |frames: &[Frame]| sample_rows(&edges(frames), 8.0, |_, level| level.to_string());
    let left = levels(&quiet);
    let right = levels(&busy);
    let idle = std::iter::repeat(left.lines().last().unwrap());
    let pairs = left.lines().chain(idle).zip(right.lines());
    let rows: String = pairs
        .map(|(left, right)| format!("{left},{right}\n"))
        .collect();
    let file = format!("left,right\n{rows}");
    assert!(assert_finds(&file, &busy).remarks[1].contains("375 kbit/s is assumed"));

    let found = decode(&file, &Hints::new().channel("LEFT").time_unit(2e-6)).unwrap();
    assert_eq!(found.frames.len(), 2);
    assert!(found.remarks[0].contains("at 62."), "{:?}", found.remarks);

    let numbered = format!("1 Volt,2 Volt\n{rows}");
    assert_eq!(count_frames(numbered, &Hints::new().channel("1")), 2);

    assert_fails(&file, &Hints::new().time_unit(1e-15), "correct --time-unit");
    assert_fails(&file, &Hints::new().rate(1e6).time_unit(2e-6), "no frames");
    assert_fails(&file, &Hints::new().channel("9"), "channel 1 (\"right\")");
}
