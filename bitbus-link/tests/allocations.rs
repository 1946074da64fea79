//! Handling a frame allocates nothing. This is alone in its process, because it replaces the
//! allocator.

use bitbus_link::link::{MasterLink, StationLink};
use bitbus_link::{Address, Decoded, Frame, bitsync, octet};

/// A master that sends full frames, and a station that sends each one back.
struct Pair {
    master: MasterLink,
    station: StationLink,
    frames: Vec<Frame>,
    wire: Vec<u8>,
    delivered_to_master: usize,
}

impl Pair {
    fn turn(&mut self) {
        self.send_as_octets();
        self.answer_as_levels();
        self.master.set_window(7);
    }

    fn send_as_octets(&mut self) {
        let message = Frame::new(0, 0, &[0x7e; 253]).unwrap();
        while self.master.push(message.clone()) {}
        self.master.begin_turn(&mut self.frames);

        for frame in self.frames.drain(..) {
            self.wire.clear();
            octet::encode(&frame, &mut self.wire);
            let decoded = octet::Decoder::new().decode(&mut &self.wire[..]);
            let Some(Decoded::Frame(frame)) = decoded else {
                panic!("{decoded:?}")
            };
            if self.station.handle_frame(&frame).reset {
                self.station.set_window(7);
            } else {
                self.station.push(frame);
            }
        }
    }

    fn answer_as_levels(&mut self) {
        self.station.answer(&mut self.frames);
        for frame in self.frames.drain(..) {
            self.wire.clear();
            bitsync::Encoder::new().encode(&frame, &mut self.wire);
            bitsync::Decoder::new().decode(&self.wire, |decoded| {
                let Decoded::Frame(frame) = decoded else {
                    panic!("{decoded:?}")
                };
                if self.master.handle_frame(&frame).deliver {
                    self.delivered_to_master += 1;
                }
            });
        }
    }
}

#[test]
fn codecs_and_links_allocate_nothing_for_a_frame() {
    let address = Address::new(1).unwrap();
    let mut pair = Pair {
        master: MasterLink::new(address, 3),
        station: StationLink::new(address),
        frames: Vec::new(),
        wire: Vec::with_capacity(1024),
        delivered_to_master: 0,
    };
    // The buffers reach their size in the first turns.
    for _ in 0..5 {
        pair.turn();
    }

    let allocations = allocation_counter::measure(|| {
        for _ in 0..100 {
            pair.turn();
        }
    });
    assert_eq!(allocations.count_total, 0);
    assert!(pair.delivered_to_master > 700);
}
