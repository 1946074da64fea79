//! All that Python has declared of a station, as a builder.

use crate::declarations::{CommandSpec, InterlockSpec};
use crate::errors::invalid;
use crate::hooks::{Hook, Running};
use crate::point::Point;
use crate::values::Seconds;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Address, BufferSize, Safety, Station};
use bitbus_common::task;
use pyo3::prelude::*;
use std::path::PathBuf;
use std::time::Duration;

/// The library's own timeout for handlers is this much longer than the hooks'. So the hooks time
/// out first, and only they can tell whether a call began.
const LIBRARY_TIMEOUT_MARGIN: Duration = Duration::from_secs(1);

/// The dict that Python's `Station` makes at each start.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct StationSettings {
    buffer: String,
    read_only: bool,
    handler_timeout: Seconds,
    read_timeout: Seconds,
    quiet_for: Seconds,
    keep_samples: usize,
    master_timeout: Option<Seconds>,
    keep_within: Option<Seconds>,
    safe_on: Vec<String>,
    /// The files that the line must not change.
    pub protected: Vec<PathBuf>,
    points: Vec<HookedPoint>,
    commands: Vec<NamedCommand>,
    functions: Vec<NumberedCommand>,
    events: Vec<Event>,
    interlocks: Vec<InterlockSpec>,
}

#[derive(FromPyObject)]
struct HookedPoint {
    point: Py<Point>,
    read: Option<Hook>,
    write: Option<Hook>,
}

#[derive(FromPyObject)]
struct NamedCommand {
    spec: CommandSpec,
    hook: Hook,
}

#[derive(FromPyObject)]
struct NumberedCommand {
    code: u8,
    is_query: bool,
    hook: Hook,
}

#[derive(FromPyObject)]
struct Event {
    /// `start`, `stop` or `reset`.
    name: String,
    hook: Hook,
}

impl HookedPoint {
    fn into_point(self, running: &Running, timeout: Duration) -> AnyPoint {
        let mut point = self.point.get().inner.clone();
        if let Some(hook) = self.read {
            point = point.on_read(move || hook.clone().read());
        }
        if let Some(hook) = self.write {
            let running = running.clone();
            point =
                point.on_write(move |write| hook.clone().write(write, running.clone(), timeout));
        }
        point
    }
}

impl StationSettings {
    pub fn is_safe_on(&self, occasion: &str) -> bool {
        self.safe_on.iter().any(|chosen| chosen == occasion)
    }

    fn safety(&self) -> Safety {
        let mut safety = Safety::new()
            .on_stop(self.is_safe_on("stop"))
            .on_reset(self.is_safe_on("reset"))
            .on_shutdown(self.is_safe_on("exit"))
            .on_crash(self.is_safe_on("crash"));
        if let Some(Seconds(timeout)) = self.master_timeout {
            safety = safety.master_timeout(timeout);
        }
        if let Some(Seconds(time)) = self.keep_within {
            safety = safety.keep_within(time);
        }
        safety
    }

    pub fn builder(self, address: Address, running: &Running) -> PyResult<StationBuilder> {
        let Seconds(timeout) = self.handler_timeout;
        let mut builder = Station::builder(address)
            .buffer(self.buffer.parse::<BufferSize>().map_err(invalid)?)
            .read_only(self.read_only)
            .handler_timeout(timeout + LIBRARY_TIMEOUT_MARGIN)
            .point_timeout(self.read_timeout.into())
            .quiet_for(self.quiet_for.into())
            .keep_samples(self.keep_samples)
            .safety(self.safety());

        let points = self.points.into_iter();
        builder = builder.points(points.map(|hooked| hooked.into_point(running, timeout)));

        for NamedCommand { spec, hook } in self.commands {
            builder = builder.command(spec.info()?, move |command, arguments| {
                hook.clone().named_command(command, arguments, timeout)
            });
        }
        for NumberedCommand {
            code,
            is_query,
            hook,
        } in self.functions
        {
            let handler = move |command| hook.clone().numbered_command(command, timeout);
            builder = if is_query {
                builder.on_query(code, handler)
            } else {
                builder.on(code, handler)
            };
        }
        for Event { name, hook } in self.events {
            builder = match name.as_str() {
                "start" => {
                    builder.on_start(move |command| hook.clone().numbered_command(command, timeout))
                }
                "stop" => builder.on_stop(move |_| hook.clone().event(timeout)),
                // A reset waits for no handler.
                _ => builder.on_reset(move || {
                    let handler = hook.clone().event(timeout);
                    // Python has logged any failure.
                    task::spawn(async { drop(handler.await) });
                }),
            };
        }
        for interlock in self.interlocks {
            builder = builder.interlock(interlock.into());
        }

        builder.check().map_err(invalid)?;
        Ok(builder)
    }
}
