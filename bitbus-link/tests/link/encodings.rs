//! The octet and the bit-synchronous encoding.

use bitbus_link::{Damage, Decoded, Frame, FrameKind, MAX_INFO, bitsync, fcs, octet};
use proptest::collection::vec;
use proptest::prelude::*;

/// One to three frames that are rich in the bytes which need escaping or zero insertion.
fn frames() -> impl Strategy<Value = Vec<Frame>> {
    let byte = prop_oneof![any::<u8>(), Just(0xff), Just(0x7e), Just(0x7d), Just(0)];
    let frame = (1..=255u8, any::<u8>(), vec(byte, 0..=MAX_INFO))
        .prop_map(|(address, control, info)| Frame::new(address, control, &info).unwrap());
    vec(frame, 1..4)
}

fn good_frames(found: Vec<Decoded>) -> Vec<Frame> {
    let mut frames = Vec::new();
    for decoded in found {
        if let Decoded::Frame(frame) = decoded {
            frames.push(frame);
        }
    }
    frames
}

/// What is wrong with each finding: `None` for a good frame.
fn damages(found: &[Decoded]) -> Vec<Option<Damage>> {
    let damage = |decoded: &Decoded| match decoded {
        Decoded::Frame(_) => None,
        Decoded::Damaged(damaged) => Some(damaged.damage()),
    };
    found.iter().map(damage).collect()
}

/// Gives `wire` to a decoder `chunk_size` bytes at a time.
fn decode_octets(wire: &[u8], chunk_size: usize) -> Vec<Decoded> {
    let mut decoder = octet::Decoder::new();
    let mut found = Vec::new();
    for mut chunk in wire.chunks(chunk_size) {
        while let Some(decoded) = decoder.decode(&mut chunk) {
            found.push(decoded);
        }
    }
    found
}

/// Gives `wire` to a decoder `chunk_size` bytes at a time.
fn decode_levels(wire: &[u8], chunk_size: usize) -> Vec<Decoded> {
    let mut decoder = bitsync::Decoder::new();
    let mut found = Vec::new();
    for chunk in wire.chunks(chunk_size) {
        decoder.decode(chunk, |decoded| found.push(decoded));
    }
    found
}

fn encode_levels(frames: &[Frame]) -> Vec<u8> {
    let mut encoder = bitsync::Encoder::new();
    let mut levels = Vec::new();
    for frame in frames {
        encoder.encode(frame, &mut levels);
    }
    levels
}

/// The rules applied one bit at a time, as a check on the word-wise encoder.
fn levels_bit_by_bit(frame: &Frame) -> Vec<bool> {
    let bits_of = |byte: u8| (0..8).map(move |place| byte >> place & 1 == 1);
    let mut body = [&[frame.address(), frame.control()], frame.info()].concat();
    body.extend(fcs(&body).to_le_bytes());

    let mut bits = vec![false; 16];
    bits.extend(bits_of(0x7e));
    let mut ones = 0;
    for bit in body.into_iter().flat_map(bits_of) {
        bits.push(bit);
        ones = if bit { ones + 1 } else { 0 };
        if ones == 5 {
            bits.push(false);
            ones = 0;
        }
    }
    bits.extend(bits_of(0x7e));

    let mut level = true;
    let mut levels = Vec::new();
    for bit in bits {
        if !bit {
            level = !level;
        }
        levels.push(level);
    }
    levels
}

#[test]
fn fcs_matches_the_known_values() {
    assert_eq!(fcs(b"123456789").to_le_bytes(), [0x6e, 0x90]);
    assert_eq!(fcs(&[0x18, 0x31]).to_le_bytes(), [0x1c, 0x74]);
}

#[test]
fn every_control_byte_survives_parsing() {
    for control in 0..=255u8 {
        let ends_turn = control & 0x10 != 0;
        assert_eq!(FrameKind::of(control).control(ends_turn), control);
    }

    let kinds = [
        FrameKind::Disc,
        FrameKind::Snrm,
        FrameKind::Ua,
        FrameKind::Frmr,
        FrameKind::Rnr { nr: 1 },
    ];
    assert_eq!(
        kinds.map(|kind| kind.control(true)),
        [0x53, 0x93, 0x73, 0x97, 0x35]
    );
}

#[test]
fn any_escape_is_undone_and_turnaround_noise_is_ignored() {
    let wire = [
        0x00, 0xff, 0x7e, 0x7d, 0x38, 0x31, 0x1c, 0x74, 0x7e, 0xff, 0x00, 0x7e,
    ];
    assert_eq!(
        decode_octets(&wire, 1),
        [Decoded::Frame(Frame::new(0x18, 0x31, &[]).unwrap())]
    );
}

#[test]
fn half_a_frame_is_reported_and_the_next_is_read() {
    let wire = [
        0x7e, 0x1b, 0x10, 0x07, 0x7d, 0x7e, 0x18, 0x31, 0x1c, 0x74, 0x7e,
    ];
    let found = decode_octets(&wire, 64);
    assert_eq!(damages(&found), [Some(Damage::Broken), None]);
}

#[test]
fn an_endless_frame_is_refused_by_both_decoders() {
    let endless = [&[0x7e], &[0x55; 100_000][..]].concat();
    let found = decode_octets(&endless, 4096);
    assert_eq!(damages(&found)[0], Some(Damage::TooLong));

    let mut levels = encode_levels(&[Frame::new(1, 1, &[]).unwrap()]);
    levels.extend([0x33; 100_000]);
    let found = decode_levels(&levels, 4096);
    assert_eq!(damages(&found), [None, Some(Damage::TooLong)]);
}

#[test]
fn a_frame_near_the_longest_is_judged_alike_however_it_is_cut_up() {
    let short_frame = encode_levels(&[Frame::new(1, 1, &[]).unwrap()]);
    let sync_and_flag = &short_frame[..3];
    for length in 245..275 {
        let levels = [sync_and_flag, &vec![0x33; length], &short_frame].concat();
        let byte_by_byte = decode_levels(&levels, 1);
        for chunk_size in 2..16 {
            assert_eq!(decode_levels(&levels, chunk_size), byte_by_byte);
        }
    }
}

#[test]
fn seven_ones_abort_a_frame() {
    let mut levels = encode_levels(&[Frame::new(1, 0x10, &[0x11; 20]).unwrap()]);
    levels[12..14].fill(0xff);
    let found = decode_levels(&levels, 64);
    assert_eq!(damages(&found), [Some(Damage::Broken)]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn octet_frames_are_found_after_any_garbage(
        frames in frames(),
        garbage in vec(any::<u8>(), 0..600),
        chunk_size in 1..300usize,
    ) {
        let mut wire = garbage;
        for frame in &frames {
            octet::encode(frame, &mut wire);
        }
        prop_assert!(good_frames(decode_octets(&wire, chunk_size)).ends_with(&frames));
    }

    #[test]
    fn synchronous_frames_are_found_after_any_garbage_in_either_polarity(
        frames in frames(),
        garbage in vec(any::<u8>(), 0..600),
        chunk_size in 1..300usize,
        invert: bool,
    ) {
        let mut wire = [garbage, encode_levels(&frames)].concat();
        if invert {
            for byte in &mut wire {
                *byte = !*byte;
            }
        }
        prop_assert!(good_frames(decode_levels(&wire, chunk_size)).ends_with(&frames));
    }

    #[test]
    fn clean_synchronous_frames_yield_nothing_else(frames in frames()) {
        let wire = encode_levels(&frames);
        let expected: Vec<_> = frames.into_iter().map(Decoded::Frame).collect();
        prop_assert_eq!(decode_levels(&wire, 999), expected);
    }

    #[test]
    fn the_word_wise_encoder_follows_the_rules(frames in frames()) {
        let mut wire = Vec::new();
        let count = bitsync::Encoder::new().encode(&frames[0], &mut wire);
        let levels: Vec<bool> = (0..count).map(|bit| wire[bit / 8] >> (bit % 8) & 1 == 1).collect();
        prop_assert_eq!(levels, levels_bit_by_bit(&frames[0]));
    }
}
