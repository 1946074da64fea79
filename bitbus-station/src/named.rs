//! Runs named commands.

use crate::Station;
use crate::station::NamedCommand;
use bitbus_core::internal::{Fields, cancelling, service};
use bitbus_core::points::{CommandInfo, Datum, PointInfo, Values};
use bitbus_core::{Call, Failure, HandlerResult};
use bitbus_proto::points::described::{put_values, take_values};
use tokio_util::sync::CancellationToken;

/// What every station with an interlock has.
pub(crate) fn reset_interlocks() -> NamedCommand {
    let description =
        "Arms each tripped interlock whose cause has gone. It switches nothing back on";
    NamedCommand {
        info: CommandInfo::new("reset_interlocks").with_description(description),
        handler: Box::new(|call, _| {
            Box::pin(async move {
                call.station().shared.safeguards.reset_all().await.map(|()| Values::new())
            })
        }),
    }
}

pub(crate) async fn call(
    station: &Station,
    function: u8,
    args: &[u8],
    token: CancellationToken,
) -> HandlerResult {
    let (settings, mut args) = (&station.shared.settings, Fields(args));
    let (name, given) = (args.text()?, take_values(&mut args)?);
    let Some(command) = settings.commands.iter().find(|it| it.info.name == name) else {
        let reason = format!("the station has no command {name:?}");
        return Err(Failure::new(Failure::UNKNOWN_FUNCTION, reason));
    };
    if function == service::QUERY && !command.info.is_query {
        return Err(Failure::new(Failure::STALE_LIST, format!("{name} is no query")));
    }
    let arguments =
        command.info.admit(&given).map_err(|it| Failure::new(Failure::BAD_ARGUMENTS, it))?;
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

fn as_declared(command: &CommandInfo, results: &Values) -> Result<Values, String> {
    let is_declared = |name: &String| command.results.iter().any(|it| it.name == *name);
    if let Some((name, _)) = results.0.iter().find(|it| !is_declared(&it.0)) {
        return Err(format!("the result {name:?} is not declared"));
    }
    let convert = |info: &PointInfo| -> Result<(String, Datum), String> {
        let datum = results.find(&info.name).ok_or_else(|| format!("{} is missing", info.name))?;
        Ok((info.name.clone(), crate::AnyPoint::new(info.clone()).fit(datum.clone())?))
    };
    command.results.iter().map(convert).collect::<Result<_, _>>().map(Values)
}
