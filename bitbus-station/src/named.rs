//! Runs named commands, and holds their arguments and results to what was declared.

use crate::safety::RESET_COMMAND;
use crate::{AnyPoint, Station};
use bitbus_core::internal::{Fields, cancelling, lock, service};
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::{Call, Failure, HandlerResult};
use bitbus_proto::points::described::{put_values, take_values};
use tokio_util::sync::CancellationToken;

pub(crate) async fn call(
    station: &Station,
    function: u8,
    args: &[u8],
    token: CancellationToken,
) -> HandlerResult {
    let mut args = Fields(args);
    let name = args.text()?;
    let given = take_values(&mut args)?;

    let commands = lock(&station.shared.commands).clone();
    let Some(command) = commands.iter().find(|command| command.info.name == name) else {
        if name == RESET_COMMAND && function == service::CALL {
            return reset_interlocks(station, &given).await;
        }
        let reason = format!("the station has no command {name:?}");
        return Err(Failure::new(Failure::UNKNOWN_FUNCTION, reason));
    };
    if function == service::QUERY && !command.info.is_query {
        return Err(Failure::new(
            Failure::STALE_LIST,
            format!("{name} is no query"),
        ));
    }
    let arguments = command.info.admit(&given).map_err(bad_arguments)?;
    if !command.info.is_query {
        station.shared.safeguards.note_command();
    }

    let call = Call::new(station.clone(), function, Vec::new()).cancelled_by(token.clone());
    let work = async { (command.handler)(call, arguments).await };
    let results = cancelling(token, work, station.shared.settings.handler_timeout).await??;

    let results = as_declared(&command.info, &results).map_err(|problem| {
        let reason = format!("{name} ran, but its handler is at fault: {problem}");
        Failure::new(Failure::UNFINISHED, reason)
    })?;
    Ok(put_values(Vec::new(), &results))
}

/// The one command that a station has without declaring it.
async fn reset_interlocks(station: &Station, given: &Values) -> HandlerResult {
    let takes_nothing = CommandInfo::new(RESET_COMMAND);
    takes_nothing.admit(given).map_err(bad_arguments)?;
    station.shared.safeguards.reset_all().await?;
    Ok(put_values(Vec::new(), &Values::new()))
}

fn bad_arguments(reason: String) -> Failure {
    Failure::new(Failure::BAD_ARGUMENTS, reason)
}

/// A handler's results in their declared order and types.
fn as_declared(command: &CommandInfo, results: &Values) -> Result<Values, String> {
    for (name, _) in &results.0 {
        if command.results.iter().all(|info| info.name != *name) {
            return Err(format!("the result {name:?} is not declared"));
        }
    }

    let mut declared = Vec::new();
    for info in &command.results {
        let Some(datum) = results.find(&info.name) else {
            return Err(format!("{} is missing", info.name));
        };
        let datum = AnyPoint::new(info.clone()).fit(datum.clone())?;
        declared.push((info.name.clone(), datum));
    }
    Ok(Values(declared))
}
