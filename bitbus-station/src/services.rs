//! Which functions this station has, and how the framework's own are run.

use crate::builder::APPLICATION_TASKS;
use crate::points::Slot;
use crate::records::RecordServer;
use crate::safety::{Author, Trigger};
use crate::{Station, named, status};
use bitbus_core::internal::{lock, service};
use bitbus_core::points::Datum;
use bitbus_core::rac::NodeInfo;
use bitbus_core::{Call, Failure, HandlerResult};
use bitbus_proto::points::described::{put_datum, value_of};
use bitbus_proto::points::wire::put_value;
use bitbus_proto::station::{Effect, Settings};
use tokio_util::sync::CancellationToken;

/// What the node must know to refuse all that [`run`] should not get.
pub(crate) fn node_settings(station: &Station) -> Settings {
    let shared = &station.shared;
    let settings = &shared.settings;
    let info = NodeInfo::new(&settings.name, settings.buffer);
    let mut node = Settings::new(settings.address, info);
    node.extensions = settings.extensions;
    node.read_only = settings.read_only;
    node.turnaround = shared.timing.turnaround();
    node.tasks = 0;
    for task in APPLICATION_TASKS {
        if settings.tasks.get(task).is_some() {
            node.tasks |= 1 << task;
        }
    }

    // Those that change files refuse a read-only station by themselves.
    if shared.files.is_some() {
        for function in service::FILES {
            node.offer(function, Effect::Reads);
        }
    }
    if shared.records.is_some() {
        node.offer(service::RECORDS, Effect::Reads);
    }
    node.offer(service::INSPECT, Effect::Reads);
    node.offer(service::STATUS, Effect::Reads);
    node.offer(service::QUERY, Effect::Reads);
    node.offer(service::WRITE_DESCRIBED, Effect::Changes);
    node.offer(service::CALL, Effect::Changes);
    for (function, effect) in reloadable_functions(station) {
        node.offer(function, effect);
    }

    for function in settings.handlers.functions() {
        let effect = if settings.queries.contains(&function) {
            Effect::Reads
        } else {
            Effect::Changes
        };
        node.offer(function, effect);
    }
    node
}

/// Those that a reload may add. One that it takes away is then refused by [`run`].
pub(crate) fn reloadable_functions(station: &Station) -> Vec<(u8, Effect)> {
    let shared = &station.shared;
    let mut functions = Vec::new();
    if shared.settings.backlog_bytes > 0 && !shared.safeguards.table().slots().is_empty() {
        functions.push((service::KEPT_SAMPLES, Effect::Reads));
    }
    if shared.safeguards.safety().on_stop {
        functions.push((service::STOP, Effect::Changes));
    }
    functions
}

/// Runs a function that is not the application's. `token` is the command's own.
pub(crate) async fn run(
    station: &Station,
    function: u8,
    args: Vec<u8>,
    token: CancellationToken,
) -> HandlerResult {
    let shared = &station.shared;
    if let Some(records) = &shared.records
        && let Some(files) = &shared.files
    {
        if function == service::FILE_OPEN {
            records.note_opened(&args).await;
        }
        if RecordServer::serves(function, &args) {
            let link = shared.link();
            let serve = |args| records.clone().serve(link, function, args);
            return files.run(function, args, serve).await;
        }
    }

    let points = shared.safeguards.table();
    match (function, &shared.files) {
        (service::READ_CLOCK, _) => Ok(shared.read_clock().put(Vec::new())),
        (service::SET_CLOCK, _) => {
            shared.set_clock(&args)?;
            Ok(Vec::new())
        }
        (service::LIST_POINTS, _) => points.list(&args),
        (service::READ_POINTS, _) => points.read(&args, &token).await,
        (service::WRITE_POINT, _) => {
            let (slot, value) = points.to_write(&args)?;
            let held = write(station, slot, value, token).await?;
            Ok(put_value(Vec::new(), value_of(&held)))
        }
        (service::WRITE_DESCRIBED, _) => {
            let (slot, datum) = points.to_write_described(&args)?;
            let held = write(station, slot, datum, token).await?;
            Ok(put_datum(Vec::new(), &held))
        }
        (service::INSPECT, _) => {
            let reply = points.inspect(&args, &token).await;
            if let Some(backlog) = &*lock(&shared.backlog) {
                backlog.note_scan(points.scanned(&args), || shared.read_clock());
            }
            reply
        }
        (service::KEPT_SAMPLES, _) => {
            let busy = || Failure::new(Failure::BUSY, "the station is being reloaded");
            let backlog = shared.backlog().ok_or_else(busy)?;
            backlog.serve(&args, shared.read_clock()).await
        }
        (service::STATUS, _) => status::serve(shared, &args),
        (service::CALL | service::QUERY, _) => named::call(station, function, &args, token).await,
        (service::STOP, _) if shared.safeguards.safety().on_stop => {
            stop(station, args, token).await
        }
        (_, Some(files)) if service::FILES.contains(&function) => files.serve(function, args).await,
        // Echo, and a group's start and stop.
        _ => run_handler(station, function, args, token).await,
    }
}

async fn write(
    station: &Station,
    slot: &Slot,
    datum: Datum,
    token: CancellationToken,
) -> Result<Datum, Failure> {
    let safeguards = &station.shared.safeguards;
    let result = safeguards
        .write(slot, datum, Author::Operator, station.as_of, token)
        .await;
    if let Err(failure) = &result
        && [Failure::INTERLOCKED, Failure::READ_ONLY].contains(&failure.code())
    {
        tracing::info!(
            "a write of {} is refused: {}",
            slot.point.info.name,
            failure.text()
        );
    }
    result
}

/// A group's stop, at a station that goes safe at one.
async fn stop(station: &Station, args: Vec<u8>, token: CancellationToken) -> HandlerResult {
    let safeguards = &station.shared.safeguards;
    let made_safe = safeguards
        .make_safe(Trigger::Master, "the station was told to stop")
        .await;
    let mut reply = Ok(Vec::new());
    let handlers = &station.shared.settings.handlers;
    if handlers
        .functions()
        .any(|function| function == service::STOP)
    {
        // The handler comes after the safe state, which therefore does not hold it back.
        let station = station.as_of(safeguards.safe_states());
        reply = run_handler(&station, service::STOP, args, token).await;
    }
    made_safe.and(reply)
}

/// Runs the application's handler, within its time limit.
pub(crate) async fn run_handler(
    station: &Station,
    function: u8,
    args: Vec<u8>,
    token: CancellationToken,
) -> HandlerResult {
    let settings = &station.shared.settings;
    let command = Call::new(station.clone(), function, args);
    settings
        .handlers
        .run(command, settings.handler_timeout, token)
        .await
}
