//! Runs named commands.

use crate::Station;
use crate::safety::RESET_COMMAND;
use bitbus_core::internal::{Fields, cancelling, lock, service};
use bitbus_core::points::{CommandInfo, Datum, PointInfo, Values};
use bitbus_core::{Call, Failure, HandlerResult};
use bitbus_proto::points::described::{put_values, take_values};
use tokio_util::sync::CancellationToken;

pub(crate) async fn call(
    station: &Station,
    function: u8,
    args: &[u8],
    token: CancellationToken,
) -> HandlerResult {
    let (settings, mut args) = (&station.shared.settings, Fields(args));
    let (name, given) = (args.text()?, take_values(&mut args)?);
    let commands = lock(&station.shared.commands).clone();
    let Some(command) = commands.iter().find(|command| command.info.name == name) else {
        if name == RESET_COMMAND && function == service::CALL {
            CommandInfo::new(name)
                .admit(&given)
                .map_err(bad_arguments)?;
            station.shared.safeguards.reset_all().await?;
            return Ok(put_values(Vec::new(), &Values::new()));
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
        station.shared.safeguards.note_request();
    }
    let call = Call::new(station.clone(), function, Vec::new()).cancelled_by(token.clone());
    let work = async { (command.handler)(call, arguments).await };
    let results = cancelling(token, work, settings.handler_timeout).await??;
    let results = as_declared(&command.info, &results).map_err(|problem| {
        Failure::new(
            Failure::UNFINISHED,
            format!("{name} ran, but its handler is at fault: {problem}"),
        )
    })?;
    Ok(put_values(Vec::new(), &results))
}

fn bad_arguments(reason: String) -> Failure {
    Failure::new(Failure::BAD_ARGUMENTS, reason)
}

fn as_declared(command: &CommandInfo, results: &Values) -> Result<Values, String> {
    let is_declared = |name: &String| command.results.iter().any(|it| it.name == *name);
    if let Some((name, _)) = results.0.iter().find(|it| !is_declared(&it.0)) {
        return Err(format!("the result {name:?} is not declared"));
    }
    let convert = |info: &PointInfo| -> Result<(String, Datum), String> {
        let datum = results
            .find(&info.name)
            .ok_or_else(|| format!("{} is missing", info.name))?;
        Ok((
            info.name.clone(),
            crate::AnyPoint::new(info.clone()).fit(datum.clone())?,
        ))
    };
    command
        .results
        .iter()
        .map(convert)
        .collect::<Result<_, _>>()
        .map(Values)
}
