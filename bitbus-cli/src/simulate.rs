//! `bitbus simulate`: the tutorial's power supply and climate chamber, on loopback.

use crate::signals::Stop;
use anyhow::Context;
use bitbus_branch::sim::SimBench;
use bitbus_common::task::{self, BoxTask};
use clap::Args;
use std::io;
use std::net::Ipv4Addr;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

/// The connections that one instrument serves at once. Further ones are closed.
const MAX_CONNECTIONS: usize = 64;

#[derive(Args)]
pub struct SimulateArgs {
    /// The supply's port on 127.0.0.1, or 0 for a free one. It speaks SCPI
    #[arg(long, value_name = "PORT", default_value_t = 5025)]
    supply: u16,
    /// The chamber's port on 127.0.0.1, or 0 for a free one. It speaks Modbus TCP
    #[arg(long, value_name = "PORT", default_value_t = 5020)]
    chamber: u16,
}

pub async fn run(args: SimulateArgs, stop: Stop) -> anyhow::Result<()> {
    let bench = SimBench::new();
    let supply = listen("supply", args.supply).await?;
    let chamber = listen("chamber", args.chamber).await?;

    let as_supply = |stream| until_closed(bench.clone().serve_supply(stream));
    let as_chamber = |stream| until_closed(bench.clone().serve_chamber(stream));
    tokio::select! {
        result = accept_for_ever(supply, &as_supply) => result,
        result = accept_for_ever(chamber, &as_chamber) => result,
        _ = stop => Ok(()),
    }
}

async fn listen(name: &str, port: u16) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
        .await
        .with_context(|| {
            format!("the {name} cannot have port {port}: choose another with --{name}")
        })?;
    tracing::info!("a simulated {name} is at tcp://{}", listener.local_addr()?);
    Ok(listener)
}

/// A connection that fails has merely ended.
fn until_closed(connection: impl Future<Output = io::Result<()>> + Send + 'static) -> BoxTask {
    task::boxed(async {
        let _ = connection.await;
    })
}

async fn accept_for_ever(
    listener: TcpListener,
    serve: &dyn Fn(TcpStream) -> BoxTask,
) -> anyhow::Result<()> {
    let mut connections = JoinSet::new();
    loop {
        let (stream, _) = listener.accept().await?;
        // Connections that have ended must not count towards the limit.
        while connections.try_join_next().is_some() {}
        if connections.len() < MAX_CONNECTIONS {
            connections.spawn(serve(stream));
        }
    }
}
