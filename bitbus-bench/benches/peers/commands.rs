//! Closed-loop commands a second, beside tokio-modbus reading as many bytes.

use crate::{ReservedPort, median, on_real_clock, row, station_1};
use bitbus::line::{Line, StreamLine, open};
use bitbus::wire::{Encoding, Timing};
use bitbus::{Master, Station};
use futures_util::future::join_all;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::time::Instant;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, oneshot};
use tokio_modbus::prelude::*;
use tokio_modbus::server;
use tokio_serial::SerialStream;

const RUNS: usize = 3;
const ROUNDS: usize = 15;
const CALLS: usize = 14_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Tcp,
    /// The far end has a thread and a runtime of its own, as it would in another process.
    TcpBetweenThreads,
    Pty,
}

const TRANSPORTS: [(Transport, &str); 3] = [
    (Transport::Tcp, "TCP"),
    (Transport::Pty, "pty"),
    (Transport::TcpBetweenThreads, "TCP between threads"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stack {
    /// bitbus, with the handler in the line's task, as tokio-modbus has its own.
    Inline,
    /// bitbus, with a task for each command.
    Spawned,
    /// Like `Inline`, on a keyed line.
    Keyed,
    Modbus,
}

pub const STACKS: [Stack; 3] = [Stack::Inline, Stack::Spawned, Stack::Modbus];

/// How a rate is measured.
#[derive(Clone, Copy)]
pub struct Load {
    pub transport: Transport,
    pub callers: usize,
    pub calls: usize,
}

const CALLERS: [(usize, &str); 2] = [(1, "one caller"), (7, "seven callers")];

/// The calls a second of each stack, measured one after the other so that a change in the
/// machine's speed touches all alike.
struct Round {
    inline: f64,
    spawned: f64,
    modbus: f64,
}

fn measure_rounds(load: Load) -> Vec<Round> {
    let round = |_| Round {
        inline: measure(Stack::Inline, load),
        spawned: measure(Stack::Spawned, load),
        modbus: measure(Stack::Modbus, load),
    };
    (0..ROUNDS).map(round).collect()
}

/// The lowest and the highest of the runs' medians of `figure`.
fn spread(runs: &[Vec<Round>], digits: usize, figure: impl Fn(&Round) -> f64) -> String {
    let mut low = f64::INFINITY;
    let mut high = 0.0_f64;
    for rounds in runs {
        let middle = median(rounds.iter().map(&figure).collect());
        low = low.min(middle);
        high = high.max(middle);
    }
    format!("{low:.digits$}–{high:.digits$}")
}

pub fn run() {
    for (callers, who) in CALLERS {
        for (transport, name) in TRANSPORTS {
            let load = Load {
                transport,
                callers,
                calls: CALLS,
            };
            let runs: Vec<_> = (0..RUNS).map(|_| measure_rounds(load)).collect();

            let theirs = format!(
                "tokio-modbus {}k/s",
                spread(&runs, 0, |round| round.modbus / 1e3)
            );
            let show = |kind: &str, ours: fn(&Round) -> f64| {
                let rate = spread(&runs, 0, |round| ours(round) / 1e3);
                let ratio = spread(&runs, 2, |round| ours(round) / round.modbus);
                let measure = format!("32-byte commands, {who}, {name}, {kind}");
                row(&measure, &format!("{rate}k/s, **{ratio}×**"), &theirs);
            };
            show("inline handler", |round| round.inline);
            show("a task each", |round| round.spawned);
        }
    }
}

pub fn run_keyed() {
    for (callers, who) in CALLERS {
        let load = Load {
            transport: Transport::Tcp,
            callers,
            calls: CALLS,
        };
        let rounds: Vec<_> = (0..ROUNDS)
            .map(|_| (measure(Stack::Keyed, load), measure(Stack::Inline, load)))
            .collect();
        let median_of = |figure: fn(f64, f64) -> f64| {
            median(
                rounds
                    .iter()
                    .map(|&(keyed, bare)| figure(keyed, bare))
                    .collect(),
            )
        };

        let keyed_rate = median_of(|keyed, _| keyed / 1e3);
        let bare_rate = median_of(|_, bare| bare / 1e3);
        let ratio = median_of(|keyed, bare| keyed / bare);
        let added = median_of(|keyed, bare| 1e6 / keyed - 1e6 / bare);
        row(
            &format!("32-byte commands on a keyed TCP line, {who}"),
            &format!("{keyed_rate:.0}k/s, **{ratio:.2}×**; {added:.1} µs more each"),
            &format!("with no key {bare_rate:.0}k/s"),
        );
    }
}

/// Calls a second.
pub fn measure(stack: Stack, load: Load) -> f64 {
    match stack {
        Stack::Modbus => on_real_clock(modbus(load)),
        _ => on_real_clock(bitbus(stack, load)),
    }
}

/// Calls a second, with each caller a task of its own.
async fn rate<F: Future<Output = ()> + Send + 'static>(
    Load { callers, calls, .. }: Load,
    caller: impl Fn(usize) -> F,
) -> f64 {
    // To warm up.
    caller(200).await;

    let start = Instant::now();
    let tasks = (0..callers).map(|_| tokio::spawn(caller(calls / callers)));
    for outcome in join_all(tasks).await {
        outcome.unwrap();
    }
    calls as f64 / start.elapsed().as_secs_f64()
}

/// Starts the far end, which runs until what this returns is dropped.
async fn far_end<F: Future<Output: Send> + Send + 'static>(
    transport: Transport,
    start: F,
) -> oneshot::Sender<()> {
    let (started, is_started) = oneshot::channel();
    let (keep, dropped) = oneshot::channel::<()>();
    let serve = async {
        let _running = start.await;
        started.send(()).unwrap();
        let _ = dropped.await;
    };
    if transport == Transport::TcpBetweenThreads {
        std::thread::spawn(|| on_real_clock(serve));
    } else {
        tokio::spawn(serve);
    }
    is_started.await.unwrap();
    keep
}

/// Both ends as `serial:` opens them.
fn pty_pair() -> [bitbus::line::SerialStream; 2] {
    let open =
        |path: &str| bitbus::line::SerialStream::open(path.as_ref(), 115_200, false).unwrap();
    let near = open("/dev/ptmx");
    rustix::pty::unlockpt(&near).unwrap();
    let far = open(rustix::pty::ptsname(&near, []).unwrap().to_str().unwrap());
    [near, far]
}

async fn bitbus(stack: Stack, load: Load) -> f64 {
    let station = Station::builder(station_1());
    let station = match stack {
        Stack::Inline | Stack::Keyed => station.on_inline(1, |command| Ok(command.into_args())),
        _ => station.on(1, |command| async { Ok(command.into_args()) }),
    };
    let folder = tempfile::tempdir().unwrap();
    let port = ReservedPort::new();

    let (near, _station): (Box<dyn Line>, _) = if load.transport == Transport::Pty {
        let timing = Timing::default().with_rate(115_200, Encoding::Octet);
        let [near, far] = pty_pair().map(|pty| StreamLine::new(pty, timing));
        let far: Box<dyn Line> = Box::new(far);
        let start = async move { station.start(far).unwrap() };
        (Box::new(near), far_end(load.transport, start).await)
    } else {
        let mut place = format!("127.0.0.1:{}", port.number);
        if stack == Stack::Keyed {
            let key = folder.path().join("line.key");
            bitbus::line::create_key(&key).unwrap();
            place += &format!("?key={}", key.display());
        }
        let listen = format!("tcp-listen://{place}");
        let start = async move { station.start(open(&listen).await.unwrap()).unwrap() };
        let running = far_end(load.transport, start).await;
        (open(&format!("tcp://{place}")).await.unwrap(), running)
    };

    let master = Master::builder()
        .stations([station_1()])
        .start(near)
        .unwrap();
    let bench = master.station(station_1());
    rate(load, |calls| {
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

async fn modbus(load: Load) -> f64 {
    let mut _server = None;
    let client = if load.transport != Transport::Pty {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let start = async move {
            // Only here, so that it belongs to the far end's runtime.
            let listener = TcpListener::from_std(listener).unwrap();
            let accept = |stream: TcpStream, _| {
                ready(stream.set_nodelay(true).map(|()| Some((Registers, stream))))
            };
            tokio::spawn(async move {
                server::tcp::Server::new(listener)
                    .serve(&accept, drop)
                    .await
            });
        };
        _server = Some(far_end(load.transport, start).await);
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        tcp::attach(stream)
    } else {
        let (near, far) = SerialStream::pair().unwrap();
        tokio::spawn(server::rtu::Server::new(far).serve_forever(Registers));
        rtu::attach_slave(near, Slave(1))
    };
    let client = Arc::new(Mutex::new(client));
    rate(load, |calls| {
        let client = client.clone();
        async move {
            for _ in 0..calls {
                let registers = client.lock().await.read_holding_registers(0, 16).await;
                assert_eq!(registers.unwrap().unwrap(), [7; 16]);
            }
        }
    })
    .await
}
