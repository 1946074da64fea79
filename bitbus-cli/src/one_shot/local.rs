//! The user's end of a transfer. Pipes and devices go through a temporary file, since a transfer
//! reads its source twice and shows nothing until it is checked.

use crate::output::Output;
use anyhow::{Context, bail};
use bitbus_service::internal::operations::RESUME;
use bitbus_service::internal::report;
use std::path::{Path, PathBuf};
use tempfile::{NamedTempFile, TempDir};
use tokio::fs::{File, OpenOptions};
use tokio::io::{self, AsyncWriteExt};

const STANDARD_STREAM: &str = "-";

pub struct Source {
    /// Its name on the station.
    pub name: String,
    local: PathBuf,
    spool: Option<NamedTempFile>,
}

impl Source {
    pub async fn open(local: PathBuf, name: Option<String>) -> anyhow::Result<Self> {
        let is_stdin = local.as_os_str() == STANDARD_STREAM;
        let own_name = local
            .file_name()
            .and_then(|name| name.to_str())
            .filter(|_| !is_stdin);
        let name = match (name, own_name) {
            (Some(folder), Some(own)) if folder.ends_with('/') => folder + own,
            (Some(name), _) => name,
            (None, Some(own)) => own.to_owned(),
            (None, None) => bail!(
                "{} has no name of its own: give one after it",
                local.display()
            ),
        };
        let cannot_read = || format!("cannot read {}", local.display());
        let mut input: Box<dyn io::AsyncRead + Unpin> = if is_stdin {
            Box::new(io::stdin())
        } else {
            let file = File::open(&local).await.with_context(cannot_read)?;
            match file.metadata().await?.file_type() {
                kind if kind.is_dir() => {
                    bail!(
                        "{} is a directory: put its files one at a time",
                        local.display()
                    )
                }
                kind if kind.is_file() => {
                    return Ok(Self {
                        name,
                        local,
                        spool: None,
                    });
                }
                _ => Box::new(file),
            }
        };
        let spool = NamedTempFile::new()?;
        let mut writer = File::from_std(spool.reopen()?);
        io::copy(&mut input, &mut writer)
            .await
            .with_context(cannot_read)?;
        writer.flush().await?;
        Ok(Self {
            name,
            local,
            spool: Some(spool),
        })
    }

    pub fn path(&self) -> &Path {
        self.spool.as_ref().map_or(&self.local, NamedTempFile::path)
    }
}

pub struct Destination {
    local: PathBuf,
    spool: Option<TempDir>,
}

impl Destination {
    pub fn new(local: Option<PathBuf>, name: &str) -> anyhow::Result<Self> {
        bitbus::files::check_name(name)?;
        let own_name = name.rsplit('/').next().unwrap_or(name);
        let local = local.unwrap_or_else(|| ".".into());
        let is_stream = local.as_os_str() == STANDARD_STREAM;
        let is_folder = local.is_dir() || local.as_os_str().as_encoded_bytes().ends_with(b"/");
        let local = if is_folder && !is_stream {
            local.join(own_name)
        } else {
            local
        };
        if local.is_dir() && !is_stream {
            bail!(
                "{} is a directory: give the file another name",
                local.display()
            );
        }
        if let Some(folder) = local
            .parent()
            .filter(|it| !it.as_os_str().is_empty() && !it.is_dir())
        {
            bail!(
                "there is no directory {}: make it, or choose another place",
                folder.display()
            );
        }
        let is_special = is_stream || local.metadata().is_ok_and(|metadata| !metadata.is_file());
        Ok(Self {
            local,
            spool: is_special.then(TempDir::new).transpose()?,
        })
    }

    pub fn path(&self) -> PathBuf {
        self.spool
            .as_ref()
            .map_or_else(|| self.local.clone(), |folder| folder.path().join("file"))
    }

    /// What to tell the user if the line breaks.
    pub fn after_a_break(&self) -> &'static str {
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
        let mut stream: Box<dyn io::AsyncWrite + Unpin> =
            match self.local.as_os_str() == STANDARD_STREAM {
                true => Box::new(io::stdout()),
                false => Box::new(OpenOptions::new().write(true).open(&self.local).await?),
            };
        io::copy(&mut File::open(self.path()).await?, &mut stream).await?;
        stream.flush().await
    }
}
