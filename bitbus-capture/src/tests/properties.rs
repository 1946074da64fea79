//! Random frames, and random damage.

use super::*;
use fastrand::Rng;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(4149), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_frames_survive_an_odd_clock_jitter_and_coarse_sampling(seed: u64, clock in 0.98..1.02f64, each_bit in 8.0..12.0f64, start in -1.0..1.0f64, invert in 0..2usize) {
        let (sent, mut random) = (frames(seed, 8), Rng::with_seed(seed));
        let edges: Vec<f64> = edges(&sent, |_, _| {}).iter().map(|edge| edge * clock + 0.3 * (random.f64() - 0.5)).collect();
        assert_finds(sample_rows(&edges, each_bit, |sample, level| format!("{},{}", start + sample as f64 * BIT / each_bit, level ^ invert)), &sent);
    }

    #[test]
    fn no_damage_to_a_file_makes_it_panic(kind in 0..3usize, changes in proptest::collection::vec((any::<usize>(), any::<u8>()), 1..20)) {
        let sent = frames(10, 2);
        let edges = edges(&sent, |_, _| {});
        let vcd = "$timescale 1ns $end $var wire 1 ! a $end $enddefinitions $end\n".to_owned() + &edge_rows(&edges, |time, level| format!("#{:.0} {level}!", time * 1e9));
        let mut file = [edge_rows(&edges, |time, level| format!("{time:e},{level}")).into(), vcd.into(), pcap(&sent)][kind].clone();
        for (place, byte) in changes {
            let place = place % file.len();
            file[place] = byte;
        }
        for format in [None, Some(Format::Csv), Some(Format::Vcd), Some(Format::Sr), Some(Format::Pcapng), Some(Format::Hex)] {
            if let Ok(found) = decode(&file, &Hints { format, ..Hints::default() }) {
                prop_assert!(!found.frames.is_empty());
            }
        }
    }
}
