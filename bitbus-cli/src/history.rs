//! `bitbus history`: the samples, their outlook or a backup, from the file or from a running master.

use crate::client::Client;
use crate::output::Output;
use crate::output::text::Text;
use crate::parse;
use anyhow::{Context, bail};
use bitbus::history::History;
use bitbus_service::internal::config::Token;
use bitbus_service::internal::export::{FILE_NAME, Filter, Format, Shape, export, split_series};
use bitbus_service::internal::report::{Done, OutlookReport};
use clap::Args;
use futures_util::TryStreamExt;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Args)]
pub struct HistoryArgs {
    /// The master's directory, which holds history.sqlite. The master may be running
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Ask a running master instead, as in http://127.0.0.1:8149
    #[arg(long, value_name = "URL", conflicts_with = "dir")]
    server: Option<String>,
    /// The secret that the server asks for
    #[arg(long, env = "BITBUS_TOKEN", hide_env_values = true)]
    token: Option<Token>,
    #[command(flatten)]
    filter: FilterArgs,
    /// A column for each point, and a row for each moment at which any was read
    #[arg(long)]
    wide: bool,
    /// Wide, with one row for each such interval, as in 10s, and the last value in it
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    every: Option<Duration>,
    /// csv, which is safe to open in a spreadsheet, parquet or json [default: by the file's name, or csv]
    #[arg(long)]
    format: Option<Format>,
    /// Write this file, and not standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Say how much it holds instead, and with --server how long it will last
    #[arg(long, conflicts_with_all = ["FilterArgs", "wide", "every", "format", "output"])]
    status: bool,
    /// Write a whole copy of history.sqlite to this new file instead
    #[arg(long, value_name = "FILE", conflicts_with_all = ["FilterArgs", "wide", "every", "format", "output", "status", "server"])]
    back_up: Option<PathBuf>,
}

#[derive(Args)]
struct FilterArgs {
    /// Only these points, each as in 7/temperature
    #[arg(value_name = "STATION/POINT", conflicts_with_all = ["station", "point"])]
    series: Vec<String>,
    /// Only the line of this name
    #[arg(long, value_name = "NAME")]
    line: Option<String>,
    /// Only this station: its address or LINE:ADDRESS. Through a server, also its name
    #[arg(long)]
    station: Option<String>,
    /// Only points of this name, in which * stands for any text
    #[arg(long, value_name = "NAME")]
    point: Option<String>,
    /// From this time on: 2026-03-14, 2026-03-14T09:30:00Z, or how long ago, as in 2h
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Only before this time
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
}

pub async fn run(args: HistoryArgs, output: Output) -> anyhow::Result<()> {
    let client = args
        .server
        .as_ref()
        .map(|url| Client::new(url, args.token.clone(), None))
        .transpose()?;
    if args.status {
        return Ok(output.print(&match &client {
            Some(client) => client.outlook().await?,
            None => OutlookReport::new(open(&args.dir)?.outlook().await?, None),
        })?);
    } else if let Some(copy) = &args.back_up {
        open(&args.dir)?.back_up(copy).await?;
        return Ok(output.print(&Done {
            done: format!("{} is a whole copy of the history", copy.display()),
        })?);
    }
    let by_name = args
        .output
        .as_ref()
        .and_then(|path| path.extension()?.to_str()?.parse().ok());
    let format = args.format.or(by_name).unwrap_or(if output.json {
        Format::Json
    } else {
        Format::Csv
    });
    let Some(path) = args.output.clone() else {
        if format == Format::Parquet && std::io::stdout().is_terminal() {
            bail!("Parquet is not for a terminal: add --output history.parquet");
        }
        return write(args, client, format, std::io::stdout()).await;
    };
    if path.exists() && path.canonicalize().ok() == args.dir.join(FILE_NAME).canonicalize().ok() {
        bail!("that would overwrite the history itself: choose another name");
    }
    // An export that breaks off must not pass for a whole one.
    let partial =
        Partial::beside(&path).with_context(|| format!("cannot write {}", path.display()))?;
    write(args, client, format, partial.file.try_clone()?).await?;
    Ok(partial.finish(&path)?)
}

fn open(dir: &Path) -> anyhow::Result<History> {
    let path = dir.join(FILE_NAME);
    if !path.is_file() {
        bail!(
            "there is no history at {}: give the master's directory with --dir",
            path.display()
        );
    }
    Ok(History::open(path)?)
}

async fn write(
    args: HistoryArgs,
    client: Option<Client>,
    format: Format,
    mut out: impl Write + Send + 'static,
) -> anyhow::Result<()> {
    let FilterArgs {
        series,
        line,
        station,
        point,
        from,
        to,
    } = args.filter;
    let filter = Filter {
        line,
        station,
        point,
        from,
        to,
    };
    let shape = if args.wide || args.every.is_some() {
        Shape::Wide(args.every)
    } else {
        Shape::Long
    };
    if let Some(client) = client {
        let print = async {
            Ok(client
                .history(&filter, &series, (format, shape), out)
                .await??)
        };
        return client.while_alive(print).await;
    }
    let picked = series
        .iter()
        .map(|text| split_series(text))
        .collect::<Result<Vec<_>, _>>()?;
    let mut pieces =
        std::pin::pin!(export(open(&args.dir)?, filter.queries(&picked)?, format, shape).await?);
    while let Some(bytes) = pieces.try_next().await? {
        out.write_all(&bytes)?;
    }
    Ok(out.flush()?)
}

/// A file that takes its name only once it is whole. A device or a pipe is written in place.
struct Partial {
    file: std::fs::File,
    path: Option<tempfile::TempPath>,
}

impl Partial {
    fn beside(path: &Path) -> std::io::Result<Self> {
        if path.metadata().is_ok_and(|it| !it.is_file()) {
            return Ok(Self {
                file: std::fs::File::create(path)?,
                path: None,
            });
        }
        let folder = std::path::absolute(path)?.with_file_name("");
        let made = tempfile::Builder::new()
            .prefix(".bitbus-partial-")
            .make_in(folder, |it| std::fs::File::create_new(it))?;
        let (file, path) = made.into_parts();
        Ok(Self {
            file,
            path: Some(path),
        })
    }

    fn finish(self, name: &Path) -> std::io::Result<()> {
        self.path.map_or(Ok(()), |path| Ok(path.persist(name)?))
    }
}

impl Text for OutlookReport {
    fn write(&self, f: &mut String) -> std::fmt::Result {
        f.push_str(&bitbus::printable(&self.text));
        Ok(())
    }
}
