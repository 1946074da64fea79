//! Runs a station's named commands.

use super::points::check_length;
use super::{Client, discover, invalid, refusal};
use crate::catalogue::{Catalogue, LastCall};
use bitbus_core::internal::{Fields, Put, lock, service};
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::{Error, Failure};
use bitbus_proto::points::MAX_FIELDS;
use bitbus_proto::points::described::{put_values, take_values};
use std::time::Duration;
use tokio::time::Instant;

/// For this long after a call's answer, and on the same link, the catalogue is not fetched again.
const CATALOGUE_TRUSTED: Duration = Duration::from_millis(5);
/// Names that are suggested in place of one that the station lacks.
const MAX_SUGGESTIONS: usize = 20;

pub(crate) async fn call(
    client: Client<'_>,
    name: &str,
    arguments: &Values,
) -> Result<Values, Error> {
    for (argument, datum) in &arguments.0 {
        check_length(argument, datum)?;
    }
    if arguments.0.len() > MAX_FIELDS {
        return Err(invalid(format!("give at most {MAX_FIELDS} arguments")));
    }

    // A read is simply repeated if its catalogue was out of date. A call cannot be: its handler may
    // fail with any code, so no code proves that it did not run. So the catalogue is checked first.
    let cache = client.bus.catalogue_cache(client.address);
    let link = client.status().link.map(|link| link.id);
    let last_call = lock(&cache.last_call).take();
    let was_just_confirmed = last_call
        .is_some_and(|last| Some(last.link) == link && last.answered.elapsed() < CATALOGUE_TRUSTED);
    let catalogue = match discover::known(client) {
        Some(catalogue) if was_just_confirmed => catalogue,
        _ => discover::fetch(client)
            .await
            .map_err(Error::before_command)?,
    };

    let function = if find(&catalogue, name)?.is_query {
        service::QUERY
    } else {
        service::CALL
    };
    let args = put_values(Vec::new().text(name), arguments);
    let reply = client.command(function, &args).await?;
    *lock(&cache.last_call) = link.map(|link| LastCall {
        link,
        answered: Instant::now(),
    });
    Ok(take_values(&mut Fields(&reply))?)
}

fn find<'a>(catalogue: &'a Catalogue, name: &str) -> Result<&'a CommandInfo, Error> {
    let commands = &catalogue.commands;
    if let Some(command) = commands.iter().find(|command| command.name == name) {
        return Ok(command);
    }
    let suggestions = commands.iter().take(MAX_SUGGESTIONS);
    let names: Vec<&str> = suggestions.map(|command| command.name.as_str()).collect();
    let names = if names.is_empty() {
        "none".to_owned()
    } else {
        names.join(", ")
    };
    let reason = format!("the station has no command {name:?}: it has {names}");
    Err(refusal(Failure::UNKNOWN_FUNCTION, &reason))
}
