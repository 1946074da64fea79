//! Which functions this station has, and how the framework's own are run.

use crate::{Station, named};
use bitbus_core::internal::service;
use bitbus_core::rac::NodeInfo;
use bitbus_core::{Call, HandlerResult};
use bitbus_proto::station::{Effect, Settings};
use tokio_util::sync::CancellationToken;

/// What the node must know to refuse all that [`run`] should not get.
pub(crate) fn node_settings(station: &Station) -> Settings {
    let (shared, settings) = (&station.shared, &station.shared.settings);
    let mut node = Settings::new(settings.address, NodeInfo::new(&settings.name, settings.buffer));
    (node.extensions, node.read_only) = (settings.extensions, settings.read_only);
    node.tasks = settings.tasks.keys().fold(0, |tasks, task| tasks | 1 << task);
    node.turnaround = shared.timing.turnaround();
    let files = service::FILES.filter(|_| shared.files.is_some());
    let records = shared.keeper.as_ref().map(|_| service::RECORDS);
    files.chain(records).for_each(|function| node.offer(function, Effect::Reads));
    node.offer(service::INSPECT, Effect::Reads);
    if shared.backlog.is_some() {
        node.offer(service::KEPT_SAMPLES, Effect::Reads);
    }
    node.offer(service::QUERY, Effect::Reads);
    node.offer(service::WRITE_DESCRIBED, Effect::Changes);
    node.offer(service::CALL, Effect::Changes);
    if settings.declarations.safety.on_stop {
        node.offer(service::STOP, Effect::Changes);
    }
    for function in settings.handlers.functions() {
        let is_query = settings.queries.contains(&function);
        node.offer(function, if is_query { Effect::Reads } else { Effect::Changes });
    }
    node
}

/// `token` is the command's own.
pub(crate) async fn run(
    station: &Station,
    function: u8,
    args: Vec<u8>,
    token: CancellationToken,
) -> HandlerResult {
    let (shared, settings) = (&station.shared, &station.shared.settings);
    if let Some(keeper) = shared.keeper.as_ref().filter(|_| function == service::FILE_OPEN) {
        keeper.note_opened(&args).await;
    }
    let keeper = shared.keeper.as_ref().filter(|keeper| keeper.serves(function, &args));
    if let Some((keeper, files)) = keeper.zip(shared.files.as_ref()) {
        let link = station.counters().links;
        return files.run(function, args, |args| keeper.clone().serve(link, function, args)).await;
    }
    if let Some(backlog) = shared.backlog.as_ref().filter(|_| function == service::KEPT_SAMPLES) {
        return backlog.serve(&args, station.read_clock()).await;
    }
    let points = &shared.safeguards.table;
    match (function, &shared.files) {
        (service::READ_CLOCK, _) => Ok(station.read_clock().put(Vec::new())),
        (service::SET_CLOCK, _) => Ok(station.set_clock(&args).map(|()| Vec::new())?),
        (service::LIST_POINTS, _) => points.list(&args),
        (service::READ_POINTS, _) => points.read(&args, &token).await,
        (service::WRITE_POINT, _) => points.write(&args, token).await,
        (service::INSPECT, _) => {
            let reply = points.inspect(&args, &token).await;
            shared
                .backlog
                .as_ref()
                .inspect(|it| it.note_scan(points.scanned(&args), || station.read_clock()));
            reply
        }
        (service::WRITE_DESCRIBED, _) => points.write_described(&args, token).await,
        (service::CALL | service::QUERY, _) => named::call(station, function, &args, token).await,
        (service::STOP, _) if settings.declarations.safety.on_stop => {
            let made_safe = station.make_safe_because("the station was told to stop").await;
            let reply = match settings.handlers.functions().any(|it| it == function) {
                true => run_handler(station, function, args, token).await,
                false => Ok(Vec::new()),
            };
            made_safe.and(reply)
        }
        (_, Some(files)) if service::FILES.contains(&function) => files.serve(function, args).await,
        // Echo, and a group's start and stop.
        _ => run_handler(station, function, args, token).await,
    }
}

async fn run_handler(
    station: &Station,
    function: u8,
    args: Vec<u8>,
    token: CancellationToken,
) -> HandlerResult {
    let (settings, command) =
        (&station.shared.settings, Call::new(station.clone(), function, args));
    settings.handlers.run(command, settings.handler_timeout, token).await
}
