//! `bitbus put`, `get`, `ls`, `rm` and `records`: a station's files.

use super::connection::{Connection, Target};
use super::local::{Destination, Source};
use super::progress::Bar;
use crate::output::Output;
use crate::output::text::Text;
use bitbus::printable;
use bitbus_service::internal::operations;
use bitbus_service::internal::report::{Done, File, RecordReport};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub struct PutArgs {
    #[command(flatten)]
    pub target: Target,
    /// The file to send, or - for standard input
    local: PathBuf,
    /// Its name on the station [default: the same]
    name: Option<String>,
}

pub async fn put(args: PutArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let source = Source::open(args.local, args.name).await?;
    let name = &source.name;

    let bar = Bar::for_bytes(output);
    let file = match connection {
        Connection::Server(client) => {
            let upload = client.put_file(station, name, source.path());
            bar.follow_server(client, name, Box::pin(upload)).await?
        }
        Connection::Line(line) => {
            let station = bar.follow(&line.station(station).await?);
            operations::put(&station, name, source.path()).await?
        }
    };
    drop(bar);
    Ok(output.print(&file)?)
}

#[derive(Args)]
pub struct GetArgs {
    #[command(flatten)]
    pub target: Target,
    /// Its name on the station
    name: String,
    /// A file or directory to put it in, or - for standard output [default: here]
    local: Option<PathBuf>,
}

pub async fn get(args: GetArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let name = &args.name;
    let destination = Destination::new(args.local, name)?;

    let bar = Bar::for_bytes(output);
    let file = match connection {
        Connection::Server(client) => {
            let download = client.get_file(station, name, destination.path());
            bar.follow_server(client, name, Box::pin(download)).await?
        }
        Connection::Line(line) => {
            let station = bar.follow(&line.station(station).await?);
            let digest = station
                .get_file(name, destination.path())
                .await
                .map_err(|error| operations::with_advice(error, destination.remedy_for_break()))?;
            File::transferred(name, digest)
        }
    };
    drop(bar);
    Ok(destination.finish(&file, output).await?)
}

#[derive(Args)]
pub struct LsArgs {
    #[command(flatten)]
    pub target: Target,
    /// Only this folder, such as records
    folder: Option<String>,
}

pub async fn list(args: LsArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let folder = args.folder.unwrap_or_default();
    let files = match connection {
        Connection::Server(client) => client.list_files(station, &folder).await?,
        Connection::Line(line) => {
            let entries = line.station(station).await?.list(&folder).await?;
            entries.into_iter().map(File::from).collect()
        }
    };
    // As with the system's `ls`, an empty folder prints nothing.
    if output.json || !files.is_empty() {
        output.print(&files)?;
    }
    Ok(())
}

#[derive(Args)]
pub struct RmArgs {
    #[command(flatten)]
    pub target: Target,
    /// Its name on the station
    name: String,
}

pub async fn remove(args: RmArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    let station = &args.target.station;
    let done = match connection {
        Connection::Server(client) => client.remove_file(station, &args.name).await?,
        Connection::Line(line) => {
            line.station(station).await?.remove(&args.name).await?;
            Done::removed(&args.name)
        }
    };
    Ok(output.print(&done)?)
}

pub async fn records(
    target: Target,
    connection: &Connection,
    output: Output,
) -> anyhow::Result<()> {
    let records = match connection {
        Connection::Server(client) => client.records(&target.station).await?,
        Connection::Line(line) => {
            operations::records(&line.station(&target.station).await?).await?
        }
    };
    if output.json || !records.is_empty() {
        output.print(&records)?;
    }
    Ok(())
}

impl Text for File {
    fn text(&self) -> String {
        let name = printable(&self.name);
        // A transfer gives the hash, and a listing does not.
        match &self.sha256 {
            Some(hash) => format!("{name}: {} bytes, SHA-256 {}", self.size, printable(hash)),
            None => format!("{:>10}  {name}", self.size),
        }
    }
}

impl Text for RecordReport {
    fn text(&self) -> String {
        let stage = printable(&self.stage);
        let mut text = format!("{:>10}  {stage:9}  {}", self.size, printable(&self.name));
        if let Some(copy) = &self.archived_as {
            text += &format!(" -> {}", printable(copy));
        }
        text
    }
}
