//! Random frames, and random damage.

use super::*;
use fastrand::Rng;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(4149),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Two frames as a table, as VCD and as pcap.
fn undamaged_files() -> [Vec<u8>; 3] {
    let sent = frames(10, 2);
    let edges = edges(&sent);
    let table = edge_rows(&edges, |time, level| format!("{time:e},{level}"));
    let header = "$timescale 1ns $end $var wire 1 ! a $end $enddefinitions $end\n";
    let changes = edge_rows(&edges, |time, level| format!("#{:.0} {level}!", time * 1e9));
    [
        table.into(),
        format!("{header}{changes}").into(),
        pcap(&sent),
    ]
}

const FORMATS: [Option<Format>; 6] = [
    None,
    Some(Format::Csv),
    Some(Format::Vcd),
    Some(Format::Sr),
    Some(Format::Pcapng),
    Some(Format::Hex),
];

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_frames_survive_an_odd_clock_jitter_and_coarse_sampling(
        seed: u64,
        clock in 0.98..1.02f64,
        samples_per_bit in 8.0..12.0f64,
        start in -1.0..1.0f64,
        invert in 0..2usize,
    ) {
        let sent = frames(seed, 8);
        let mut random = Rng::with_seed(seed);
        let mut edges = edges(&sent);
        for edge in &mut edges {
            let jitter = 0.3 * (random.f64() - 0.5);
            *edge = *edge * clock + jitter;
        }
        let table = sample_rows(&edges, samples_per_bit, |sample, level| {
            let time = start + sample as f64 * BIT / samples_per_bit;
            format!("{time},{}", level ^ invert)
        });
        assert_finds(table, &sent);
    }

    #[test]
    fn no_damage_to_a_file_makes_it_panic(
        kind in 0..3usize,
        changes in vec((any::<usize>(), any::<u8>()), 1..20),
    ) {
        let mut file = undamaged_files()[kind].clone();
        for (place, byte) in changes {
            let place = place % file.len();
            file[place] = byte;
        }
        for format in FORMATS {
            let hints = Hints { format, ..Hints::default() };
            if let Ok(found) = decode(&file, &hints) {
                prop_assert!(!found.frames.is_empty());
            }
        }
    }
}
