//! What a builder has collected, and a station starts with.

use crate::directory::Files;
use crate::safety::{Declarations, Layout};
use crate::{Command, Registers, Station};
use bitbus_core::internal::{BoxFuture, Handlers};
use bitbus_core::message::{BufferSize, Message, Response};
use bitbus_core::objects::Quota;
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::time::WallClock;
use bitbus_core::{Failure, HandlerResult};
use bitbus_sdlc::Address;
use std::sync::Arc;
use std::time::Duration;

pub(crate) type TaskHandler =
    Box<dyn Fn(Message) -> BoxFuture<Result<Vec<u8>, Response>> + Send + Sync>;
pub(crate) type InlineHandler = Arc<dyn Fn(Command) -> HandlerResult + Send + Sync>;
pub(crate) type NamedHandler =
    Box<dyn Fn(Command, Values) -> BoxFuture<Result<Values, Failure>> + Send + Sync>;

pub(crate) struct NamedCommand {
    pub info: CommandInfo,
    pub handler: NamedHandler,
}

/// A table by a function's code or a task's number.
pub(crate) struct ByCode<T> {
    /// It is only as long as its highest code needs.
    slots: Vec<Option<T>>,
}

impl<T> ByCode<T> {
    fn new() -> Self {
        Self { slots: Vec::new() }
    }

    pub fn get(&self, code: u8) -> Option<&T> {
        self.slots.get(usize::from(code))?.as_ref()
    }

    pub fn insert(&mut self, code: u8, value: T) {
        let place = usize::from(code);
        if place >= self.slots.len() {
            self.slots.resize_with(place + 1, || None);
        }
        self.slots[place] = Some(value);
    }
}

/// [`StationBuilder`](crate::StationBuilder) says what each means.
pub(crate) struct Settings {
    pub address: Address,
    pub name: String,
    pub buffer: BufferSize,
    pub quota: Quota,
    pub extensions: bool,
    pub read_only: bool,
    pub time_sync: bool,
    pub handler_timeout: Duration,
    pub request_timeout: Duration,
    pub point_timeout: Duration,
    pub initial_clock: WallClock,
    pub files: Files,
    pub quiet_for: Duration,
    pub backlog_bytes: usize,

    pub handlers: Handlers<Station>,
    /// Each is among `handlers` too, for when it must wait for an earlier command to start.
    pub inline_handlers: ByCode<InlineHandler>,
    /// The functions among `handlers` that change nothing.
    pub queries: Vec<u8>,
    pub tasks: ByCode<TaskHandler>,
    pub io: Option<Box<dyn Registers>>,
    pub memory: Option<Box<dyn Registers>>,
    pub on_reset: Option<Box<dyn Fn() + Send + Sync>>,

    // A reload replaces these two, so a running station has them elsewhere.
    pub commands: Vec<NamedCommand>,
    pub declarations: Declarations,
}

impl Settings {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            name: "bitbus".to_owned(),
            buffer: BufferSize::default(),
            quota: Quota::default(),
            extensions: true,
            read_only: false,
            time_sync: true,
            handler_timeout: Duration::from_secs(30),
            request_timeout: Duration::from_secs(60),
            point_timeout: Duration::from_secs(2),
            initial_clock: WallClock::system(),
            files: Files::None,
            quiet_for: Duration::from_secs(25 * 3600),
            backlog_bytes: 100_000_000,
            handlers: Handlers::default(),
            inline_handlers: ByCode::new(),
            queries: Vec::new(),
            tasks: ByCode::new(),
            io: None,
            memory: None,
            on_reset: None,
            commands: Vec::new(),
            declarations: Declarations::default(),
        }
    }

    pub fn layout(&self) -> Layout {
        let commands = self.commands.iter().map(|command| command.info.clone());
        Layout {
            commands: commands.collect(),
            point_timeout: self.point_timeout,
            handler_timeout: self.handler_timeout,
        }
    }
}
