//! One-shot commands through a running master's API.

use super::client::{Client, escaped, json};
use super::{
    OneShot, command_request, local, print_files, print_found, print_values, progress, purge,
};
use crate::output::Output;
use crate::report::{Clock, Done, File, RecordReport, Replied, TransferReport, ValueReport};
use serde_json::json;
use std::path::Path;
use std::time::Duration;
use ureq::http::{Method, Response};

const PROGRESS_PERIOD: Duration = Duration::from_millis(300);

fn path(station: &str, rest: impl std::fmt::Display) -> String {
    format!("stations/{}/{rest}", escaped(station))
}

fn file_path(station: &str, name: &str) -> anyhow::Result<String> {
    bitbus::files::check_name(name)?;
    Ok(path(station, format_args!("files/{}", escaped(name))))
}

pub async fn perform(command: OneShot, client: &Client, output: Output) -> anyhow::Result<()> {
    match command {
        OneShot::Scan { stations, .. } => {
            let stations = stations
                .into_iter()
                .map(|address| address.to_string())
                .collect::<Vec<_>>()
                .join(",");
            print_found(
                client.call(Method::POST, "scan", Some(json!({ "stations": stations }))).await?,
                output,
            )?;
        }
        OneShot::Cmd { target, function, hex, open_loop, urgent } => {
            let request = json!(command_request(function, hex, open_loop, urgent));
            output.print(
                &client
                    .call::<Replied>(
                        Method::POST,
                        &path(&target.station, "commands"),
                        Some(request),
                    )
                    .await?,
            )?;
        }
        OneShot::Put { target, local, name } => {
            let source = local::Source::open(local, name).await?;
            let (path, file) =
                (file_path(&target.station, &source.name)?, std::fs::File::open(source.path())?);
            output.print(
                &with_progress(
                    client,
                    &source.name,
                    output,
                    client.request(Method::PUT, &path, file, json::<File>),
                )
                .await?,
            )?;
        }
        OneShot::Get { target, name, local } => {
            let (path, destination) =
                (file_path(&target.station, &name)?, local::Destination::new(local, &name)?);
            let (local, own_name) = (destination.path(), name.clone());
            let download = client
                .request(Method::GET, &path, (), move |response| save(response, &local, own_name));
            destination
                .finish(&with_progress(client, &name, output, download).await?, output)
                .await?;
        }
        OneShot::Ls { target, folder } => {
            let path = path(
                &target.station,
                format_args!("files?folder={}", escaped(&folder.unwrap_or_default())),
            );
            print_files(client.call::<Vec<File>>(Method::GET, &path, None).await?, output)?;
        }
        OneShot::Rm { target, name } => output.print(
            &client.call::<Done>(Method::DELETE, &file_path(&target.station, &name)?, None).await?,
        )?,
        OneShot::Records { target } => {
            let records: Vec<RecordReport> =
                client.call(Method::GET, &path(&target.station, "records"), None).await?;
            print_files(records, output)?;
        }
        OneShot::Purge(args) => {
            let query = args.quiet_for.map(|time| format!("?quiet_for={}", time.as_secs_f64()));
            let path =
                path(&args.target.station, format_args!("purge{}", query.unwrap_or_default()));
            purge::finish(&client.call(Method::POST, &path, None).await?, output)?;
        }
        OneShot::Time { target, set } => {
            output.print(
                &client
                    .call::<Clock>(
                        if set { Method::POST } else { Method::GET },
                        &path(&target.station, "clock"),
                        None,
                    )
                    .await?,
            )?;
        }
        OneShot::Read { target, names } => match target.address(&names)? {
            Some(address) => print_values(
                vec![client.call(Method::GET, &format!("addresses/{address}"), None).await?],
                true,
                output,
            )?,
            None => {
                let query = names
                    .iter()
                    .map(|name| format!("name={}", escaped(name)))
                    .collect::<Vec<_>>()
                    .join("&");
                print_values(
                    client
                        .call(
                            Method::GET,
                            &path(&target.station, format_args!("points?{query}")),
                            None,
                        )
                        .await?,
                    !names.is_empty(),
                    output,
                )?;
            }
        },
        OneShot::Write { target, name, value } => {
            let (point, value) = target.assignment(name, value)?;
            let path = point.map_or_else(
                |name| path(&target.station, format_args!("points/{}", escaped(&name))),
                |address| format!("addresses/{address}"),
            );
            output.print(
                &client
                    .call::<ValueReport>(Method::PUT, &path, Some(json!({ "value": value })))
                    .await?,
            )?;
        }
        OneShot::Reset { target } => output.print(
            &client.call::<Done>(Method::POST, &path(&target.station, "reset"), None).await?,
        )?,
    }
    Ok(())
}

/// Puts the body at `local` whole, or not at all.
fn save(response: Response<ureq::Body>, local: &Path, name: String) -> anyhow::Result<File> {
    use std::os::unix::fs::PermissionsExt;
    let sha256 =
        response.headers().get("x-sha256").and_then(|hash| hash.to_str().ok()).map(str::to_owned);
    let local = local.canonicalize().or_else(|_| std::path::absolute(local))?;
    let folder = local.parent().unwrap_or(&local);
    let mut partial = tempfile::Builder::new()
        .prefix(".bitbus-partial-")
        .permissions(PermissionsExt::from_mode(0o666))
        .tempfile_in(folder)?;
    let size = std::io::copy(&mut response.into_body().into_reader(), &mut partial)?;
    partial.as_file().sync_all()?;
    partial.persist(&local)?;
    std::fs::File::open(folder)?.sync_all()?;
    Ok(File { name, size, sha256 })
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
                client.call(Method::GET, "transfers", None).await.unwrap_or_default()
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
