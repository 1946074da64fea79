//! Which functions this station has, and how the framework's own are run.

use crate::Station;
use bitbus_core::internal::service;
use bitbus_core::rac::NodeInfo;
use bitbus_core::{Call, HandlerResult};
use bitbus_proto::station::{Effect, Settings};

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
    for function in settings.handlers.functions() {
        let is_query = settings.queries.contains(&function);
        node.offer(function, if is_query { Effect::Reads } else { Effect::Changes });
    }
    node
}

pub(crate) async fn run(station: &Station, function: u8, args: Vec<u8>) -> HandlerResult {
    let (shared, settings) = (&station.shared, &station.shared.settings);
    let keeper = shared.keeper.as_ref().filter(|keeper| keeper.serves(function, &args));
    if let Some((keeper, files)) = keeper.zip(shared.files.as_ref()) {
        return files.run(function, args, |args| keeper.clone().serve(function, args)).await;
    }
    match (function, &shared.files) {
        (service::READ_CLOCK, _) => Ok(station.read_clock().put(Vec::new())),
        (service::SET_CLOCK, _) => Ok(station.set_clock(&args).map(|()| Vec::new())?),
        (service::LIST_POINTS, _) => settings.points.page(&args),
        (service::READ_POINTS, _) => settings.points.read(&args, settings.point_timeout).await,
        (service::WRITE_POINT, _) => settings.points.write(&args, settings.handler_timeout).await,
        (_, Some(files)) if service::FILES.contains(&function) => files.serve(function, args).await,
        // Echo, and a group's start and stop.
        _ => {
            let command = Call::new(station.clone(), function, args);
            settings.handlers.run(command, settings.handler_timeout).await
        }
    }
}
