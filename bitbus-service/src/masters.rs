//! Opens a configuration's lines, and starts a master on each.

use crate::config::{Config, LineConfig};
use crate::error::Error;
use crate::lab::{FrameLog, ServedLine};
use bitbus::Master;
use bitbus::files::FileStore;
use bitbus::line::Line;
use bitbus::monitor::{Monitor, MonitorBuilder};
use std::io;
use std::path::PathBuf;

/// What the `bitbus` program adds to each line, at the start and at a reload.
pub trait LineHooks: Send + Sync {
    /// The master gets what this makes of the line. `is_only` if the laboratory has no other.
    fn tap(
        &mut self,
        line: Box<dyn Line>,
        _name: &str,
        _is_only: bool,
    ) -> io::Result<Box<dyn Line>> {
        Ok(line)
    }

    /// Nothing has yielded since the master started, so on one thread no event has been missed.
    fn started(&mut self, _name: &str, _master: &Master) {}
}

impl LineHooks for () {}

/// A line that has sent nothing yet.
pub struct OpenLine {
    config: LineConfig,
    port: Box<dyn Line>,
    archive: FileStore,
}

pub struct RunningLine {
    pub config: LineConfig,
    pub master: Master,
}

/// What all of a laboratory's masters share.
pub struct Masters {
    dir: PathBuf,
    library: FileStore,
    secrets: Vec<PathBuf>,
    awaits_ports: bool,
    scans_points: bool,
    hooks: Box<dyn LineHooks>,
}

impl Masters {
    pub fn new(config: &Config, hooks: Box<dyn LineHooks>) -> Result<Self, Error> {
        let Config {
            dir,
            awaits_ports,
            scans_points,
            ..
        } = config;
        let library = FileStore::open(dir.join("library"))?;
        library.conceal(&config.secrets);
        Ok(Self {
            dir: dir.clone(),
            secrets: config.secrets.clone(),
            library,
            awaits_ports: *awaits_ports,
            scans_points: *scans_points,
            hooks,
        })
    }

    /// Keeps these files out of the library and the archives, in place of the earlier ones.
    pub fn conceal(&mut self, secrets: &[PathBuf], running: &[RunningLine]) {
        self.secrets = secrets.to_owned();
        self.library.conceal(secrets);
        for archive in running.iter().filter_map(|line| line.master.archive()) {
            archive.conceal(secrets);
        }
    }

    /// All at once, so that a host which does not answer delays no other line for long.
    pub async fn open<'a>(
        &self,
        lines: impl IntoIterator<Item = &'a LineConfig>,
    ) -> Result<Vec<OpenLine>, Error> {
        let opening: Vec<_> = lines.into_iter().map(|line| self.open_one(line)).collect();
        futures_util::future::join_all(opening)
            .await
            .into_iter()
            .collect()
    }

    async fn open_one(&self, line: &LineConfig) -> Result<OpenLine, Error> {
        let archive = FileStore::open(
            self.dir
                .join("archive")
                .join(line.name.as_deref().unwrap_or_default()),
        )?;
        archive.conceal(&self.secrets);
        let port = match self.awaits_ports {
            true => line.url.open_even_if_absent().await?,
            false => line.url.open().await?,
        };
        Ok(OpenLine {
            config: line.clone(),
            port,
            archive,
        })
    }

    /// A line whose points are not scanned has no monitor, and so is not served.
    pub fn start(
        &mut self,
        line: OpenLine,
        is_only: bool,
    ) -> Result<(RunningLine, Option<ServedLine>), Error> {
        let OpenLine {
            config,
            port,
            archive,
        } = line;
        // The master's tasks inherit the span, so all that they log names their line.
        let _span = (config.name.as_ref())
            .map_or_else(
                tracing::Span::none,
                |name| tracing::info_span!("line", %name),
            )
            .entered();
        let (name, frames) = (config.shown_name().to_owned(), FrameLog::new());
        let foreign = config.foreign.clone().into_iter();
        // Stations that connect have chosen their master.
        let builder = if config.url.listens() {
            Master::builder()
        } else {
            Master::builder().rank(config.rank)
        };
        let master = foreign
            .fold(builder, |builder, (address, it)| {
                builder.foreign(address, it)
            })
            .stations(config.stations.clone())
            .polling(config.polling)
            .buffer(config.buffer)
            .extensions(!config.plain)
            .among_other_makes(config.url.is_synchronous())
            .archive(archive)
            .library(self.library.clone())
            .start(frames.tap(self.hooks.tap(port, &name, is_only)?))?;
        self.hooks.started(&name, &master);
        tracing::info!(
            "polling {} stations on {}, with archive and library in {}",
            config.stations.addresses().len(),
            config.url,
            self.dir.display()
        );
        let serve = || {
            let monitor = config
                .rules
                .iter()
                .cloned()
                .fold(Monitor::builder(&master), MonitorBuilder::rule)
                .start()?;
            let (description, names) = (config.url.to_string(), config.names.clone());
            Ok::<_, Error>(ServedLine {
                name,
                description,
                monitor,
                names,
                frames,
            })
        };
        let served = self.scans_points.then(serve).transpose()?;
        Ok((RunningLine { config, master }, served))
    }
}
