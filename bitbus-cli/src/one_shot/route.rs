//! One-shot commands as a master of their own. It never polls, so requests stay for the real one.

use super::command::{OneShot, command_request, named_arguments};
use super::describe::Description;
use super::print::{print_commands, print_files, print_found, print_values};
use super::target::Connection;
use super::{local, ping, progress, purge, scan};
use crate::exit::AfterResult;
use crate::output::{Output, note};
use anyhow::bail;
use bitbus::Master;
use bitbus::files::FileStore;
use bitbus::line::LineUrl;
use bitbus::master::{Event, Foreign, StationHandle, StationList};
use bitbus::monitor::{LookupError, PointId};
use bitbus::points::PointAddress;
use bitbus_service::internal::report::{Clock, Done, File, Found};
use bitbus_service::internal::{Outcome, Problem};
use bitbus_service::internal::{operations, raw};
use std::time::Duration;

/// How long a listening line waits for the other end to connect.
const WAIT_FOR_CONNECTION: Duration = Duration::from_secs(30);

pub struct OwnLine<'a> {
    pub url: &'a LineUrl,
    pub connection: &'a Connection,
    pub output: Output,
}

impl OwnLine<'_> {
    async fn master(&self, archive: Option<FileStore>) -> anyhow::Result<Master> {
        let line = self.url.open().await?;
        let builder = self.connection.master(self.url, &*line);
        let master = archive
            .into_iter()
            .fold(builder, |builder, store| builder.archive(store))
            .start(self.output.trace(line))?;
        if self.url.listens() {
            note(format_args!(
                "waiting for a station to connect to {}",
                self.url
            ));
            let mut events = master.events();
            let connected =
                async { while !matches!(events.next().await, Some(Event::LineUp) | None) {} };
            let _ = tokio::time::timeout(
                self.connection.timeout.unwrap_or(WAIT_FOR_CONNECTION),
                connected,
            )
            .await;
        }
        Ok(master)
    }

    async fn station(&self, address: &str) -> anyhow::Result<StationHandle> {
        let address = address.parse().map_err(Problem::usage)?;
        Ok(self.with_timeout(self.master(None).await?.station(address)))
    }

    /// For work that needs nothing of this protocol, so that a node of another make comes to no harm.
    async fn any_node(&self, address: &str) -> anyhow::Result<StationHandle> {
        let (address, master) = (
            address.parse().map_err(Problem::usage)?,
            self.master(None).await?,
        );
        master.set_foreign(address, Some(Foreign::new()))?;
        Ok(self.with_timeout(master.station(address)))
    }

    fn with_timeout(&self, station: StationHandle) -> StationHandle {
        self.connection
            .timeout
            .map_or_else(|| station.clone(), |timeout| station.with_timeout(timeout))
    }

    /// Asks every station, since only then is it known that no two claim the address.
    async fn owner(
        &self,
        address: PointAddress,
        stations: StationList,
    ) -> anyhow::Result<(StationHandle, String)> {
        let (master, mut owners) = (self.master(None).await?, Vec::new());
        for (station, link) in
            progress::scan(&master, stations.addresses().to_vec(), self.output).await?
        {
            if self.url.is_synchronous() && !link.extended {
                continue;
            }
            let claims = master
                .station(station)
                .points()
                .await?
                .into_iter()
                .filter(|point| point.address == Some(address));
            owners.extend(claims.map(|point| PointId {
                station,
                name: point.name,
            }));
        }
        match &owners[..] {
            [] => bail!(Problem::not_found(LookupError::Unassigned(address))),
            [only] => Ok((
                self.with_timeout(master.station(only.station)),
                only.name.clone(),
            )),
            [first, second, ..] => bail!(Problem::bad_request(LookupError::Overlap(
                address,
                first.clone(),
                second.clone()
            ))),
        }
    }
}

pub async fn perform(command: OneShot, line: &OwnLine<'_>) -> anyhow::Result<()> {
    let output = line.output;
    match command {
        OneShot::Scan {
            connection,
            stations,
            bauds,
        } if !bauds.is_empty() => scan::scan(&connection, stations, &bauds, output).await?,
        OneShot::Ping(args) => {
            let station = line.station(&args.target.station).await?;
            let errors = async || Ok(station.status().counters.retries);
            ping::run(
                &args,
                output,
                async |request| operations::command(&station, request).await,
                errors,
            )
            .await?;
        }
        OneShot::Scan { stations, .. } => {
            let addresses = operations::addresses_to_scan(&stations, line.url.is_synchronous());
            let found = progress::scan(&line.master(None).await?, addresses, output).await?;
            print_found(
                found
                    .into_iter()
                    .map(|(address, link)| Found::new(address, link))
                    .collect(),
                output,
            )?;
        }
        OneShot::Cmd {
            target,
            function,
            hex,
            open_loop,
            urgent,
        } => {
            let request = command_request(function, hex, open_loop, urgent);
            output.print(
                &operations::command(&line.station(&target.station).await?, &request).await?,
            )?;
        }
        OneShot::Message(args) => output.print(
            &raw::message(&line.any_node(&args.target.station).await?, &args.request()).await?,
        )?,
        OneShot::Rac(args) => {
            let (station, request) = args.into_request();
            output.print(&raw::rac(&line.any_node(&station).await?, &request).await?)?;
        }
        OneShot::Describe { target } => {
            let station = line.station(&target.station).await?;
            let points = operations::read(&station, &[]).await?;
            output.print(&Description::new(
                points,
                operations::commands(&station).await?,
            ))?;
        }
        OneShot::Call {
            target,
            name,
            arguments,
        } => {
            let (arguments, station) = (
                named_arguments(&arguments)?,
                line.station(&target.station).await?,
            );
            match name {
                Some(name) => {
                    output.print(&operations::call(&station, &name, &arguments).await?)?
                }
                None => print_commands(operations::commands(&station).await?, output)?,
            }
        }
        OneShot::Put {
            target,
            local,
            name,
        } => {
            let (source, bar) = (
                local::Source::open(local, name).await?,
                progress::Bar::bytes(output),
            );
            let station = bar.follow(&line.station(&target.station).await?);
            let file = operations::put(&station, &source.name, source.path()).await?;
            drop(bar);
            output.print(&file)?;
        }
        OneShot::Get {
            target,
            name,
            local,
        } => {
            let (destination, bar) = (
                local::Destination::new(local, &name)?,
                progress::Bar::bytes(output),
            );
            let digest = bar
                .follow(&line.station(&target.station).await?)
                .get_file(&name, destination.path())
                .await
                .map_err(|error| operations::broken_off(error, destination.after_a_break()))?;
            drop(bar);
            destination
                .finish(&File::transferred(&name, digest), output)
                .await?;
        }
        OneShot::Ls { target, folder } => {
            let files = line
                .station(&target.station)
                .await?
                .list(&folder.unwrap_or_default())
                .await?;
            print_files(files.into_iter().map(File::from).collect(), output)?;
        }
        OneShot::Rm { target, name } => {
            line.station(&target.station).await?.remove(&name).await?;
            output.print(&Done::removed(&name))?;
        }
        OneShot::Records { target } => {
            print_files(
                operations::records(&line.station(&target.station).await?).await?,
                output,
            )?;
        }
        OneShot::Purge(args) => {
            let (address, archive) = args.archive()?;
            let station = line
                .master(Some(FileStore::open(&archive)?))
                .await?
                .station(address);
            let purged = operations::purge(&line.with_timeout(station), args.quiet_for).await?;
            purge::finish(&purged, output)?;
            if !purged.kept.is_empty() && !archive.join(address.to_string()).is_dir() {
                bail!(AfterResult(Problem::new(
                    Outcome::Failed,
                    format!(
                        "{} has nothing of station {address}: give the directory of its master with --dir",
                        archive.display()
                    )
                )));
            }
        }
        OneShot::Time { target, set } => {
            let station = line.station(&target.station).await?;
            if set {
                station.set_clock().await?;
            }
            output.print(&Clock::from(station.clock().await?))?;
        }
        OneShot::Read { target, names } => {
            let (station, names) = match target.address(&names)? {
                Some(address) => line
                    .owner(address, target.stations)
                    .await
                    .map(|(station, name)| (station, vec![name]))?,
                None => (line.station(&target.station).await?, names),
            };
            print_values(
                operations::read(&station, &names).await?,
                !names.is_empty(),
                output,
            )?;
        }
        OneShot::Write {
            target,
            name,
            value,
        } => {
            let (point, value) = target.assignment(name, value)?;
            let (station, name) = match point {
                Ok(address) => line.owner(address, target.stations).await?,
                Err(name) => (line.station(&target.station).await?, name),
            };
            output.print(&operations::write(&station, &name, &value).await?)?;
        }
        OneShot::Reset { target } => {
            let station = line.any_node(&target.station).await?;
            station.reset().await?;
            output.print(&Done::reset(station.address()))?;
        }
    }
    Ok(())
}
