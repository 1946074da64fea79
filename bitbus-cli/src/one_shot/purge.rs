//! `bitbus purge`: which archive it trusts, and what it says.

use super::target::Target;
use crate::exit::AfterResult;
use crate::output::{Output, note};
use crate::parse;
use anyhow::bail;
use bitbus::Address;
use bitbus_service::internal::config::UNNAMED_LINE;
use bitbus_service::internal::report::Purged;
use bitbus_service::internal::{Outcome, Problem};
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
    pub quiet_for: Option<Duration>,
}

impl PurgeArgs {
    /// The station's address, and the archive of its line, which `LINE:ADDRESS` names if need be.
    pub fn archive(&self) -> anyhow::Result<(Address, PathBuf)> {
        let (root, station) = (self.dir.join("archive"), self.target.station.as_str());
        let (line, address) = station
            .split_once(':')
            .map_or((None, station), |(line, it)| (Some(line), it));
        let address: Address = address.parse().map_err(Problem::usage)?;
        if !root.is_dir() {
            bail!(
                "there is no archive at {}: give the master's directory with --dir",
                root.display()
            );
        }
        let mut lines = named_lines(&root)?;
        if let Some(line) = line {
            return match lines.iter().find(|name| name.eq_ignore_ascii_case(line)) {
                Some(name) => Ok((address, root.join(name))),
                None if line.eq_ignore_ascii_case(UNNAMED_LINE) => Ok((address, root)),
                None => bail!(Problem::usage(format!(
                    "{} has no line {line:?}: it has {lines:?}",
                    root.display()
                ))),
            };
        }
        let has_station = |archive: &Path| archive.join(address.to_string()).is_dir();
        let is_unnamed_too = has_station(&root) && !lines.contains(&address.to_string());
        lines.retain(|name| has_station(&root.join(name)));
        match &lines[..] {
            [] => Ok((address, root)),
            [only] if !is_unnamed_too => Ok((address, root.join(only))),
            [first, ..] => {
                let unnamed = is_unnamed_too.then(|| UNNAMED_LINE.to_owned());
                let all: Vec<_> = lines.iter().cloned().chain(unnamed).collect();
                bail!(Problem::usage(format!(
                    "the lines {all:?} all have a station {address}: say which, as in {first}:{address}"
                )))
            }
        }
    }
}

/// The folders of an archive that are archives themselves, and not stations'.
fn named_lines(root: &Path) -> std::io::Result<Vec<String>> {
    let names = root
        .read_dir()?
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let is_line = |name: &String| {
        let is_a_name =
            name.parse::<Address>().is_err() && !name.starts_with('.') && root.join(name).is_dir();
        is_a_name || root.join(name).join(".bitbus").is_dir()
    };
    let mut lines: Vec<_> = names.filter(is_line).collect();
    lines.sort();
    Ok(lines)
}

/// A record that is rightly kept is no failure. One that could not be dealt with is.
pub fn finish(purged: &Purged, output: Output) -> anyhow::Result<()> {
    output.print(purged)?;
    if !purged.unfinished.is_empty() && !output.json {
        note("If their writers have finished, add --quiet-for 0s.");
    }
    let problem = match (&purged.interrupted, purged.failed.len()) {
        (Some(cause), _) => Problem::new(
            Outcome::Unknown,
            format!("the purge broke off ({cause}): run it again"),
        ),
        (None, 0) => return Ok(()),
        (None, count) => Problem::new(
            Outcome::Refused,
            format!("{count} of the records could not be purged: each one's reason is given"),
        ),
    };
    bail!(AfterResult(problem))
}
