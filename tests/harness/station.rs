//! A real station, and a master that sends whatever the input says.

use super::{Input, on_paused_clock};
use bitbus::files::FileStore;
use bitbus::line::{Line, LineEvent};
use bitbus::objects::{Quota, Usage};
use bitbus::sim::{SimBus, SimPort};
use bitbus::wire::Frame;
use bitbus::wire::link::MasterLink;
use bitbus::wire::message::Header;
use bitbus::{Address, BufferSize, Master, Point, Priority, Station};
use bitbus_core::internal::extension::{Hello, Operation, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{sleep, timeout};

const STATION: u8 = 27;
const QUOTA_OBJECTS: usize = 8;
const QUOTA_BYTES: usize = 100_000;
/// A reply of this size fits each mailbox even when the quota is used up.
const SPARE_BYTES: usize = 128;

const HELLO: Hello = Hello {
    buffer: BufferSize::MAX,
    window: 7,
    nonce: 1,
};

fn address() -> Address {
    Address::new(STATION).unwrap()
}

/// Whatever a master sends, the station answers every poll, keeps to its quota, and then serves a
/// proper master with nothing left over.
pub fn station(data: &[u8]) {
    on_paused_clock(async {
        let mut input = Input(data);
        let bus = SimBus::new(100_000_000);
        let station = start_station(&bus);

        let mut master = ErraticMaster::new(&bus);
        while !input.is_empty() {
            master.step(&mut input).await;

            let usage = station.objects().usage();
            assert!(usage.segments <= QUOTA_OBJECTS, "{usage:?}");
            assert!(usage.mailboxes <= QUOTA_OBJECTS, "{usage:?}");
            assert!(
                usage.bytes <= QUOTA_BYTES + QUOTA_OBJECTS * SPARE_BYTES,
                "{usage:?}"
            );
        }
        drop(master);

        // Handlers that hang are stopped after 30 s.
        sleep(Duration::from_secs(31)).await;
        let master = Master::builder()
            .stations([address()])
            .start(bus.port())
            .unwrap();
        let echo = master.station(address()).command(0, b"alive").await;
        assert_eq!(echo.unwrap(), b"alive");

        sleep(Duration::from_millis(500)).await;
        if station.objects().usage() != Usage::default() {
            // Its own request for the time may be under way.
            sleep(Duration::from_millis(500)).await;
        }
        assert_eq!(station.objects().usage(), Usage::default());
    });
}

/// It has something of every kind, so that an order can reach any part of it.
fn start_station(bus: &SimBus) -> Station {
    let quota = Quota::default()
        .segments(QUOTA_OBJECTS)
        .mailboxes(QUOTA_OBJECTS)
        .bytes(QUOTA_BYTES);
    let registers = Arc::new(Mutex::new(vec![0; 300]));
    Station::builder(address())
        .buffer(BufferSize::MAX)
        .quota(quota)
        .files(FileStore::in_memory())
        .io(registers.clone())
        .memory(registers)
        .on(1, |command| async move {
            let size = command.args().first().copied().unwrap_or(0);
            Ok(vec![0; 300 * usize::from(size)])
        })
        .on(2, |_| std::future::pending())
        .point(&Point::new("limit", 1.0).writable().range(0.0..=2.0))
        .on_task(11, |order| async { Ok(order.data) })
        .start(bus.port())
        .unwrap()
}

/// Its link is sound, so that its orders get past the station's link machine.
struct ErraticMaster {
    port: SimPort,
    link: MasterLink,
    sender: Sender,
}

impl ErraticMaster {
    fn new(bus: &SimBus) -> Self {
        Self {
            port: bus.port(),
            link: MasterLink::new(address(), 8),
            sender: Sender::new(address(), HELLO, false),
        }
    }

    /// Sends one order, or waits.
    async fn step(&mut self, input: &mut Input<'_>) {
        let order = match input.byte() % 8 {
            // Any bytes at all.
            0 => Frame::new(0, 0, input.chunk(255)).ok(),
            // A header of the right length, to any task.
            1 | 2 => {
                let tasks = input.byte();
                let header = Header {
                    tasks,
                    ..Header::order(STATION, input.byte(), input.byte())
                };
                header.frame(&[input.chunk(248)]).ok()
            }
            // A short order to RAC or to one of the nine functions.
            3 => {
                let header = Header::order(STATION, input.byte() % 10, input.byte());
                header.frame(&[input.chunk(8)]).ok()
            }
            // A command to one of the station's built-in functions.
            4 => {
                let function = 0xe0 | input.byte();
                let header = Header::order(STATION, 2, 0);
                header.frame(&[&[0, 0, function], input.chunk(200)]).ok()
            }
            // A new link, with the extensions.
            5 => {
                self.link.close();
                self.sender = Sender::new(address(), HELLO, false);
                Header::order(STATION, 10, 0)
                    .frame(&[&HELLO.to_bytes()])
                    .ok()
            }
            6 => self.extended_order(input),
            _ => {
                sleep(Duration::from_millis(u64::from(input.byte()).pow(2) / 8)).await;
                None
            }
        };
        let Some(order) = order else {
            return;
        };

        // A reply is no poll. It shows a second station at this address, and rightly draws nothing.
        let is_reply = Header::parse(order.info()).is_ok_and(|(header, _)| header.is_reply());
        if !is_reply {
            self.deliver(order).await;
        }
    }

    fn extended_order(&mut self, input: &mut Input<'_>) -> Option<Frame> {
        let operation = Operation::from_code(input.byte() % 16).unwrap_or(Operation::Command);
        let tag = input.byte() % 64;
        let body = input.chunk(255).to_vec();
        self.sender.push(Priority::Normal, operation, tag, body);

        let fragment = self.sender.next(Priority::Normal)?;
        Some(fragment.0)
    }

    /// Takes turns until the link is open and has sent `order`.
    async fn deliver(&mut self, order: Frame) {
        for _ in 0..6 {
            let is_taken = self.link.push(order.clone());
            self.take_turn().await;
            if is_taken {
                return;
            }
        }
    }

    async fn take_turn(&mut self) {
        let mut frames = Vec::new();
        self.link.begin_turn(&mut frames);
        self.port.send(&frames).await;

        loop {
            let event = timeout(Duration::from_secs(1), self.port.receive()).await;
            let Ok(LineEvent::Frame(frame)) = event else {
                panic!("a poll went unanswered");
            };
            let answer = self.link.handle_frame(&frame);
            if answer.turn_over {
                return;
            }
        }
    }
}
