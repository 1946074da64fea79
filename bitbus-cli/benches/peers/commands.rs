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

pub fn run() {
    for (callers, who) in [(1, "one caller"), (7, "seven callers")] {
        for (transport, name) in TRANSPORTS {
            let load = Load {
                transport,
                callers,
                calls: CALLS,
            };
            // Alternated, so that a change in the machine's speed touches all alike.
            let run = |_| {
                (0..ROUNDS)
                    .map(|_| STACKS.map(|it| measure(it, load)))
                    .collect()
            };
            let runs: Vec<Vec<[f64; 3]>> = (0..RUNS).map(run).collect();
            let range = |figure: &dyn Fn(&[f64; 3]) -> f64, digits: usize| {
                let medians = runs
                    .iter()
                    .map(|rounds| median(rounds.iter().map(figure).collect()));
                let low = medians.clone().fold(f64::INFINITY, f64::min);
                format!("{low:.digits$}–{:.digits$}", medians.fold(0.0, f64::max))
            };
            let theirs = format!("tokio-modbus {}k/s", range(&|rates| rates[2] / 1e3, 0));
            for (index, kind) in ["inline handler", "a task each"].into_iter().enumerate() {
                let rate = range(&|rates| rates[index] / 1e3, 0);
                let ratio = range(&|rates| rates[index] / rates[2], 2);
                let measure = format!("32-byte commands, {who}, {name}, {kind}");
                row(&measure, &format!("{rate}k/s, **{ratio}×**"), &theirs);
            }
        }
    }
}

pub fn run_keyed() {
    for (callers, who) in [(1, "one caller"), (7, "seven callers")] {
        let load = Load {
            transport: Transport::Tcp,
            callers,
            calls: CALLS,
        };
        let rounds: Vec<_> = (0..ROUNDS)
            .map(|_| [Stack::Keyed, Stack::Inline].map(|it| measure(it, load)))
            .collect();
        let middle =
            |figure: &dyn Fn(&[f64; 2]) -> f64| median(rounds.iter().map(figure).collect());
        let added = middle(&|rates| 1e6 / rates[0] - 1e6 / rates[1]);
        row(
            &format!("32-byte commands on a keyed TCP line, {who}"),
            &format!(
                "{:.0}k/s, **{:.2}×**; {added:.1} µs more each",
                middle(&|it| it[0] / 1e3),
                middle(&|it| it[0] / it[1])
            ),
            &format!("with no key {:.0}k/s", middle(&|it| it[1] / 1e3)),
        );
    }
}

/// Calls a second.
pub fn measure(stack: Stack, load: Load) -> f64 {
    match stack {
        Stack::Modbus => block_on(false, modbus(load)),
        _ => block_on(false, bitbus(stack, load)),
    }
}

/// Calls a second, with each caller a task of its own.
async fn rate<F: Future<Output = ()> + Send + 'static>(
    Load { callers, calls, .. }: Load,
    caller: impl Fn(usize) -> F,
) -> f64 {
    caller(200).await;
    let start = Instant::now();
    join_all((0..callers).map(|_| tokio::spawn(caller(calls / callers))))
        .await
        .into_iter()
        .for_each(Result::unwrap);
    calls as f64 / start.elapsed().as_secs_f64()
}

/// Starts the far end, which runs until what this returns is dropped.
async fn far_end<F: Future<Output: Send> + Send + 'static>(
    transport: Transport,
    start: F,
) -> impl Sized {
    let ((started, is_started), (keep, dropped)) = (oneshot::channel(), oneshot::channel::<()>());
    let serve = async {
        let _running = start.await;
        started.send(()).unwrap();
        let _ = dropped.await;
    };
    if transport == Transport::TcpBetweenThreads {
        std::thread::spawn(|| block_on(false, serve));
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
    let station = Station::builder(first());
    let station = match stack {
        Stack::Inline | Stack::Keyed => station.on_inline(1, |command| Ok(command.into_args())),
        _ => station.on(1, |command| async { Ok(command.into_args()) }),
    };
    let (port, timing) = (
        free_port(),
        Timing::default().with_rate(115_200, Encoding::Octet),
    );
    let ptys = (load.transport == Transport::Pty).then(pty_pair);
    let [near, far] = match ptys {
        Some(ptys) => ptys.map(|it| Some(Box::new(StreamLine::new(it, timing)) as Box<dyn Line>)),
        None => [None, None],
    };
    let folder = tempfile::tempdir().unwrap();
    let key = folder.path().join("line.key");
    bitbus::line::create_key(&key).unwrap();
    let key = if stack == Stack::Keyed {
        format!("?key={}", key.display())
    } else {
        String::new()
    };
    let line = async move |pty: Option<Box<dyn Line>>, scheme: &str| match pty {
        Some(line) => line,
        None => open(&format!("{scheme}://127.0.0.1:{port}{key}"))
            .await
            .unwrap(),
    };
    let far_line = line.clone();
    let start = async move { station.start(far_line(far, "tcp-listen").await).unwrap() };
    let _station = far_end(load.transport, start).await;
    let near = line(near, "tcp").await;
    let bench = Master::builder()
        .stations([first()])
        .start(near)
        .unwrap()
        .station(first());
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
        let address = ("127.0.0.1", free_port());
        let start = async move {
            let listener = TcpListener::bind(address).await.unwrap();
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
                assert_eq!(
                    client
                        .lock()
                        .await
                        .read_holding_registers(0, 16)
                        .await
                        .unwrap()
                        .unwrap(),
                    [7; 16]
                );
            }
        }
    })
    .await
}
