//! Opens a configuration's lines, and starts a master on each.

use crate::config::{Config, LineConfig};
use crate::error::Error;
use crate::lab::{FrameLog, ServedLine};
use bitbus::Master;
use bitbus::files::FileStore;
use bitbus::line::Line;
use bitbus::monitor::Monitor;
use futures_util::future::join_all;
use std::io;
use std::path::PathBuf;
use tracing::Span;

/// What the `bitbus` program adds to each line, at the start and at a reload.
pub trait LineHooks: Send + Sync {
    /// May wrap the line before its master gets it. `is_only` if the laboratory has no other.
    ///
    /// # Errors
    ///
    /// If the wrapper cannot be made, as when its capture file cannot. The line is then not started.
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

/// A line with its master.
pub struct RunningLine {
    /// The settings that it has now. A reload can change some without a new master.
    pub config: LineConfig,
    pub master: Master,
}

/// A laboratory's masters, and what they share.
pub struct Masters {
    pub running: Vec<RunningLine>,
    dir: PathBuf,
    library: FileStore,
    /// Files that no station or client may reach, even if they are in the library or an archive.
    secrets: Vec<PathBuf>,
    /// A serial port that is not plugged in gives a line that is down, and not an error.
    awaits_ports: bool,
    scans_points: bool,
    hooks: Box<dyn LineHooks>,
}

impl Masters {
    /// Opens the library, and no line yet.
    pub fn new(config: &Config, hooks: Box<dyn LineHooks>) -> Result<Self, Error> {
        let library = FileStore::open(config.dir.join("library"))?;
        library.conceal(&config.secrets);
        Ok(Self {
            running: Vec::new(),
            dir: config.dir.clone(),
            library,
            secrets: config.secrets.clone(),
            awaits_ports: config.awaits_ports,
            scans_points: config.scans_points,
            hooks,
        })
    }

    /// Keeps these files out of the library and the archives, in place of the earlier ones.
    pub fn conceal(&mut self, secrets: &[PathBuf]) {
        self.secrets = secrets.to_owned();
        self.library.conceal(secrets);
        for archive in self.running.iter().filter_map(|line| line.master.archive()) {
            archive.conceal(secrets);
        }
    }

    /// Opens all at once, so that a host which does not answer delays no other line for long.
    pub async fn open(&self, lines: &[&LineConfig]) -> Result<Vec<OpenLine>, Error> {
        let opening: Vec<_> = lines.iter().map(|line| self.open_one(line)).collect();
        join_all(opening).await.into_iter().collect()
    }

    async fn open_one(&self, line: &LineConfig) -> Result<OpenLine, Error> {
        // A line with no name has the archive's folder to itself.
        let folder = line.name.as_deref().unwrap_or_default();
        let archive = FileStore::open(self.dir.join("archive").join(folder))?;
        archive.conceal(&self.secrets);

        let port = if self.awaits_ports {
            line.url.open_even_if_absent().await?
        } else {
            line.url.open().await?
        };
        Ok(OpenLine {
            config: line.clone(),
            port,
            archive,
        })
    }

    /// Starts a master on the line, and adds it to the running ones. `line_count` is how many the
    /// laboratory is to have in all.
    ///
    /// It returns `None` if points are not scanned, since a line with no monitor is not served.
    pub fn start(
        &mut self,
        line: OpenLine,
        line_count: usize,
    ) -> Result<Option<ServedLine>, Error> {
        let OpenLine {
            config,
            port,
            archive,
        } = line;
        // The master's tasks inherit the span, so all that they log names their line.
        let span = match &config.name {
            Some(name) => tracing::info_span!("line", %name),
            None => Span::none(),
        };
        let _in_span = span.enter();

        let frames = FrameLog::new();
        let is_only = line_count == 1;
        let port = self.hooks.tap(port, config.shown_name(), is_only)?;
        let master = self.start_master(&config, frames.tap(port), archive)?;
        self.hooks.started(config.shown_name(), &master);
        tracing::info!(
            "polling {} stations on {}, with archive and library in {}",
            config.stations.addresses().len(),
            config.url,
            self.dir.display()
        );

        let served = if self.scans_points {
            Some(start_monitor(&config, &master, frames)?)
        } else {
            None
        };
        self.running.push(RunningLine { config, master });
        Ok(served)
    }

    fn start_master(
        &self,
        config: &LineConfig,
        port: impl Line,
        archive: FileStore,
    ) -> Result<Master, Error> {
        let mut builder = Master::builder();
        // Stations that connect have chosen their master, so there is no election on such a line.
        if !config.url.listens() {
            builder = builder.rank(config.rank);
        }
        for (address, foreign) in &config.foreign {
            builder = builder.foreign(*address, foreign.clone());
        }
        let master = builder
            .stations(config.stations.clone())
            .polling(config.polling)
            .buffer(config.buffer)
            .extensions(!config.plain)
            .among_other_makes(config.url.is_synchronous())
            .archive(archive)
            .library(self.library.clone())
            .start(port)?;
        Ok(master)
    }
}

fn start_monitor(
    config: &LineConfig,
    master: &Master,
    frames: FrameLog,
) -> Result<ServedLine, Error> {
    let mut builder = Monitor::builder(master);
    for rule in &config.rules {
        builder = builder.rule(rule.clone());
    }
    Ok(ServedLine {
        name: config.shown_name().to_owned(),
        description: config.url.to_string(),
        monitor: builder.start()?,
        names: config.names.clone(),
        frames,
    })
}
