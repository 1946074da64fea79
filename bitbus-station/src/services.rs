//! Sends each command to the framework's service or the application's handler.

use crate::Station;
use bitbus_core::internal::{Fields, TimeGrant, encode_reading, lock, service};
use bitbus_core::{Call, Failure, HandlerResult};

/// Returns the command's function if the station has it and may run it.
pub(crate) fn admit(station: &Station, command: &[u8]) -> Result<u8, Failure> {
    let settings = &station.shared.settings;
    let &function = command
        .first()
        .ok_or_else(|| Failure::new(Failure::BAD_ARGUMENTS, "the command has no function byte"))?;
    let changes_things = match function {
        service::ECHO | service::READ_CLOCK | service::LIST_POINTS | service::READ_POINTS => false,
        service::SET_CLOCK | service::WRITE_POINT => true,
        // The file server tells its own reads from writes.
        service::RECORDS if station.shared.keeper.is_some() => false,
        _ if service::FILES.contains(&function) && settings.files.is_some() => false,
        _ if service::FILES.contains(&function) => {
            return Err(Failure::new(
                Failure::UNKNOWN_FUNCTION,
                "this station keeps no files: give it a file store",
            ));
        }
        _ if settings.handlers.has(function) => !settings.queries.contains(&function),
        service::START | service::STOP => {
            return Err(Failure::new(
                Failure::UNKNOWN_FUNCTION,
                "no handler for it: give the station `on_start` and `on_stop`",
            ));
        }
        _ => {
            return Err(Failure::new(
                Failure::UNKNOWN_FUNCTION,
                format!("no handler for function {function:#04x}"),
            ));
        }
    };
    if changes_things && settings.read_only {
        return Err(Failure::new(Failure::READ_ONLY, "this station is read-only"));
    }
    Ok(function)
}

pub(crate) async fn run(station: &Station, mut command: Vec<u8>) -> HandlerResult {
    let (shared, function) = (&station.shared, admit(station, &command)?);
    command.remove(0);
    let (args, settings) = (command, &shared.settings);
    let keeper = shared.keeper.as_ref().filter(|keeper| keeper.serves(function, &args));
    if let Some((keeper, files)) = keeper.zip(shared.files.as_ref()) {
        return Box::pin(files.run(function, args, |args| keeper.clone().serve(function, args)))
            .await;
    }
    match (function, &shared.files) {
        (service::ECHO, _) => Ok(args),
        (service::READ_CLOCK, _) => Ok(encode_reading(station.clock())),
        (service::SET_CLOCK, _) => {
            lock(&shared.clock).set(TimeGrant::parse(&args)?).map(|()| Vec::new())
        }
        (service::LIST_POINTS, _) => settings.points.list(Fields(&args)),
        // Boxed, so that the task of every other command stays small.
        (service::READ_POINTS, _) => {
            Box::pin(settings.points.read(Fields(&args), settings.point_timeout)).await
        }
        (service::WRITE_POINT, _) => {
            Box::pin(settings.points.write(Fields(&args), settings.handler_timeout)).await
        }
        (_, Some(files)) if service::FILES.contains(&function) => {
            Box::pin(files.serve(function, args)).await
        }
        _ => {
            settings
                .handlers
                .run(Call::new(station.clone(), function, args), settings.handler_timeout)
                .await
        }
    }
}
