//! `bitbus history`: exports the samples, says how much is stored, or makes a backup. It reads
//! `history.sqlite` itself, or asks a running master.

use crate::client::Client;
use crate::output::Output;
use crate::output::text::Text;
use crate::parse;
use crate::server::ServerArgs;
use anyhow::{Context, bail};
use bitbus::history::History;
use bitbus::printable;
use bitbus_service::internal::export::{FILE_NAME, Filter, Format, Shape, export, split_series};
use bitbus_service::internal::report::{Done, OutlookReport};
use clap::Args;
use futures_util::TryStreamExt;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;
use tempfile::TempPath;

#[derive(Args)]
pub struct HistoryArgs {
    /// The master's directory, which holds history.sqlite [default: .]
    ///
    /// The master may be running. If neither --dir nor --server is given, and the current directory
    /// has no history.sqlite, the default server is asked.
    #[arg(long, conflicts_with = "server")]
    dir: Option<PathBuf>,
    #[command(flatten)]
    server: ServerArgs,
    #[command(flatten)]
    filter: FilterArgs,
    /// A column for each point, and a row for each moment at which any was read
    #[arg(long)]
    wide: bool,
    /// Like --wide, but with one row for each interval of this length, as in 10s, which holds the last values in it
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    every: Option<Duration>,
    /// csv, which is safe to open in a spreadsheet, parquet or json [default: by the file's name, or csv]
    #[arg(long)]
    format: Option<Format>,
    /// Write this file, and not standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Export nothing, but say how much the history holds and, through a server, how long its space will last
    #[arg(long, conflicts_with_all = ["FilterArgs", "wide", "every", "format", "output"])]
    status: bool,
    /// Export nothing, but write a whole copy of history.sqlite to this new file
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

impl HistoryArgs {
    /// The running master to ask, or `None` if the file is to be read.
    fn client(&self) -> anyhow::Result<Option<Client>> {
        let is_file_meant = self.dir.is_some() || self.database_path().exists();
        if is_file_meant && !self.server.is_given() {
            return Ok(None);
        }
        let alternative = "--dir DIR to read the history.sqlite in its directory";
        Ok(Some(self.server.client_or(Some(alternative), None)?))
    }

    fn database_path(&self) -> PathBuf {
        let dir = self.dir.as_deref().unwrap_or(Path::new("."));
        dir.join(FILE_NAME)
    }

    fn open_database(&self) -> anyhow::Result<History> {
        let path = self.database_path();
        if !path.is_file() {
            bail!(
                "there is no history at {}: give the master's directory with --dir",
                path.display()
            );
        }
        Ok(History::open(path)?)
    }

    /// `--format` decides, then the output file's extension, then `--json`.
    fn format(&self, output: Output) -> Format {
        let by_extension = self.output.as_deref().and_then(format_of);
        match self.format.or(by_extension) {
            Some(format) => format,
            None if output.json => Format::Json,
            None => Format::Csv,
        }
    }

    fn shape(&self) -> Shape {
        if self.wide || self.every.is_some() {
            Shape::Wide(self.every)
        } else {
            Shape::Long
        }
    }
}

fn format_of(path: &Path) -> Option<Format> {
    path.extension()?.to_str()?.parse().ok()
}

impl FilterArgs {
    fn to_filter(&self) -> Filter {
        Filter {
            line: self.line.clone(),
            station: self.station.clone(),
            point: self.point.clone(),
            from: self.from.clone(),
            to: self.to.clone(),
        }
    }
}

pub async fn run(args: HistoryArgs, output: Output) -> anyhow::Result<()> {
    if let Some(copy) = &args.back_up {
        args.open_database()?.back_up(copy).await?;
        let done = format!("{} is a whole copy of the history", copy.display());
        return Ok(output.print(&Done { done })?);
    }

    let client = args.client()?;
    if args.status {
        let outlook = match &client {
            Some(client) => client.outlook().await?,
            None => OutlookReport::new(args.open_database()?.outlook().await?, None),
        };
        return Ok(output.print(&outlook)?);
    }

    let format = args.format(output);
    let Some(path) = &args.output else {
        if format == Format::Parquet && io::stdout().is_terminal() {
            bail!("Parquet is not for a terminal: add --output history.parquet");
        }
        return write_samples(&args, client, format, Box::new(io::stdout())).await;
    };
    if path.exists() && path.canonicalize().ok() == args.database_path().canonicalize().ok() {
        bail!("that would overwrite the history itself: choose another name");
    }

    // An export that breaks off must not pass for a whole one.
    let partial =
        PartialFile::beside(path).with_context(|| format!("cannot write {}", path.display()))?;
    write_samples(&args, client, format, Box::new(partial.file.try_clone()?)).await?;
    Ok(partial.finish(path)?)
}

async fn write_samples(
    args: &HistoryArgs,
    client: Option<Client>,
    format: Format,
    mut out: Box<dyn Write + Send>,
) -> anyhow::Result<()> {
    let filter = args.filter.to_filter();
    if let Some(client) = client {
        let download = client.history(&filter, &args.filter.series, format, args.shape(), out);
        return client.while_alive(download).await;
    }

    let mut series = Vec::new();
    for text in &args.filter.series {
        series.push(split_series(text)?);
    }
    let history = args.open_database()?;
    let pieces = export(history, filter.queries(&series)?, format, args.shape()).await?;
    let mut pieces = std::pin::pin!(pieces);
    while let Some(bytes) = pieces.try_next().await? {
        out.write_all(&bytes)?;
    }
    Ok(out.flush()?)
}

/// A file that takes its name only once it is whole.
struct PartialFile {
    file: File,
    /// `None` for a device or a pipe, which is written in place.
    temporary_path: Option<TempPath>,
}

impl PartialFile {
    fn beside(path: &Path) -> io::Result<Self> {
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Ok(Self {
                file: File::create(path)?,
                temporary_path: None,
            });
        }

        let folder = std::path::absolute(path)?.with_file_name("");
        let (file, temporary_path) = crate::client::partial_file_in(&folder)?.into_parts();
        Ok(Self {
            file,
            temporary_path: Some(temporary_path),
        })
    }

    fn finish(self, name: &Path) -> io::Result<()> {
        if let Some(temporary_path) = self.temporary_path {
            temporary_path.persist(name)?;
        }
        Ok(())
    }
}

impl Text for OutlookReport {
    fn text(&self) -> String {
        printable(&self.text)
    }
}
