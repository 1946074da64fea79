//! Collects a station's settings, and the first mistake among them.

use crate::directory::Files;
use crate::points::check_addition;
use crate::safety::RESET_COMMAND;
use crate::settings::{InlineHandler, NamedCommand, NamedHandler, Settings, TaskHandler};
use crate::start;
use crate::{AnyPoint, Command, Interlock, Point, PointType, Registers, Safety, Station};
use bitbus_core::files::FileStore;
use bitbus_core::internal::{bounded, service};
use bitbus_core::message::{BufferSize, Message, Response};
use bitbus_core::objects::Quota;
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::time::WallClock;
use bitbus_core::{ConfigError, Failure, HandlerResult};
use bitbus_proto::points::MAX_COMMANDS;
use bitbus_sdlc::Address;
use bitbus_sdlc::line::{Line, Transceiver};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// The tasks that the protocol leaves to applications.
pub(crate) const APPLICATION_TASKS: RangeInclusive<u8> = 11..=15;
const MAX_NODE_NAME: usize = 6;

/// Sets up a [`Station`]. Mistakes are reported by [`start`](Self::start).
#[must_use]
pub struct StationBuilder {
    settings: Settings,
    /// The first.
    mistake: Option<ConfigError>,
}

impl StationBuilder {
    pub(crate) fn new(address: Address) -> Self {
        Self {
            settings: Settings::new(address),
            mistake: None,
        }
    }

    /// Handles the commands with a function code from 0x01 to 0xDF.
    ///
    /// Up to 128 handlers run at once, each as its own task; one that blocks its thread should use
    /// `spawn_blocking`, and look at the command's
    /// [`cancellation`](bitbus_core::Call::cancellation) there. No handler starts before those of
    /// earlier open-loop commands have.
    pub fn on<F>(
        mut self,
        function: u8,
        handler: impl Fn(Command) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        let added = self.settings.handlers.add(function, handler);
        self.note(added)
    }

    /// Like [`on`](Self::on), for a handler that never waits. It runs in the task that owns the
    /// line, which is quicker than a task of its own.
    ///
    /// Nothing is answered until it returns, and no timeout can stop it. If it takes longer than
    /// the master waits, its command ends as unknown. A panic fails only its own command.
    pub fn on_inline(
        mut self,
        function: u8,
        handler: impl Fn(Command) -> HandlerResult + Send + Sync + 'static,
    ) -> Self {
        let handler: InlineHandler = Arc::new(handler);
        self.settings
            .inline_handlers
            .insert(function, handler.clone());
        self.on(function, move |command| {
            std::future::ready(handler(command))
        })
    }

    /// Like [`on`](Self::on), for a command that changes nothing, so a read-only station runs it.
    pub fn on_query<F>(
        mut self,
        function: u8,
        handler: impl Fn(Command) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        self.settings.queries.push(function);
        self.on(function, handler)
    }

    /// Handles a group's "start".
    pub fn on_start<F>(mut self, handler: impl Fn(Command) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        let added = self.settings.handlers.add_any(service::START, handler);
        self.note(added)
    }

    /// Handles a group's "stop".
    pub fn on_stop<F>(mut self, handler: impl Fn(Command) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = HandlerResult> + Send + 'static,
    {
        let added = self.settings.handlers.add_any(service::STOP, handler);
        self.note(added)
    }

    /// Declares a point. Keep the `Point` to set and get its value.
    pub fn point<T: PointType>(self, point: &Point<T>) -> Self {
        self.points([AnyPoint::from(point)])
    }

    /// Declares points of any type, such as texts or an instrument's.
    pub fn points(mut self, points: impl IntoIterator<Item = AnyPoint>) -> Self {
        for point in points {
            self = self.add_point(point);
        }
        self
    }

    /// Handles a named command, which the master discovers. `handler` gets every argument, of its
    /// declared type and in range, and returns every result.
    ///
    /// ```
    /// # use bitbus_core::points::{CommandInfo, Kind, PointInfo, Values};
    /// # use bitbus_station::Station;
    /// # fn declare(builder: bitbus_station::StationBuilder) -> bitbus_station::StationBuilder {
    /// let amps = PointInfo::new("amps", Kind::Float).with_unit("A").with_range(0.0..=20.0);
    /// let charge = CommandInfo::new("charge").argument(amps).result(PointInfo::text("phase"));
    /// builder.command(charge, async |command, arguments| {
    ///     command.station().write("current", arguments.get::<f64>("amps")?).await?;
    ///     Ok(Values::new().with("phase", "charging"))
    /// })
    /// # }
    /// ```
    pub fn command<F>(
        self,
        info: CommandInfo,
        handler: impl Fn(Command, Values) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Values, Failure>> + Send + 'static,
    {
        let handler: NamedHandler =
            Box::new(move |command, values| Box::pin(handler(command, values)));
        self.add_command(NamedCommand { info, handler })
    }

    /// Says when the points' safe values are written. By default they never are.
    pub fn safety(mut self, safety: Safety) -> Self {
        self.settings.declarations.safety = safety;
        self
    }

    /// Adds an interlock, a point that shows its state, and the command `reset_interlocks`. A trip
    /// outlasts a restart if the station's [`files`](Self::files) are in a directory.
    pub fn interlock(mut self, interlock: Interlock) -> Self {
        self.settings.declarations.interlocks.push(interlock);
        self
    }

    /// How long a point's `on_read` may take before it is dropped and that point counts as failed.
    /// The default is 2 s. The time begins anew whenever a hook finishes that began no later, so a
    /// hook does not use it up while it waits behind others for their instrument.
    pub fn point_timeout(mut self, timeout: Duration) -> Self {
        self.settings.point_timeout = bounded(timeout);
        self
    }

    /// Handles the raw messages to an application task, 11 to 15. The reply must fit the buffer.
    pub fn on_task<F>(
        self,
        task: u8,
        handler: impl Fn(Message) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Vec<u8>, Response>> + Send + 'static,
    {
        self.add_task(task, Box::new(move |message| Box::pin(handler(message))))
    }

    /// Calls `hook` when the master resets the station. It must return at once.
    ///
    /// By then every handler's [`cancellation`](bitbus_core::Call::cancellation) is cancelled, and
    /// none goes on past its next `await`. Threads and tasks that handlers began are not stopped.
    pub fn on_reset(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.settings.on_reset = Some(Box::new(hook));
        self
    }

    /// Keeps files and records in `store`. Without one, file commands are refused. Of several
    /// processes on one directory, the first has its records.
    pub fn files(mut self, store: FileStore) -> Self {
        self.settings.files = Files::Store(store);
        self
    }

    /// Like [`files`](Self::files), but the directory is opened at the start. A disk that hangs
    /// then leaves the station with no files and its interlocks tripped, and not with no guard.
    ///
    /// `bitbus-branch` needs it for the `dir` of a `station.toml`.
    #[doc(hidden)]
    pub fn files_in(mut self, directory: PathBuf) -> Self {
        self.settings.files = Files::Path(directory);
        self
    }

    /// Puts `point` in the place of the one with its name.
    ///
    /// `bitbus-branch` needs it so that a point whose instrument is unchanged outlasts a reload.
    #[doc(hidden)]
    pub fn reuse_point(mut self, point: &AnyPoint) -> Self {
        let mut points = self.settings.declarations.points.iter_mut();
        if let Some(declared) = points.find(|declared| declared.info.name == point.info.name) {
            *declared = point.clone();
        }
        self
    }

    /// How long a record that a program writes in place must go unwritten before a purge may remove
    /// it. The default is 25 hours, which outlasts a daily writer.
    pub fn quiet_for(mut self, time: Duration) -> Self {
        self.settings.quiet_for = bounded(time);
        self
    }

    /// The name in the node info: up to six ASCII characters.
    pub fn name(mut self, name: &str) -> Self {
        name.clone_into(&mut self.settings.name);
        let is_printable = |byte: u8| (b' '..=b'~').contains(&byte);
        if name.len() > MAX_NODE_NAME || !name.bytes().all(is_printable) {
            let advice = format!("{name:?} cannot name a node: use up to six ASCII characters");
            return self.refuse(advice);
        }
        self
    }

    /// The largest message. The default is 54 bytes.
    pub fn buffer(mut self, buffer: BufferSize) -> Self {
        self.settings.buffer = buffer;
        self
    }

    /// Limits the segments and mailboxes.
    pub fn quota(mut self, quota: Quota) -> Self {
        self.settings.quota = quota;
        self
    }

    /// With `false`, the station knows only the paper's protocol, and task 10 does not exist.
    pub fn extensions(mut self, enabled: bool) -> Self {
        self.settings.extensions = enabled;
        self
    }

    /// Refuses all that would change anything. Queries, reading points and files, collecting
    /// records and the station's own time requests still work.
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.settings.read_only = read_only;
        self
    }

    /// The most bytes of samples that it keeps while a recording master is not scanning it: in its
    /// directory, or else in memory. The default of 100 MB lasts 40 points at 1 Hz for over a day.
    /// With 0 it keeps none, and never reads a point unasked.
    pub fn keep_samples(mut self, bytes: usize) -> Self {
        self.settings.backlog_bytes = bytes;
        self
    }

    /// With `false`, the station never asks for the time.
    pub fn time_sync(mut self, enabled: bool) -> Self {
        self.settings.time_sync = enabled;
        self
    }

    /// Where the station's clock starts from before it is synchronised. The default is the
    /// system's.
    pub fn clock(mut self, clock: WallClock) -> Self {
        self.settings.initial_clock = clock;
        self
    }

    /// How long a handler may run before it is stopped. The default is 30 s.
    pub fn handler_timeout(mut self, timeout: Duration) -> Self {
        self.settings.handler_timeout = bounded(timeout);
        self
    }

    /// How long a request waits for its response. The default is 60 s.
    pub fn request_timeout(mut self, timeout: Duration) -> Self {
        self.settings.request_timeout = bounded(timeout);
        self
    }

    /// Exposes I/O ports 0 to 255 to RAC.
    pub fn io(mut self, ports: impl Registers) -> Self {
        self.settings.io = Some(Box::new(ports));
        self
    }

    /// Exposes memory to RAC.
    pub fn memory(mut self, memory: impl Registers) -> Self {
        self.settings.memory = Some(Box::new(memory));
        self
    }

    /// Finds the mistakes in the settings that [`start`](Self::start) would, and opens nothing.
    ///
    /// # Errors
    ///
    /// The first mistake, with its remedy: a function, task or name that is invalid or used twice,
    /// too many points or commands, or an interlock or a safe state that cannot work.
    pub fn check(&self) -> Result<(), ConfigError> {
        self.check_additions()?;
        self.settings.declarations.check(&self.settings.layout())
    }

    /// Starts the station on `line`. Must be called inside a tokio runtime.
    ///
    /// # Errors
    ///
    /// Any mistake that [`check`](Self::check) finds. It also fails if the line can serve only a
    /// master, if a point is kept and the files are not in a directory, or if the directory cannot
    /// be used: another station guards its bench from there, or a newer bitbus has written it.
    pub fn start(self, line: impl Line) -> Result<Station, ConfigError> {
        let settings = self.into_settings()?;
        if let Some(reason) = line.unfit_for_stations() {
            return Err(ConfigError::new(reason));
        }
        start::start(settings, Box::new(|role| Transceiver::new(line, role)))
    }

    pub(crate) fn into_settings(self) -> Result<Settings, ConfigError> {
        self.check_additions()?;
        Ok(self.settings)
    }

    fn check_additions(&self) -> Result<(), ConfigError> {
        if let Some(mistake) = &self.mistake {
            return Err(mistake.clone());
        }
        let mut commands = self.settings.commands.iter();
        let has_own_reset = commands.any(|command| command.info.name == RESET_COMMAND);
        if has_own_reset && !self.settings.declarations.interlocks.is_empty() {
            let advice = format!("two commands have the name {RESET_COMMAND:?}: rename one");
            return Err(ConfigError::new(advice));
        }
        Ok(())
    }

    fn add_point(mut self, point: AnyPoint) -> Self {
        let points = &mut self.settings.declarations.points;
        let checked = check_addition(points, &point);
        if checked.is_ok() {
            points.push(point);
        }
        self.note(checked)
    }

    fn add_command(mut self, command: NamedCommand) -> Self {
        self = self.note(command.info.check());
        let commands = &mut self.settings.commands;
        let name = &command.info.name;
        if commands.iter().any(|other| other.info.name == *name) {
            return self.refuse(format!("two commands have the name {name:?}: rename one"));
        }
        if commands.len() >= MAX_COMMANDS {
            return self.refuse(format!(
                "a station has at most {MAX_COMMANDS} named commands"
            ));
        }
        commands.push(command);
        self
    }

    fn add_task(mut self, task: u8, handler: TaskHandler) -> Self {
        if !APPLICATION_TASKS.contains(&task) || self.settings.tasks.get(task).is_some() {
            let advice =
                format!("task {task} is not free: give each handler its own, from 11 to 15");
            return self.refuse(advice);
        }
        self.settings.tasks.insert(task, handler);
        self
    }

    /// Remembers a mistake for `start`, unless there has been an earlier one.
    fn note(mut self, result: Result<(), ConfigError>) -> Self {
        self.mistake = self.mistake.or(result.err());
        self
    }

    fn refuse(self, advice: String) -> Self {
        self.note(Err(ConfigError::new(advice)))
    }
}
