//! The octet encoding as a tokio codec. `bitbus-link` tests the encoding itself.

use bitbus_sdlc::line::OctetCodec;
use bitbus_sdlc::{Decoded, Frame, MAX_INFO};
use proptest::collection::vec;
use proptest::prelude::*;
use tokio_util::bytes::BytesMut;
use tokio_util::codec::{Decoder, Encoder};

/// A frame that is rich in the bytes which need escaping.
fn any_frame() -> impl Strategy<Value = Frame> {
    let byte = prop_oneof![any::<u8>(), Just(0xff), Just(0x7e), Just(0x7d), Just(0)];
    (1..=255u8, any::<u8>(), vec(byte, 0..=MAX_INFO))
        .prop_map(|(address, control, info)| Frame::new(address, control, &info).unwrap())
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn the_tokio_codec_round_trips(frames in vec(any_frame(), 1..4)) {
        let mut codec = OctetCodec::new();
        let mut buffer = BytesMut::new();
        for frame in &frames {
            codec.encode(frame.clone(), &mut buffer).unwrap();
        }

        for frame in frames {
            prop_assert_eq!(codec.decode(&mut buffer).unwrap(), Some(Decoded::Frame(frame)));
        }
        prop_assert_eq!(codec.decode(&mut buffer).unwrap(), None);
    }
}
