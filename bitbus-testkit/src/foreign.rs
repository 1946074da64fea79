//! A master and a station written straight from the wire contract, sharing no logic with ours.
//!
//! They use none of the library's constants either, so that a wrong one there fails a test here.

use bitbus::line::{Line, LineEvent};
use bitbus::sim::{SimBus, SimPort};
use bitbus::wire::Frame;
use std::sync::{Arc, Mutex};

// Control bytes, each with the poll or final bit set. The last three still lack their numbers.
const DISC: u8 = 0x53;
const SNRM: u8 = 0x93;
const UA: u8 = 0x73;
const FRMR: u8 = 0x97;
const INFORMATION: u8 = 0x10;
const RR: u8 = 0x11;
const RNR: u8 = 0x15;

/// A message's header: its length, flags, address, tasks, and the command or response.
const HEADER_BYTES: usize = 5;
/// The length in a header counts two more bytes, which are not sent.
const UNSENT_BYTES: usize = 2;
const REPLY_FLAG: u8 = 0x80;
/// The flags of an order to one of the nine functions.
const FUNCTION_FLAGS: u8 = 0x60;

fn is_information(control: u8) -> bool {
    control & 1 == 0
}

/// N(S): the number of an information frame.
fn send_number(control: u8) -> u8 {
    (control >> 1) & 7
}

/// N(R): the number of the frame that the sender expects next.
fn receive_number(control: u8) -> u8 {
    control >> 5
}

fn message(flags: u8, address: u8, tasks: u8, code: u8, data: &[u8]) -> Vec<u8> {
    let length = UNSENT_BYTES + HEADER_BYTES + data.len();
    let mut message = vec![length as u8, flags, address, tasks, code];
    message.extend_from_slice(data);
    message
}

/// A master that a test drives frame by frame. It panics at any answer that breaks the contract.
pub struct RawMaster {
    /// Its place on the bus, for frames that expect no answer.
    pub port: SimPort,
    address: u8,
    /// The information frames in each direction, modulo 8.
    sent: u8,
    received: u8,
}

impl RawMaster {
    /// Sets up a link to the station at `address`.
    pub async fn connect(bus: &SimBus, address: u8) -> Self {
        let mut master = Self {
            port: bus.port(),
            address,
            sent: 0,
            received: 0,
        };
        for control in [DISC, SNRM] {
            let answer = master.turn(control, &[]).await;
            assert_eq!(answer.control(), UA);
        }
        master
    }

    /// Sends one frame, and returns the answer.
    pub async fn turn(&mut self, control: u8, info: &[u8]) -> Frame {
        let frame = Frame::new(self.address, control, info).unwrap();
        self.port.send(&[frame]).await;
        match tokio::time::timeout(super::ms(500), self.port.receive()).await {
            Ok(LineEvent::Frame(frame)) => frame,
            other => panic!("no answer: {other:?}"),
        }
    }

    /// Sends the next information frame. Returns the reply, or nothing if it was only acknowledged.
    pub async fn send(&mut self, info: &[u8]) -> Vec<u8> {
        let control = self.received << 5 | INFORMATION | self.sent << 1;
        let answer = self.turn(control, info).await;

        self.sent = (self.sent + 1) % 8;
        assert_eq!(receive_number(answer.control()), self.sent);
        if is_information(answer.control()) {
            self.received = (self.received + 1) % 8;
        }
        answer.info().to_vec()
    }

    /// Sends an order, and returns its reply's response byte and data.
    pub async fn order(&mut self, flags: u8, task: u8, command: u8, data: &[u8]) -> (u8, Vec<u8>) {
        let order = message(flags, self.address, task, command, data);
        let reply = self.send(&order).await;

        let length = (UNSENT_BYTES + reply.len()) as u8;
        assert_eq!(reply[..4], [length, flags | REPLY_FLAG, self.address, task]);
        (reply[4], reply[HEADER_BYTES..].to_vec())
    }

    /// Sends an order to one of the nine functions, which must succeed. Returns the reply's data.
    pub async fn function(&mut self, task: u8, command: u8, data: &[u8]) -> Vec<u8> {
        let (response, data) = self.order(FUNCTION_FLAGS, task, command, data).await;
        assert_eq!(response, 0);
        data
    }
}

/// How a [`foreign_station`] behaves, and what has happened to it. A test may change it at any time.
#[derive(Default)]
pub struct Quirks {
    /// With no link it does not answer, where it would otherwise say FRMR.
    pub silent_when_disconnected: bool,
    /// Polls that are answered RR before each reply.
    pub slow_polls: u32,
    /// Orders that are met with RNR.
    pub busy_turns: u32,
    /// An order to task 10 gets no reply, where it would otherwise be refused.
    pub ignores_task_10: bool,
    /// The nine functions give no reply until the next reset.
    pub extension_dead: bool,
    /// Orders are acknowledged, and never get a reply.
    pub mute: bool,
    /// A reset is so quick that the order itself draws FRMR.
    pub resets_at_once: bool,
    /// It refuses a reset.
    pub locked: bool,
    /// Replies carry the wrong number.
    pub misnumbers: bool,
    /// Whether it has a link.
    pub connected: bool,
    /// How often it has been reset.
    pub resets: u32,
}

/// Starts a station with a 32-byte buffer that knows RAC, polls and short echo commands.
pub fn foreign_station(bus: &SimBus, address: u8, quirks: Quirks) -> Arc<Mutex<Quirks>> {
    let mut port = bus.port();
    let shared = Arc::new(Mutex::new(quirks));
    let quirks = shared.clone();

    tokio::spawn(async move {
        let mut station = ForeignStation::default();
        loop {
            let LineEvent::Frame(frame) = port.receive().await else {
                continue;
            };
            if frame.address() != address {
                continue;
            }

            let answer = station.answer(&frame, &mut quirks.lock().unwrap());
            if let Some(answer) = answer {
                port.send(&[answer]).await;
            }
        }
    });
    shared
}

// The orders that it knows: tasks, RAC's commands, and response bytes.
const TASK_RAC: u8 = 0;
const RAC_RESET: u8 = 0x00;
const RAC_NODE_INFORMATION: u8 = 0x0f;
const DONE: u8 = 0x00;
const NO_SUCH_TASK: u8 = 0x80;
const PROTECTED: u8 = 0x95;
const BUFFER_BYTES: usize = 32;

#[derive(Default)]
struct ForeignStation {
    send_number: u8,
    receive_number: u8,
    /// The reply to the last order, until the master has acknowledged it.
    reply: Option<Vec<u8>>,
    polls_until_reply: u32,
    /// The last command, which it gives back as its own reply.
    command: Vec<u8>,
}

impl ForeignStation {
    fn answer(&mut self, frame: &Frame, quirks: &mut Quirks) -> Option<Frame> {
        let answer =
            |control, info: &[u8]| Some(Frame::new(frame.address(), control, info).unwrap());
        let control = frame.control();

        if control == DISC || control == SNRM {
            quirks.connected = control == SNRM;
            self.send_number = 0;
            self.receive_number = 0;
            self.reply = None;
            return answer(UA, &[]);
        }
        if !quirks.connected {
            if quirks.silent_when_disconnected {
                return None;
            }
            return answer(FRMR, &[]);
        }

        let is_reply_acknowledged = receive_number(control) != self.send_number;
        if is_reply_acknowledged {
            self.send_number = receive_number(control);
            self.reply = None;
        }
        if quirks.busy_turns > 0 {
            quirks.busy_turns -= 1;
            return answer(self.receive_number << 5 | RNR, &[]);
        }

        if is_information(control) && send_number(control) == self.receive_number {
            self.take_order(frame.info(), quirks);
            // Only a reset ends the link.
            if !quirks.connected {
                return if quirks.resets_at_once {
                    answer(FRMR, &[])
                } else {
                    None
                };
            }
        }

        if let Some(reply) = &self.reply
            && self.polls_until_reply == 0
        {
            let number = if quirks.misnumbers {
                self.send_number ^ 4
            } else {
                self.send_number
            };
            return answer(self.receive_number << 5 | INFORMATION | number << 1, reply);
        }
        self.polls_until_reply = self.polls_until_reply.saturating_sub(1);
        answer(self.receive_number << 5 | RR, &[])
    }

    fn take_order(&mut self, order: &[u8], quirks: &mut Quirks) {
        assert!(UNSENT_BYTES + order.len() <= BUFFER_BYTES);
        assert!(self.reply.is_none());
        self.receive_number = (self.receive_number + 1) % 8;
        self.polls_until_reply = quirks.slow_polls;

        let (header, data) = order.split_first_chunk::<HEADER_BYTES>().unwrap();
        let [_length, flags, address, tasks, command] = *header;
        let reply = |response, data: &[u8]| {
            Some(message(flags | REPLY_FLAG, address, tasks, response, data))
        };

        self.reply = match (tasks & 0x0f, command) {
            (TASK_RAC, RAC_RESET) if quirks.locked => reply(PROTECTED, &[]),
            (TASK_RAC, RAC_RESET) => {
                quirks.connected = false;
                quirks.extension_dead = false;
                quirks.resets += 1;
                None
            }
            _ if quirks.mute => None,
            (TASK_RAC, RAC_NODE_INFORMATION) => reply(DONE, b"OLD04421\x00\x20"),
            (10, _) if quirks.ignores_task_10 => None,
            (1..=9, _) if quirks.extension_dead => None,
            // A command is delivered.
            (2, _) => {
                self.command = data[2..].to_vec();
                reply(DONE, &[0, 0, 9, 0])
            }
            // Its reply is fetched, which is the command itself.
            (3, _) => {
                let mut data = vec![0, 0, 0, 0, self.command.len() as u8, 0];
                data.extend_from_slice(&self.command);
                reply(DONE, &data)
            }
            // It has no request for the master.
            (4, _) => reply(DONE, &[1, 0]),
            (11, _) => None,
            _ => reply(NO_SUCH_TASK, &[]),
        };
    }
}
