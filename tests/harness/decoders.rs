use bitbus::wire::{Decoded, Frame, MAX_INFO, bitsync, describe_frame, octet};

fn frame_from(data: &[u8]) -> Frame {
    let frame = Frame::new(27, data.len() as u8, &data[..data.len().min(MAX_INFO)]).unwrap();
    assert!(!describe_frame(&frame).contains(char::is_control));
    frame
}

/// However garbage is cut up, it decodes alike, and the frame after it is found.
fn check(
    data: &[u8],
    encode: impl Fn(&Frame, &mut Vec<u8>),
    decode: impl Fn(std::slice::Chunks<'_, u8>) -> Vec<Decoded>,
) {
    let (frame, mut wire) = (frame_from(data), data.to_vec());
    encode(&frame, &mut wire);
    let whole = decode(wire.chunks(wire.len()));
    assert_eq!(whole, decode(wire.chunks(1 + usize::from(wire[0] % 16))));
    assert_eq!(whole.last(), Some(&Decoded::Frame(frame)));
}

pub fn octet_decoder(data: &[u8]) {
    check(data, octet::encode, |pieces| {
        let (mut decoder, mut found) = (octet::Decoder::new(), Vec::new());
        pieces
            .for_each(|mut piece| found.extend(std::iter::from_fn(|| decoder.decode(&mut piece))));
        found
    });
}

pub fn synchronous_decoder(data: &[u8]) {
    let encode = |frame: &Frame, wire: &mut Vec<u8>| {
        bitsync::Encoder::new().encode(frame, wire);
    };
    check(data, encode, |pieces| {
        let (mut decoder, mut found) = (bitsync::Decoder::new(), Vec::new());
        pieces.for_each(|piece| decoder.decode(piece, |decoded| found.push(decoded)));
        found
    });
}
