//! What an instrument that a reload rebuilds takes over from its predecessor.

use crate::file::read_in;
use crate::support::Shared;
use bitbus::sim::SimBus;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

const HEATER: u8 = 1;
const FAN: u8 = 2;

/// A unit with one register, which is so slow to show writes that both bits always read as on.
#[derive(Clone, Copy)]
struct SlowUnit {
    protocol: &'static str,
    /// A point's key for the register.
    register: &'static str,
    request_length: usize,
    is_write: fn(&[u8]) -> bool,
    answer: fn(&[u8]) -> Vec<u8>,
}

const MODBUS: SlowUnit = SlowUnit {
    protocol: "modbus-tcp",
    register: "holding_register = 0",
    request_length: 12,
    is_write: |request| request[7] == 6,
    answer: |request| match request[7] {
        6 => request.to_vec(),
        _ => [&request[..4], &[0, 5, 1, 3, 2, 0, HEATER | FAN]].concat(),
    },
};

const MCB: SlowUnit = SlowUnit {
    protocol: "mcb",
    register: "register = 0x200",
    request_length: 5,
    is_write: |request| request[1] >= 0x80,
    answer: |request| match request[1] {
        0x80.. => vec![0x06, 0x11],
        _ => vec![0x06, 0, HEATER | FAN],
    },
};

impl SlowUnit {
    /// Notes the low byte of each value that is written.
    async fn serve(self, listener: TcpListener, written: Shared<Vec<u8>>) {
        let mut request = vec![0; self.request_length];
        while let Ok((mut stream, _)) = listener.accept().await {
            while stream.read_exact(&mut request).await.is_ok() {
                if (self.is_write)(&request) {
                    written.push(*request.last().unwrap());
                }
                let _ = stream.write_all(&(self.answer)(&request)).await;
            }
        }
    }

    fn tables(self, port: u16, period: u32) -> String {
        let Self {
            protocol, register, ..
        } = self;
        format!(
            "[[instrument]]\nname = 'box'\nprotocol = '{protocol}'\n\
             url = 'tcp://127.0.0.1:{port}'\ntimeout = 5\nperiod = {period}\n\
             [[point]]\nname = 'heater'\ninstrument = 'box'\n{register}\nbit = 0\n\
             [[point]]\nname = 'fan'\ninstrument = 'box'\n{register}\nbit = 1"
        )
    }

    /// Switches the heater off, rebuilds the instrument twice, and switches the fan off.
    async fn values_written_around_reloads(self) -> Vec<u8> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let written = Shared::default();
        tokio::spawn(self.serve(listener, written.clone()));

        let folder = tempfile::tempdir().unwrap();
        let bench = |period| read_in(folder.path(), &self.tables(port, period)).unwrap();
        let bus = SimBus::new(2_400_000);
        let mut running = bench(60).start(bus.port()).unwrap();

        // Both writes fail, since neither is ever read back.
        let _ = running.station().write("heater", false).await;
        for period in [61, 62] {
            bench(period).replace(&mut running).await.unwrap();
        }
        let _ = running.station().write("fan", false).await;
        written.get()
    }
}

#[tokio::test]
async fn a_modbus_bit_that_was_just_written_is_not_put_back_after_a_reload() {
    assert_eq!(MODBUS.values_written_around_reloads().await, [FAN, 0]);
}

#[tokio::test]
async fn an_mcb_bit_that_was_just_written_is_not_put_back_after_a_reload() {
    assert_eq!(MCB.values_written_around_reloads().await, [FAN, 0]);
}
