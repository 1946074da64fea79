//! Alone in its process, because it replaces the allocator.

use bitbus_link::link::{MasterLink, StationLink};
use bitbus_link::{Address, Decoded, Frame, bitsync, octet};

#[test]
fn codecs_and_links_allocate_nothing_for_a_frame() {
    let (address, message) = (
        Address::new(1).unwrap(),
        Frame::new(0, 0, &[0x7e; 253]).unwrap(),
    );
    let (mut master, mut station) = (MasterLink::new(address, 3), StationLink::new(address));
    let (mut frames, mut wire, mut delivered) = (Vec::new(), Vec::with_capacity(1024), 0);
    let mut turn = || {
        while master.push(message.clone()) {}
        master.begin_turn(&mut frames);
        for frame in frames.drain(..) {
            wire.clear();
            octet::encode(&frame, &mut wire);
            let Some(Decoded::Frame(frame)) = octet::Decoder::new().decode(&mut &wire[..]) else {
                panic!()
            };
            let heard = station.handle_frame(&frame);
            if heard.reset {
                station.set_window(7);
            } else {
                station.push(frame);
            }
        }
        station.answer(&mut frames);
        for frame in frames.drain(..) {
            wire.clear();
            bitsync::Encoder::new().encode(&frame, &mut wire);
            bitsync::Decoder::new().decode(&wire, |decoded| {
                let Decoded::Frame(frame) = decoded else {
                    panic!()
                };
                delivered += usize::from(master.handle_frame(&frame).deliver);
            });
        }
        master.set_window(7);
    };
    // The buffers reach their size in the first turns.
    (0..5).for_each(|_| turn());
    assert_eq!(
        allocation_counter::measure(|| (0..100).for_each(|_| turn())).count_total,
        0
    );
    assert!(delivered > 700);
}
