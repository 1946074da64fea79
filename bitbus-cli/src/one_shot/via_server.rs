//! One-shot commands through a running master's API.

use super::command::{OneShot, command_request, named_arguments};
use super::describe::Description;
use super::print::{print_commands, print_files, print_found, print_values};
use super::{local, ping, progress, purge};
use crate::client::Client;
use crate::output::Output;
use bitbus_service::internal::report::TransferReport;
use std::time::Duration;

const PROGRESS_PERIOD: Duration = Duration::from_millis(300);

pub async fn perform(command: OneShot, client: &Client, output: Output) -> anyhow::Result<()> {
    match command {
        OneShot::Scan { stations, .. } => print_found(client.scan(&stations).await?, output)?,
        OneShot::Ping(args) => {
            let station = &args.target.station;
            ping::run(
                &args,
                output,
                async |request| client.command(station, request).await,
                async || client.retries(station).await,
            )
            .await?;
        }
        OneShot::Cmd {
            target,
            function,
            hex,
            open_loop,
            urgent,
        } => {
            let request = command_request(function, hex, open_loop, urgent);
            output.print(&client.command(&target.station, &request).await?)?;
        }
        OneShot::Message(args) => output.print(
            &client
                .message(&args.target.station, &args.request())
                .await?,
        )?,
        OneShot::Rac(args) => {
            let (station, request) = args.into_request();
            output.print(&client.rac(&station, &request).await?)?;
        }
        OneShot::Describe { target } => {
            let points = client.read_points(&target.station, &[]).await?;
            output.print(&Description::new(
                points,
                client.commands(&target.station).await?,
            ))?;
        }
        OneShot::Call {
            target, name: None, ..
        } => print_commands(client.commands(&target.station).await?, output)?,
        OneShot::Call {
            target,
            name: Some(name),
            arguments,
        } => {
            output.print(
                &client
                    .call_command(&target.station, &name, &named_arguments(&arguments)?)
                    .await?,
            )?;
        }
        OneShot::Put {
            target,
            local,
            name,
        } => {
            let source = local::Source::open(local, name).await?;
            let upload = client.put_file(&target.station, &source.name, source.path());
            output.print(&with_progress(client, &source.name, output, upload).await?)?;
        }
        OneShot::Get {
            target,
            name,
            local,
        } => {
            let destination = local::Destination::new(local, &name)?;
            let download = client.get_file(&target.station, &name, destination.path());
            let file = with_progress(client, &name, output, download).await?;
            destination.finish(&file, output).await?;
        }
        OneShot::Ls { target, folder } => {
            let folder = folder.unwrap_or_default();
            print_files(client.list_files(&target.station, &folder).await?, output)?;
        }
        OneShot::Rm { target, name } => {
            output.print(&client.remove_file(&target.station, &name).await?)?
        }
        OneShot::Records { target } => print_files(client.records(&target.station).await?, output)?,
        OneShot::Purge(args) => {
            purge::finish(
                &client.purge(&args.target.station, args.quiet_for).await?,
                output,
            )?;
        }
        OneShot::Time { target, set } => {
            output.print(&client.clock(&target.station, set).await?)?
        }
        OneShot::Read { target, names } => match target.address(&names)? {
            Some(address) => print_values(vec![client.read_address(address).await?], true, output)?,
            None => {
                let values = client.read_points(&target.station, &names).await?;
                print_values(values, !names.is_empty(), output)?;
            }
        },
        OneShot::Write {
            target,
            name,
            value,
        } => {
            let (point, value) = target.assignment(name, value)?;
            output.print(&match point {
                Ok(address) => client.write_address(address, &value).await?,
                Err(name) => client.write_point(&target.station, &name, &value).await?,
            })?;
        }
        OneShot::Reset { target } => output.print(&client.reset(&target.station).await?)?,
    }
    Ok(())
}

/// Shows how far the server has come with the file on the bus.
async fn with_progress<T>(
    client: &Client,
    name: &str,
    output: Output,
    transfer: impl Future<Output = T>,
) -> T {
    let (bar, mut transfer) = (progress::Bar::bytes(output), std::pin::pin!(transfer));
    loop {
        let look = async {
            tokio::time::sleep(PROGRESS_PERIOD).await;
            let transfers: Vec<TransferReport> = if bar.is_shown() {
                client.transfers().await.unwrap_or_default()
            } else {
                Vec::new()
            };
            transfers.into_iter().find(|transfer| transfer.name == name)
        };
        tokio::select! {
            result = &mut transfer => return result,
            report = look => if let Some(TransferReport { done, total: Some(total), .. }) = report {
                bar.show(done, total);
            },
        }
    }
}
