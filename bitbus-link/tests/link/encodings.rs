use bitbus_link::{Damage, Decoded, Frame, FrameKind, MAX_INFO, bitsync, fcs, octet};
use proptest::collection::vec;
use proptest::prelude::*;

fn frames() -> impl Strategy<Value = Vec<Frame>> {
    let byte = prop_oneof![any::<u8>(), Just(0xff), Just(0x7e), Just(0x7d), Just(0)];
    let frame = (1..=255u8, any::<u8>(), vec(byte, 0..=MAX_INFO))
        .prop_map(|(a, c, info)| Frame::new(a, c, &info).unwrap());
    vec(frame, 1..4)
}

fn good(decoded: Vec<Decoded>) -> Vec<Frame> {
    decoded
        .into_iter()
        .filter_map(|item| {
            if let Decoded::Frame(frame) = item {
                Some(frame)
            } else {
                None
            }
        })
        .collect()
}

fn decode_octets(wire: &[u8], piece: usize) -> Vec<Decoded> {
    let mut decoder = octet::Decoder::new();
    wire.chunks(piece)
        .flat_map(|mut part| std::iter::from_fn(|| decoder.decode(&mut part)).collect::<Vec<_>>())
        .collect()
}

fn decode_levels(wire: &[u8], piece: usize) -> Vec<Decoded> {
    let (mut decoder, mut found) = (bitsync::Decoder::new(), Vec::new());
    wire.chunks(piece)
        .for_each(|part| decoder.decode(part, |item| found.push(item)));
    found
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
    bits.iter()
        .map(|bit| {
            level ^= !bit;
            level
        })
        .collect()
}

#[test]
fn fcs_matches_the_known_values() {
    assert_eq!(fcs(b"123456789").to_le_bytes(), [0x6e, 0x90]);
    assert_eq!(fcs(&[0x18, 0x31]).to_le_bytes(), [0x1c, 0x74]);
}

#[test]
fn every_control_byte_survives_parsing() {
    for control in 0..=255u8 {
        assert_eq!(FrameKind::of(control).control(control & 0x10 != 0), control);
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
    let found = decode_octets(
        &[
            0x7e, 0x1b, 0x10, 0x07, 0x7d, 0x7e, 0x18, 0x31, 0x1c, 0x74, 0x7e,
        ],
        64,
    );
    assert!(
        matches!(&found[..], [Decoded::Damaged(half), Decoded::Frame(_)] if half.damage() == Damage::Broken)
    );
}

#[test]
fn an_endless_frame_is_refused_by_both_decoders() {
    let endless = [&[0x7e], &[0x55; 100_000][..]].concat();
    assert!(
        matches!(&decode_octets(&endless, 4096)[0], Decoded::Damaged(d) if d.damage() == Damage::TooLong)
    );

    let mut levels = Vec::new();
    bitsync::Encoder::new().encode(&Frame::new(1, 1, &[]).unwrap(), &mut levels);
    levels.extend([0x33; 100_000]);
    let found = decode_levels(&levels, 4096);
    assert!(
        matches!(&found[..], [Decoded::Frame(_), Decoded::Damaged(d)] if d.damage() == Damage::TooLong)
    );
}

#[test]
fn a_frame_near_the_longest_is_judged_alike_however_it_is_cut_up() {
    let mut flagged = Vec::new();
    bitsync::Encoder::new().encode(&Frame::new(1, 1, &[]).unwrap(), &mut flagged);
    for length in 245..275 {
        let levels = [&flagged[..3], &vec![0x33; length], &flagged].concat();
        (2..16)
            .for_each(|piece| assert_eq!(decode_levels(&levels, piece), decode_levels(&levels, 1)));
    }
}

#[test]
fn seven_ones_abort_a_frame() {
    let mut levels = Vec::new();
    bitsync::Encoder::new().encode(&Frame::new(1, 0x10, &[0x11; 20]).unwrap(), &mut levels);
    levels[12..14].fill(0xff);
    assert!(
        matches!(&decode_levels(&levels, 64)[..], [Decoded::Damaged(d)] if d.damage() == Damage::Broken)
    );
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn octet_frames_are_found_after_any_garbage(frames in frames(), mut wire in vec(any::<u8>(), 0..600), piece in 1..300usize) {
        frames.iter().for_each(|frame| octet::encode(frame, &mut wire));
        prop_assert!(good(decode_octets(&wire, piece)).ends_with(&frames));
    }

    #[test]
    fn synchronous_frames_are_found_after_any_garbage_in_either_polarity(
        frames in frames(), mut wire in vec(any::<u8>(), 0..600), piece in 1..300usize, invert: bool,
    ) {
        let mut encoder = bitsync::Encoder::new();
        frames.iter().for_each(|frame| { encoder.encode(frame, &mut wire); });
        wire.iter_mut().for_each(|byte| *byte ^= if invert { 0xff } else { 0 });
        prop_assert!(good(decode_levels(&wire, piece)).ends_with(&frames));
    }

    #[test]
    fn clean_synchronous_frames_yield_nothing_else(frames in frames()) {
        let (mut encoder, mut wire) = (bitsync::Encoder::new(), Vec::new());
        frames.iter().for_each(|frame| { encoder.encode(frame, &mut wire); });
        prop_assert_eq!(decode_levels(&wire, 999), frames.into_iter().map(Decoded::Frame).collect::<Vec<_>>());
    }

    #[test]
    fn the_word_wise_encoder_follows_the_rules(frames in frames()) {
        let mut wire = Vec::new();
        let count = bitsync::Encoder::new().encode(&frames[0], &mut wire);
        let levels: Vec<bool> = (0..count).map(|bit| wire[bit / 8] >> (bit % 8) & 1 == 1).collect();
        prop_assert_eq!(levels, levels_bit_by_bit(&frames[0]));
    }
}
