use super::Input;
use bitbus::Address;
use bitbus::wire::Frame;
use bitbus::wire::link::{MasterLink, StationLink};
use std::collections::VecDeque;

/// Loses and delays frames and restarts either end. No order may arrive twice or out of order.
/// Once a frame is forged that promise is void, but nothing may panic.
pub fn links(data: &[u8]) {
    let (mut input, address) = (Input(data), Address::new(27).unwrap());
    let window = input.byte() % 8;
    let (mut master, mut station) = (MasterLink::new(address, 4), StationLink::new(address));
    let (mut down, mut up, mut frames) = (VecDeque::new(), VecDeque::new(), Vec::new());
    let (mut sent, mut arrived, mut in_turn, mut forged) = (0u32, 0u32, false, false);
    while !input.0.is_empty() {
        if !std::mem::replace(&mut in_turn, true) {
            while master.push(Frame::new(0, 0, &(sent + 1).to_le_bytes()).unwrap()) {
                sent += 1;
            }
            master.begin_turn(&mut frames);
            assert!(
                (1..=7).contains(&frames.len())
                    && frames.iter().position(Frame::ends_turn) == Some(frames.len() - 1)
            );
            down.extend(frames.drain(..));
        }
        match input.byte() {
            0..100 => {
                let Some(frame) = down.pop_front() else {
                    continue;
                };
                let heard = station.handle_frame(&frame);
                if heard.reset {
                    station.set_window(window);
                } else if heard.deliver && !forged {
                    let number = u32::from_le_bytes(frame.info().try_into().unwrap());
                    assert!(std::mem::replace(&mut arrived, number) < number);
                    station.push(frame.clone());
                }
                station.answer(&mut frames);
                assert!(
                    frames.is_empty() || frame.ends_turn(),
                    "the station spoke unpolled"
                );
                up.extend(frames.drain(..));
            }
            100..200 => {
                let Some(frame) = up.pop_front() else {
                    continue;
                };
                let answer = master.handle_frame(&frame);
                in_turn = !answer.turn_over;
                if answer.change.is_some() {
                    master.set_window(window);
                }
            }
            200..215 => drop(down.pop_front()),
            215..230 => drop(up.pop_front()),
            230..245 => in_turn = (master.handle_timeout(), false).1,
            245..248 => station.close(),
            248..251 => (master, in_turn) = (MasterLink::new(address, 4), false),
            251..254 => station.set_busy(input.byte() < 100),
            side => {
                forged = true;
                if side == 254 { &mut down } else { &mut up }
                    .push_back(Frame::new(27, input.byte(), &[]).unwrap());
            }
        }
    }
}
