//! `bitbus purge`: removes from a station the records that the archive has.
//!
//! A running master knows its archive. With `--line`, the program must find it under `--dir`. The
//! archive of a master's only line is `archive/` itself, and a named line's is `archive/NAME/`.

use super::connection::{Connection, OwnLine, Target, parse_address};
use crate::exit::AfterResult;
use crate::output::text::Text;
use crate::output::{Output, note};
use crate::parse;
use anyhow::bail;
use bitbus::files::FileStore;
use bitbus::{Address, printable};
use bitbus_service::internal::config::UNNAMED_LINE;
use bitbus_service::internal::report::Purged;
use bitbus_service::internal::{Outcome, Problem, operations};
use clap::Args;
use std::path::{Path, PathBuf};
use std::time::Duration;

#[derive(Args)]
pub struct PurgeArgs {
    #[command(flatten)]
    pub target: Target,
    /// With --line: the master's directory, which holds archive/
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// Also remove records that were written in place, once they are closed and this old. Give it
    /// when you know that their writers have finished [default: the station's own time]
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    quiet_for: Option<Duration>,
}

pub async fn run(args: PurgeArgs, connection: &Connection, output: Output) -> anyhow::Result<()> {
    match connection {
        Connection::Line(line) => purge_on_line(&args, line, output).await,
        Connection::Server(client) => {
            let purged = client.purge(&args.target.station, args.quiet_for).await?;
            report(&purged, output)
        }
    }
}

async fn purge_on_line(args: &PurgeArgs, line: &OwnLine, output: Output) -> anyhow::Result<()> {
    let station = args.target.station.as_str();
    let (line_name, address) = match station.split_once(':') {
        Some((line_name, address)) => (Some(line_name), address),
        None => (None, station),
    };
    let address = parse_address(address)?;
    let archive = find_archive(&args.dir.join("archive"), line_name, address)?;

    let master = line.open(Some(FileStore::open(&archive)?)).await?;
    let purged = operations::purge(&line.handle(&master, address), args.quiet_for).await?;
    report(&purged, output)?;

    if !purged.kept.is_empty() && !has_station(&archive, address) {
        let reason = format!(
            "{} has nothing of station {address}: give the directory of its master with --dir",
            archive.display()
        );
        bail!(AfterResult(Problem::new(Outcome::Failed, reason)));
    }
    Ok(())
}

fn has_station(archive: &Path, address: Address) -> bool {
    archive.join(address.to_string()).is_dir()
}

/// The archive, at or below `root`, of the line that the station at `address` is on.
fn find_archive(root: &Path, line_name: Option<&str>, address: Address) -> anyhow::Result<PathBuf> {
    if !root.is_dir() {
        bail!(
            "there is no archive at {}: give the master's directory with --dir",
            root.display()
        );
    }
    let mut lines = named_lines(root)?;

    if let Some(wanted) = line_name {
        return match lines.iter().find(|name| name.eq_ignore_ascii_case(wanted)) {
            Some(name) => Ok(root.join(name)),
            None if wanted.eq_ignore_ascii_case(UNNAMED_LINE) => Ok(root.to_owned()),
            None => bail!(Problem::usage(format!(
                "{} has no line {wanted:?}: it has {lines:?}",
                root.display()
            ))),
        };
    }

    // `archive/7` is no station's folder if it is the archive of a line named "7".
    let is_on_unnamed_line = has_station(root, address) && !lines.contains(&address.to_string());
    lines.retain(|name| has_station(&root.join(name), address));
    let Some(first) = lines.first().cloned() else {
        return Ok(root.to_owned());
    };
    if is_on_unnamed_line {
        lines.push(UNNAMED_LINE.to_owned());
    }
    if lines.len() > 1 {
        bail!(Problem::usage(format!(
            "the lines {lines:?} all have a station {address}: say which, as in {first}:{address}"
        )));
    }
    Ok(root.join(first))
}

/// The folders of `root` that are lines' archives, and not stations' folders, in order.
fn named_lines(root: &Path) -> std::io::Result<Vec<String>> {
    let mut lines = Vec::new();
    for entry in root.read_dir()?.flatten() {
        let Ok(name) = entry.file_name().into_string() else {
            continue;
        };
        let folder = entry.path();
        let has_line_name = name.parse::<Address>().is_err() && !name.starts_with('.');
        let is_file_store = folder.join(".bitbus").is_dir();
        if is_file_store || (has_line_name && folder.is_dir()) {
            lines.push(name);
        }
    }
    lines.sort_unstable();
    Ok(lines)
}

/// Prints the result. A record that must stay is no failure, but one that could not be dealt with is.
fn report(purged: &Purged, output: Output) -> anyhow::Result<()> {
    output.print(purged)?;
    if !purged.unfinished.is_empty() && !output.json {
        note("If their writers have finished, add --quiet-for 0s.");
    }

    if let Some(cause) = &purged.interrupted {
        let reason = format!("the purge broke off ({cause}): run it again");
        bail!(AfterResult(Problem::new(Outcome::Unknown, reason)));
    }
    if !purged.failed.is_empty() {
        let count = purged.failed.len();
        let reason =
            format!("{count} of the records could not be purged: each one's reason is given");
        bail!(AfterResult(Problem::new(Outcome::Refused, reason)));
    }
    Ok(())
}

impl Text for Purged {
    fn text(&self) -> String {
        let mut text = String::new();
        // After a failure, the user needs to know what did happen.
        if !self.failed.is_empty() {
            for name in &self.removed {
                text += &format!("removed {}\n", printable(name));
            }
        }
        for name in &self.kept {
            // A 0.1.0 master gives no reasons, as it has only this one.
            let reason = self.reasons.get(name).map(String::as_str);
            let reason = reason.unwrap_or("it is not in the archive");
            text += &format!("kept {}: {}\n", printable(name), printable(reason));
        }
        text + &format!("{} removed, {} kept", self.removed.len(), self.kept.len())
    }
}
