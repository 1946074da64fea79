use super::points::check_length;
use crate::StationHandle;
use bitbus_core::internal::{Fields, Put, lock, service};
use bitbus_core::points::{CommandInfo, Values};
use bitbus_core::{Cause, Error, Failure, Refusal};
use bitbus_proto::points::MAX_FIELDS;
use bitbus_proto::points::described::{put_values, take_values};

use std::time::Duration;
use tokio::time::Instant;

const IN_A_RUN: Duration = Duration::from_millis(5);

/// The station's named commands.
impl StationHandle {
    /// Asks the station which it has. An older station has none.
    pub async fn commands(&self) -> Result<Vec<CommandInfo>, Error> {
        Ok(self.discover().await?.commands.clone())
    }

    /// Runs one, once, and returns its results. The station checks the arguments, each of which may
    /// be text as a person would write it.
    pub async fn call(&self, name: &str, arguments: &Values) -> Result<Values, Error> {
        arguments
            .0
            .iter()
            .try_for_each(|(name, datum)| check_length(name, datum))?;
        if arguments.0.len() > MAX_FIELDS {
            return Err(Error::NeverSent(Cause::Invalid(format!(
                "give at most {MAX_FIELDS} arguments"
            ))));
        }
        // Asked afresh, since no result byte could prove that a call did not run and may be repeated.
        // In a run of calls on one link, the last answer says as much.
        let (state, link) = (
            self.master.bus.station_state(self.address),
            self.status().link.map(|it| it.id),
        );
        let is_in_a_run = lock(&state.last_call)
            .take()
            .is_some_and(|(id, at)| Some(id) == link && at.elapsed() < IN_A_RUN);
        let catalogue = match self.known_catalogue().filter(|_| is_in_a_run) {
            Some(catalogue) => catalogue,
            None => self.discover().await.map_err(Error::before_command)?,
        };
        let Some(command) = catalogue
            .commands
            .iter()
            .find(|command| command.name == name)
        else {
            let names: Vec<_> = catalogue
                .commands
                .iter()
                .take(20)
                .map(|it| &*it.name)
                .collect();
            let has = if names.is_empty() {
                "none".to_owned()
            } else {
                names.join(", ")
            };
            let reason = format!("the station has no command {name:?}: it has {has}");
            return Err(Error::Refused(Refusal::Failure(Failure::new(
                Failure::UNKNOWN_FUNCTION,
                reason,
            ))));
        };
        let function = if command.is_query {
            service::QUERY
        } else {
            service::CALL
        };
        let reply = self
            .command(function, &put_values(Vec::new().text(name), arguments))
            .await?;
        *lock(&state.last_call) = link.map(|id| (id, Instant::now()));
        Ok(take_values(&mut Fields(&reply))?)
    }
}
