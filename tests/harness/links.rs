//! Both link machines, on a line that the input controls.

use super::Input;
use bitbus::Address;
use bitbus::wire::Frame;
use bitbus::wire::link::{MasterLink, StationLink};
use std::collections::VecDeque;

const STATION: u8 = 27;
const RETRIES: u8 = 4;

/// Loses and delays frames and restarts either end. No order may arrive twice or out of order.
/// Once a frame is forged that promise is void, but nothing may panic.
pub fn links(data: &[u8]) {
    let mut input = Input(data);
    let mut ends = Ends::new(input.byte() % 8);

    while !input.is_empty() {
        if !ends.is_in_turn {
            ends.begin_turn();
        }

        // Each byte is one event. The width of its range is how likely that is.
        match input.byte() {
            0..100 => ends.deliver_to_station(),
            100..200 => ends.deliver_to_master(),
            200..215 => drop(ends.to_station.pop_front()),
            215..230 => drop(ends.to_master.pop_front()),
            230..245 => {
                let _change = ends.master.handle_timeout();
                ends.is_in_turn = false;
            }
            245..248 => ends.station.close(),
            248..251 => {
                ends.master = MasterLink::new(address(), RETRIES);
                ends.is_in_turn = false;
            }
            251..254 => ends.station.set_busy(input.byte() < 100),
            254 => {
                let frame = ends.forge(input.byte());
                ends.to_station.push_back(frame);
            }
            255 => {
                let frame = ends.forge(input.byte());
                ends.to_master.push_back(frame);
            }
        }
    }
}

fn address() -> Address {
    Address::new(STATION).unwrap()
}

struct Ends {
    master: MasterLink,
    station: StationLink,
    window: u8,
    /// The frames that are on their way.
    to_station: VecDeque<Frame>,
    to_master: VecDeque<Frame>,
    is_in_turn: bool,
    /// Each order holds its number, from 1 up.
    last_sent: u32,
    last_arrived: u32,
    has_forged: bool,
}

impl Ends {
    fn new(window: u8) -> Self {
        Self {
            master: MasterLink::new(address(), RETRIES),
            station: StationLink::new(address()),
            window,
            to_station: VecDeque::new(),
            to_master: VecDeque::new(),
            is_in_turn: false,
            last_sent: 0,
            last_arrived: 0,
            has_forged: false,
        }
    }

    /// Gives the master as many orders as it takes, and puts its turn on the line.
    fn begin_turn(&mut self) {
        self.is_in_turn = true;
        loop {
            let number = self.last_sent + 1;
            let is_taken = self
                .master
                .push(Frame::new(0, 0, &number.to_le_bytes()).unwrap());
            if !is_taken {
                break;
            }
            self.last_sent = number;
        }

        let mut frames = Vec::new();
        self.master.begin_turn(&mut frames);
        assert!((1..=7).contains(&frames.len()));
        assert_eq!(
            frames.iter().position(Frame::ends_turn),
            Some(frames.len() - 1)
        );
        self.to_station.extend(frames);
    }

    fn deliver_to_station(&mut self) {
        let Some(frame) = self.to_station.pop_front() else {
            return;
        };

        let heard = self.station.handle_frame(&frame);
        if heard.reset {
            self.station.set_window(self.window);
        } else if heard.deliver && !self.has_forged {
            let number = u32::from_le_bytes(frame.info().try_into().unwrap());
            assert!(self.last_arrived < number);
            self.last_arrived = number;
            self.station.push(frame.clone());
        }

        let mut answer = Vec::new();
        self.station.answer(&mut answer);
        assert!(
            answer.is_empty() || frame.ends_turn(),
            "the station spoke unpolled"
        );
        self.to_master.extend(answer);
    }

    fn deliver_to_master(&mut self) {
        let Some(frame) = self.to_master.pop_front() else {
            return;
        };

        let answer = self.master.handle_frame(&frame);
        self.is_in_turn = !answer.turn_over;
        if answer.change.is_some() {
            self.master.set_window(self.window);
        }
    }

    fn forge(&mut self, control: u8) -> Frame {
        self.has_forged = true;
        Frame::new(STATION, control, &[]).unwrap()
    }
}
