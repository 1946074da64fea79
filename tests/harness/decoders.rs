//! Garbage for the decoders of both encodings.

use bitbus::wire::{Decoded, Frame, MAX_INFO, bitsync, describe_frame, octet};

fn frame_from(data: &[u8]) -> Frame {
    let info = &data[..data.len().min(MAX_INFO)];
    let frame = Frame::new(27, data.len() as u8, info).unwrap();
    assert!(!describe_frame(&frame).contains(char::is_control));
    frame
}

/// However garbage is cut up, it decodes alike, and the frame after it is found.
fn check(
    data: &[u8],
    encode: impl Fn(&Frame, &mut Vec<u8>),
    decode: impl Fn(std::slice::Chunks<'_, u8>) -> Vec<Decoded>,
) {
    let frame = frame_from(data);
    let mut wire = data.to_vec();
    encode(&frame, &mut wire);

    let whole = decode(wire.chunks(wire.len()));
    let piece_size = 1 + usize::from(wire[0] % 16);
    assert_eq!(whole, decode(wire.chunks(piece_size)));
    assert_eq!(whole.last(), Some(&Decoded::Frame(frame)));
}

pub fn octet_decoder(data: &[u8]) {
    check(data, octet::encode, |pieces| {
        let mut decoder = octet::Decoder::new();
        let mut found = Vec::new();
        for mut piece in pieces {
            while let Some(decoded) = decoder.decode(&mut piece) {
                found.push(decoded);
            }
        }
        found
    });
}

pub fn synchronous_decoder(data: &[u8]) {
    let encode = |frame: &Frame, wire: &mut Vec<u8>| {
        bitsync::Encoder::new().encode(frame, wire);
    };
    check(data, encode, |pieces| {
        let mut decoder = bitsync::Decoder::new();
        let mut found = Vec::new();
        for piece in pieces {
            decoder.decode(piece, |decoded| found.push(decoded));
        }
        found
    });
}
