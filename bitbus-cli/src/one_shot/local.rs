//! The user's end of a transfer. Pipes and devices go through a temporary file, since a transfer
//! reads its source twice and shows nothing until it is checked.

use crate::output::Output;
use anyhow::{Context, bail};
use bitbus_common::task;
use bitbus_service::internal::operations::RESUME;
use bitbus_service::internal::report;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::{NamedTempFile, TempDir};

/// Whether `path` is `-`, which stands for standard input or output.
fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What `put` sends.
pub struct Source {
    /// Its name on the station.
    pub name: String,
    local: PathBuf,
    /// A copy of `local`, if that is no regular file.
    spool: Option<NamedTempFile>,
}

impl Source {
    pub async fn open(local: PathBuf, name: Option<String>) -> anyhow::Result<Self> {
        let name = name_on_station(&local, name)?;
        // A pipe may block for ever, and Ctrl-C must still work.
        let path = local.clone();
        let spool = task::spawn_blocking(move || spool_unless_regular(&path)).await??;
        Ok(Self { name, local, spool })
    }

    /// A regular file with the content.
    pub fn path(&self) -> &Path {
        self.spool.as_ref().map_or(&self.local, NamedTempFile::path)
    }
}

/// A `given` name that ends in `/` is a folder, in which the file keeps its own name.
fn name_on_station(local: &Path, given: Option<String>) -> anyhow::Result<String> {
    let own_name = if is_standard_stream(local) {
        None
    } else {
        local.file_name().and_then(OsStr::to_str)
    };
    match (given, own_name) {
        (Some(folder), Some(own_name)) if folder.ends_with('/') => Ok(folder + own_name),
        (Some(name), _) => Ok(name),
        (None, Some(own_name)) => Ok(own_name.to_owned()),
        (None, None) => bail!(
            "{} has no name of its own: give one after it",
            local.display()
        ),
    }
}

fn spool_unless_regular(local: &Path) -> anyhow::Result<Option<NamedTempFile>> {
    let cannot_read = || format!("cannot read {}", local.display());
    let mut input: Box<dyn Read> = if is_standard_stream(local) {
        Box::new(io::stdin())
    } else {
        let file = File::open(local).with_context(cannot_read)?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            return Ok(None);
        }
        if metadata.is_dir() {
            bail!(
                "{} is a directory: put its files one at a time",
                local.display()
            );
        }
        Box::new(file)
    };

    let mut spool = NamedTempFile::new()?;
    io::copy(&mut input, &mut spool).with_context(cannot_read)?;
    Ok(Some(spool))
}

/// Where `get` puts a file.
pub struct Destination {
    local: PathBuf,
    /// Holds the file until it is whole, if `local` is no regular file.
    spool: Option<TempDir>,
}

impl Destination {
    /// The place that the user has given as `local`, for the station's file `name`.
    pub fn new(local: Option<PathBuf>, name: &str) -> anyhow::Result<Self> {
        bitbus::files::check_name(name)?;
        let mut local = local.unwrap_or_else(|| ".".into());
        let mut is_regular = false;

        if !is_standard_stream(&local) {
            let ends_in_slash = local.as_os_str().as_encoded_bytes().ends_with(b"/");
            if ends_in_slash || local.is_dir() {
                let own_name = name.rsplit('/').next().unwrap_or(name);
                local.push(own_name);
            }
            check_place(&local)?;
            is_regular = local.is_file() || !local.exists();
        }

        let spool = if is_regular {
            None
        } else {
            Some(TempDir::new()?)
        };
        Ok(Self { local, spool })
    }

    /// The regular file that the transfer is to write.
    pub fn path(&self) -> PathBuf {
        match &self.spool {
            Some(folder) => folder.path().join("file"),
            None => self.local.clone(),
        }
    }

    /// What to tell the user if the line breaks.
    pub fn remedy_for_break(&self) -> &'static str {
        match self.spool {
            None => RESUME,
            Some(_) => "Run it again. Only a transfer into a file resumes where it stopped",
        }
    }

    /// Prints the report, or else the content if that goes to a stream.
    pub async fn finish(self, report: &report::File, output: Output) -> io::Result<()> {
        if self.spool.is_none() {
            return output.print(report);
        }
        task::spawn_blocking(move || self.copy_spool_to_stream()).await?
    }

    fn copy_spool_to_stream(&self) -> io::Result<()> {
        let mut stream: Box<dyn Write> = if is_standard_stream(&self.local) {
            Box::new(io::stdout())
        } else {
            Box::new(File::options().write(true).open(&self.local)?)
        };
        io::copy(&mut File::open(self.path())?, &mut stream)?;
        stream.flush()
    }
}

/// Fails now if no file can be made at `path`, and not after a long transfer.
fn check_place(path: &Path) -> anyhow::Result<()> {
    if path.is_dir() {
        bail!(
            "{} is a directory: give the file another name",
            path.display()
        );
    }
    if let Some(folder) = path.parent()
        && !folder.as_os_str().is_empty()
        && !folder.is_dir()
    {
        bail!(
            "there is no directory {}: make it, or choose another place",
            folder.display()
        );
    }
    Ok(())
}
