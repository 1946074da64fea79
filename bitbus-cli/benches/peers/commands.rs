//! Closed-loop commands a second, beside tokio-modbus reading as many bytes.

use crate::{block_on, first, free_port, median, row};
use bitbus::line::{Line, StreamLine, open};
use bitbus::wire::{Encoding, Timing};
use bitbus::{Master, Station};
use futures_util::future::join_all;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Instant;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio_modbus::prelude::*;
use tokio_modbus::server;
use tokio_serial::SerialStream;

const ROUNDS: usize = 15;
const CALLS: usize = 14_000;

#[derive(Clone, Copy, PartialEq)]
enum Transport {
    Tcp,
    Pty,
}

pub fn run() {
    for (callers, who) in [(1, "one caller"), (7, "seven callers")] {
        for (transport, name) in [(Transport::Tcp, "loopback TCP"), (Transport::Pty, "pty")] {
            // Alternated, so that a change in the machine's speed touches both alike.
            let round = |_| {
                (
                    block_on(false, bitbus(transport, callers)),
                    block_on(false, modbus(transport, callers)),
                )
            };
            let (ours, theirs): (Vec<f64>, Vec<f64>) = (0..ROUNDS).map(round).unzip();
            let ratio =
                median(ours.iter().zip(&theirs).map(|(ours, theirs)| ours / theirs).collect());
            let (ours, theirs) = (
                format!("{:.0}/s, **{ratio:.2}×**", median(ours)),
                format!("tokio-modbus {:.0}/s", median(theirs)),
            );
            row(&format!("32-byte commands, {who}, {name}"), &ours, &theirs);
        }
    }
}

/// Calls a second, with each caller a task of its own.
async fn rate<F: Future<Output = ()> + Send + 'static>(
    callers: usize,
    caller: impl Fn(usize) -> F,
) -> f64 {
    caller(200).await;
    let start = Instant::now();
    join_all((0..callers).map(|_| tokio::spawn(caller(CALLS / callers))))
        .await
        .into_iter()
        .for_each(Result::unwrap);
    CALLS as f64 / start.elapsed().as_secs_f64()
}

async fn bitbus(transport: Transport, callers: usize) -> f64 {
    let (near, far): (Box<dyn Line>, Box<dyn Line>) = if transport == Transport::Tcp {
        let port = free_port();
        let far = open(&format!("tcp-listen://127.0.0.1:{port}")).await.unwrap();
        (open(&format!("tcp://127.0.0.1:{port}")).await.unwrap(), far)
    } else {
        let (near, far) = SerialStream::pair().unwrap();
        let timing = Timing::default().with_rate(115_200, Encoding::Octet);
        (Box::new(StreamLine::new(near, timing)), Box::new(StreamLine::new(far, timing)))
    };
    let _station = Station::builder(first())
        .on(1, |command| async { Ok(command.into_args()) })
        .start(far)
        .unwrap();
    let bench = Master::builder().stations([first()]).start(near).unwrap().station(first());
    rate(callers, |calls| {
        let bench = bench.clone();
        async move {
            for _ in 0..calls {
                assert_eq!(bench.command(1, &[7; 32]).await.unwrap(), [7; 32]);
            }
        }
    })
    .await
}

struct Registers;

impl server::Service for Registers {
    type Request = Request<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, _: Self::Request) -> Self::Future {
        ready(Ok(Response::ReadHoldingRegisters(vec![7; 16])))
    }
}

async fn modbus(transport: Transport, callers: usize) -> f64 {
    let client = if transport == Transport::Tcp {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let accept = |stream: TcpStream, _| {
            ready(stream.set_nodelay(true).map(|()| Some((Registers, stream))))
        };
        tokio::spawn(async move { server::tcp::Server::new(listener).serve(&accept, drop).await });
        tcp::attach(stream)
    } else {
        let (near, far) = SerialStream::pair().unwrap();
        tokio::spawn(server::rtu::Server::new(far).serve_forever(Registers));
        rtu::attach_slave(near, Slave(1))
    };
    let client = Arc::new(Mutex::new(client));
    rate(callers, |calls| {
        let client = client.clone();
        async move {
            for _ in 0..calls {
                assert_eq!(
                    client.lock().await.read_holding_registers(0, 16).await.unwrap().unwrap(),
                    [7; 16]
                );
            }
        }
    })
    .await
}
