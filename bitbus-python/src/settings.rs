//! All that Python has declared of a station, as a builder.

use crate::declarations::{CommandSpec, InterlockSpec};
use crate::errors::mistake;
use crate::hooks::{Hook, Running};
use crate::point::Point;
use crate::values::Seconds;
use bitbus::station::{AnyPoint, StationBuilder};
use bitbus::{Address, BufferSize, Safety, Station};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::time::Duration;

/// The hooks time out first, since only they can tell whether a call began.
const LIBRARY_S_GRACE: Duration = Duration::from_secs(1);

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
    /// Each with its hooks for reading and writing.
    points: Vec<(Py<Point>, Option<Hook>, Option<Hook>)>,
    commands: Vec<(CommandSpec, Hook)>,
    /// Each with its function code, and whether it is a query.
    functions: Vec<(u8, bool, Hook)>,
    events: Vec<(String, Hook)>,
    interlocks: Vec<InterlockSpec>,
}

fn hooked(
    point: &Point,
    read: Option<Hook>,
    write: Option<Hook>,
    running: &Running,
    limit: Duration,
) -> AnyPoint {
    let point = read.into_iter().fold(point.0.clone(), |point, hook| {
        point.on_read(move || hook.clone().read())
    });
    write.into_iter().fold(point, |point, hook| {
        let running = running.clone();
        point.on_write(move |it| hook.clone().write(it, running.clone(), limit))
    })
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
        let limit = self.handler_timeout.0;
        let safety = self.safety();
        let points = self.points.into_iter();
        let mut builder = Station::builder(address)
            .buffer(self.buffer.parse::<BufferSize>().map_err(mistake)?)
            .read_only(self.read_only)
            .handler_timeout(limit + LIBRARY_S_GRACE)
            .point_timeout(self.read_timeout.0)
            .quiet_for(self.quiet_for.0)
            .keep_samples(self.keep_samples)
            .safety(safety)
            .points(
                points.map(|(point, read, write)| hooked(point.get(), read, write, running, limit)),
            );
        for (spec, hook) in self.commands {
            builder = builder.command(spec.info()?, move |command, arguments| {
                hook.clone().named(command, arguments, limit)
            });
        }
        for (function, is_query, hook) in self.functions {
            let handler = move |command| hook.clone().raw(command, limit);
            builder = if is_query {
                builder.on_query(function, handler)
            } else {
                builder.on(function, handler)
            };
        }
        for (event, hook) in self.events {
            builder = match event.as_str() {
                "start" => builder.on_start(move |command| hook.clone().raw(command, limit)),
                "stop" => builder.on_stop(move |_| hook.clone().event(limit)),
                _ => builder.on_reset(move || drop(tokio::spawn(hook.clone().event(limit)))),
            };
        }
        builder = self
            .interlocks
            .into_iter()
            .map(Into::into)
            .fold(builder, StationBuilder::interlock);
        builder.check().map(|()| builder).map_err(mistake)
    }
}
