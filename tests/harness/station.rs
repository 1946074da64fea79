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

const QUOTA_BYTES: usize = 100_000;

/// Sends `order` on an open link, so that it reaches the dispatcher.
async fn deliver(link: &mut MasterLink, port: &mut SimPort, order: Frame) {
    let mut frames = Vec::new();
    for _ in 0..6 {
        let pushed = link.push(order.clone());
        frames.clear();
        link.begin_turn(&mut frames);
        port.send(&frames).await;
        loop {
            let Ok(LineEvent::Frame(frame)) = timeout(Duration::from_secs(1), port.receive()).await
            else {
                panic!("a poll went unanswered");
            };
            if link.handle_frame(&frame).turn_over {
                break;
            }
        }
        if pushed {
            return;
        }
    }
}

/// Whatever a master sends, the station answers every poll, keeps to its quota, and then serves a
/// proper master with nothing left over.
pub fn station(data: &[u8]) {
    on_paused_clock(async {
        let (mut input, bus, address) = (
            Input(data),
            SimBus::new(100_000_000),
            Address::new(27).unwrap(),
        );
        let registers = Arc::new(Mutex::new(vec![0; 300]));
        let station = Station::builder(address)
            .buffer(BufferSize::MAX)
            .quota(Quota::default().segments(8).mailboxes(8).bytes(QUOTA_BYTES))
            .files(FileStore::in_memory())
            .io(registers.clone())
            .memory(registers)
            .on(1, |command| async move {
                Ok(vec![
                    0;
                    300 * usize::from(*command.args().first().unwrap_or(&0))
                ])
            })
            .on(2, |_| std::future::pending())
            .point(&Point::new("limit", 1.0).writable().range(0.0..=2.0))
            .on_task(11, |order| async { Ok(order.data) })
            .start(bus.port())
            .unwrap();
        let (mut port, mut link) = (bus.port(), MasterLink::new(address, 8));
        let hello = Hello {
            buffer: BufferSize::MAX,
            window: 7,
            nonce: 1,
        };
        let mut sender = Sender::new(address, hello, false);
        while !input.0.is_empty() {
            let order = match input.byte() % 8 {
                0 => Frame::new(0, 0, input.chunk(255)).ok(),
                1 | 2 => Header {
                    tasks: input.byte(),
                    ..Header::order(27, input.byte(), input.byte())
                }
                .frame(&[input.chunk(248)])
                .ok(),
                3 => Header::order(27, input.byte() % 10, input.byte())
                    .frame(&[input.chunk(8)])
                    .ok(),
                4 => Header::order(27, 2, 0)
                    .frame(&[&[0, 0, 0xe0 | input.byte()], input.chunk(200)])
                    .ok(),
                5 => {
                    link.close();
                    sender = Sender::new(address, hello, false);
                    Header::order(27, 10, 0).frame(&[&hello.to_bytes()]).ok()
                }
                6 => {
                    let operation =
                        Operation::from_code(input.byte() % 16).unwrap_or(Operation::Command);
                    sender.push(
                        Priority::Normal,
                        operation,
                        input.byte() % 64,
                        input.chunk(255).to_vec(),
                    );
                    sender.next(Priority::Normal).map(|fragment| fragment.0)
                }
                _ => {
                    sleep(Duration::from_millis(u64::from(input.byte()).pow(2) / 8)).await;
                    None
                }
            };
            // A reply is no poll: it shows a second station at this address, and rightly draws nothing.
            let is_reply = |frame: &Frame| {
                Header::parse(frame.info()).is_ok_and(|(header, _)| header.is_reply())
            };
            if let Some(order) = order.filter(|order| !is_reply(order)) {
                deliver(&mut link, &mut port, order).await;
            }
            let usage = station.objects().usage();
            assert!(
                usage.segments <= 8 && usage.mailboxes <= 8 && usage.bytes <= QUOTA_BYTES + 8 * 128,
                "{usage:?}"
            );
        }
        drop(port);
        sleep(Duration::from_secs(31)).await;
        let master = Master::builder()
            .stations([address])
            .start(bus.port())
            .unwrap();
        assert_eq!(
            master.station(address).command(0, b"alive").await.unwrap(),
            b"alive"
        );
        sleep(Duration::from_millis(500)).await;
        if station.objects().usage() != Usage::default() {
            // Its own request for the time may be under way.
            sleep(Duration::from_millis(500)).await;
        }
        assert_eq!(station.objects().usage(), Usage::default());
    });
}
