use anyhow::Context;
use bitbus_branch::sim::SimBench;
use clap::Args;
use std::net::Ipv4Addr;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

/// To one instrument at once. Further ones are closed.
const MAX_CONNECTIONS: usize = 64;

#[derive(Args)]
pub struct SimulateArgs {
    /// The supply's port on 127.0.0.1. It speaks SCPI
    #[arg(long, value_name = "PORT", default_value_t = 5025)]
    supply: u16,
    /// The chamber's port on 127.0.0.1. It speaks Modbus TCP
    #[arg(long, value_name = "PORT", default_value_t = 5020)]
    chamber: u16,
}

pub async fn run(args: SimulateArgs, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
    let (bench, supply) = (SimBench::new(), listen("supply", args.supply).await?);
    let chamber = listen("chamber", args.chamber).await?;
    tokio::select! {
        result = serve(supply, |stream| bench.clone().serve_supply(stream)) => result,
        result = serve(chamber, |stream| bench.clone().serve_chamber(stream)) => result,
        () = stop => Ok(()),
    }
}

async fn listen(name: &str, port: u16) -> anyhow::Result<TcpListener> {
    let listener = (TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await).with_context(|| {
        format!("the {name} cannot have port {port}: choose another with --{name}")
    })?;
    tracing::info!("a simulated {name} is at tcp://{}", listener.local_addr()?);
    Ok(listener)
}

async fn serve<F>(listener: TcpListener, play: impl Fn(TcpStream) -> F) -> anyhow::Result<()>
where
    F: Future<Output = std::io::Result<()>> + Send + 'static,
{
    let mut connections = JoinSet::new();
    loop {
        let (stream, _) = listener.accept().await?;
        while connections.try_join_next().is_some() {}
        if connections.len() < MAX_CONNECTIONS {
            connections.spawn(play(stream));
        }
    }
}
