//! A real master and station, with the station's answers changed by the input.

use super::{Input, on_paused_clock};
use bitbus::files::FileStore;
use bitbus::line::{Line, LineEvent, Role};
use bitbus::monitor::Monitor;
use bitbus::sim::{SimBus, SimPort};
use bitbus::wire::{Frame, Timing};
use bitbus::{Address, Master, Point, Station};
use std::time::Duration;

/// Changes received frames as the script says, behind the FCS's back.
struct Liar {
    port: SimPort,
    script: std::vec::IntoIter<u8>,
}

#[async_trait::async_trait]
impl Line for Liar {
    async fn send(&mut self, frames: &[Frame]) {
        self.port.send(frames).await;
    }

    async fn receive(&mut self) -> LineEvent {
        let event = self.port.receive().await;
        // Three frames in four are left alone.
        let Some(action @ 192..) = self.script.next() else {
            return event;
        };
        let LineEvent::Frame(frame) = &event else {
            return event;
        };

        // The control byte, and then the message.
        let mut bytes = [&[frame.control()], frame.info()].concat();
        let place = usize::from(self.script.next().unwrap_or(0)) % bytes.len();
        let value = self.script.next().unwrap_or(0);
        match action {
            ..240 => bytes[place] = value,
            240..250 => {
                // The message gets another size, and a header that agrees with it.
                bytes.resize(1 + usize::from(value).min(253), action);
                let length = (bytes.len() + 1) as u8;
                if let Some(length_in_header) = bytes.get_mut(1) {
                    *length_in_header = length;
                }
            }
            250..253 => return LineEvent::Partial(None),
            253.. => return LineEvent::Up,
        }
        LineEvent::Frame(Frame::new(frame.address(), bytes[0], &bytes[1..]).unwrap())
    }

    fn timing(&self) -> Timing {
        self.port.timing()
    }

    fn attach(&mut self, role: Role) {
        self.port.attach(role);
    }
}

/// Whatever a station answers, every call ends and the master goes on working.
pub fn master(data: &[u8]) {
    on_paused_clock(async {
        let mut input = Input(data);
        let bus = SimBus::new(2_400_000);
        let address = Address::new(27).unwrap();

        let extended = input.byte().is_multiple_of(2);
        let limit = Point::new("limit", 1.0)
            .writable()
            .range(0.0..=2.0)
            .address(1);
        let station = Station::builder(address)
            .extensions(extended)
            .files(FileStore::in_memory())
            .point(&limit)
            .start(bus.port())
            .unwrap();
        station.save_record("run", &[7; 100]).await.unwrap();

        let line = Liar {
            port: bus.port(),
            script: Vec::from(input.0).into_iter(),
        };
        let master = Master::builder()
            .stations([address])
            .archive(FileStore::in_memory())
            .seed(1)
            .start(line)
            .unwrap();
        let bench = master.station(address);
        let _monitor = Monitor::builder(&master).start().unwrap();

        // Any of these may fail. Once the script is used up, the echo must come back.
        let work = async {
            let _ = tokio::join!(biased; bench.read(&["limit"]), bench.write("limit", 1.5));
            let _ = tokio::join!(
                biased;
                bench.command(0, &[1; 100]),
                bench.put("a", &[2; 100]),
                bench.clock(),
                bench.set_clock(),
            );
            let _ = tokio::join!(
                biased;
                bench.get("a"),
                bench.list(""),
                bench.collect(),
                bench.node_info(),
                station.request(0, &[3; 60]),
            );
            let _ = tokio::join!(
                biased;
                bench.purge(),
                bench.create_segment(9),
                bench.upload_memory(0, 3),
                bench.reset(),
            );
            loop {
                let echo = bench.command(0, b"alive").await;
                if echo.is_ok_and(|echo| echo == b"alive") {
                    break;
                }
            }
        };
        tokio::time::timeout(Duration::from_secs(100_000), work)
            .await
            .expect("a call never ended");
    });
}
