//! A master and a station written straight from the wire contract, sharing no logic with ours.

use bitbus::line::{Line, LineEvent};
use bitbus::sim::{SimBus, SimPort};
use bitbus::wire::Frame;
use std::sync::{Arc, Mutex};

pub struct RawMaster {
    pub port: SimPort,
    address: u8,
    sent: u8,
    received: u8,
}

impl RawMaster {
    pub async fn connect(bus: &SimBus, address: u8) -> Self {
        let mut master = Self {
            port: bus.port(),
            address,
            sent: 0,
            received: 0,
        };
        for control in [0x53, 0x93] {
            assert_eq!(master.turn(control, &[]).await.control(), 0x73);
        }
        master
    }

    pub async fn turn(&mut self, control: u8, info: &[u8]) -> Frame {
        self.port
            .send(&[Frame::new(self.address, control, info).unwrap()])
            .await;
        match tokio::time::timeout(super::ms(500), self.port.receive()).await {
            Ok(LineEvent::Frame(frame)) => frame,
            other => panic!("no answer: {other:?}"),
        }
    }

    /// Returns the reply's information, or nothing if the order was only acknowledged.
    pub async fn send(&mut self, info: &[u8]) -> Vec<u8> {
        let answer = self
            .turn(self.received << 5 | 0x10 | self.sent << 1, info)
            .await;
        self.sent = (self.sent + 1) % 8;
        assert_eq!(answer.control() >> 5, self.sent);
        if answer.control() & 1 == 0 {
            self.received = (self.received + 1) % 8;
        }
        answer.info().to_vec()
    }

    /// Returns the response byte and the data.
    pub async fn order(&mut self, flags: u8, task: u8, command: u8, data: &[u8]) -> (u8, Vec<u8>) {
        let reply = self
            .send(
                &[
                    &[7 + data.len() as u8, flags, self.address, task, command],
                    data,
                ]
                .concat(),
            )
            .await;
        assert_eq!(
            reply[..4],
            [reply.len() as u8 + 2, flags | 0x80, self.address, task]
        );
        (reply[4], reply[5..].to_vec())
    }

    pub async fn function(&mut self, task: u8, command: u8, data: &[u8]) -> Vec<u8> {
        let (response, data) = self.order(0x60, task, command, data).await;
        assert_eq!(response, 0);
        data
    }
}

#[derive(Default)]
pub struct Quirks {
    pub silent_when_disconnected: bool,
    /// Polls that are answered RR before each reply.
    pub slow_polls: u32,
    /// Orders that are met with RNR.
    pub busy_turns: u32,
    pub ignores_task_10: bool,
    pub extension_dead: bool,
    /// Orders are acknowledged, and never get a reply.
    pub mute: bool,
    /// A reset is so quick that the order itself draws FRMR.
    pub resets_at_once: bool,
    pub locked: bool,
    /// Replies carry the wrong number.
    pub misnumbers: bool,
    pub connected: bool,
    pub resets: u32,
}

/// A station with a 32-byte buffer that knows RAC, polls and short echo commands.
pub fn foreign_station(bus: &SimBus, address: u8, quirks: Quirks) -> Arc<Mutex<Quirks>> {
    let (mut port, shared) = (bus.port(), Arc::new(Mutex::new(quirks)));
    let quirks = shared.clone();
    tokio::spawn(async move {
        let (mut ns, mut nr, mut wait, mut reply, mut command) =
            (0u8, 0u8, 0, None::<Vec<u8>>, Vec::new());
        loop {
            let LineEvent::Frame(frame) = port.receive().await else {
                continue;
            };
            if frame.address() != address {
                continue;
            }
            let answer = (|| {
                let (mut quirks, control) = (quirks.lock().unwrap(), frame.control());
                if control == 0x53 || control == 0x93 {
                    (quirks.connected, ns, nr, reply) = (control == 0x93, 0, 0, None);
                    return Some((0x73, Vec::new()));
                } else if !quirks.connected {
                    return (!quirks.silent_when_disconnected).then_some((0x97, Vec::new()));
                } else if control >> 5 != ns {
                    (ns, reply) = (control >> 5, None);
                }
                if quirks.busy_turns > 0 {
                    quirks.busy_turns -= 1;
                    return Some((nr << 5 | 0x15, Vec::new()));
                }
                if control & 1 == 0 && (control >> 1) & 7 == nr {
                    assert!(frame.info().len() <= 30 && reply.is_none());
                    (nr, wait) = ((nr + 1) % 8, quirks.slow_polls);
                    let (head, data) = frame.info().split_at(5);
                    let body = match (head[3] & 15, head[4]) {
                        (0, 0x00) if quirks.locked => Some((0x95, Vec::new())),
                        (0, 0x00) => {
                            (quirks.connected, quirks.resets, quirks.extension_dead) =
                                (false, quirks.resets + 1, false);
                            return quirks.resets_at_once.then_some((0x97, Vec::new()));
                        }
                        _ if quirks.mute => None,
                        (0, 0x0f) => Some((0, b"OLD04421\x00\x20".to_vec())),
                        (10, _) if quirks.ignores_task_10 => None,
                        (1..=9, _) if quirks.extension_dead => None,
                        (2, _) => {
                            command = data[2..].to_vec();
                            Some((0, vec![0, 0, 9, 0]))
                        }
                        (3, _) => Some((
                            0,
                            [&[0, 0, 0, 0, command.len() as u8, 0], &command[..]].concat(),
                        )),
                        (4, _) => Some((0, vec![1, 0])),
                        (11, _) => None,
                        _ => Some((0x80, Vec::new())),
                    };
                    reply = body.map(|(code, data)| {
                        [
                            &[7 + data.len() as u8, head[1] | 0x80, head[2], head[3], code],
                            &data[..],
                        ]
                        .concat()
                    });
                }
                match &reply {
                    Some(info) if wait == 0 => Some((
                        nr << 5 | 0x10 | (ns ^ (4 * u8::from(quirks.misnumbers))) << 1,
                        info.clone(),
                    )),
                    _ => {
                        wait = wait.saturating_sub(1);
                        Some((nr << 5 | 0x11, Vec::new()))
                    }
                }
            })();
            if let Some((control, info)) = answer {
                port.send(&[Frame::new(address, control, &info).unwrap()])
                    .await;
            }
        }
    });
    shared
}
