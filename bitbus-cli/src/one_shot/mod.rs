//! Commands that do one thing and exit: on a line of their own, or through a running master.

mod command;
mod describe;
mod local;
mod ping;
mod print;
mod progress;
mod purge;
mod raw;
mod route;
mod scan;
mod target;
mod via_server;

pub use command::OneShot;

use crate::client::Client;
use crate::output::Output;
use anyhow::bail;
use bitbus_service::internal::{Outcome, Problem};

pub async fn run(
    command: OneShot,
    output: Output,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<()> {
    let connection = command.connection().clone();
    let work = async {
        match (&connection.server, &connection.line) {
            (Some(url), _) => {
                let client = Client::new(url, connection.token.clone(), connection.timeout)?;
                client
                    .while_alive(via_server::perform(command, &client, output))
                    .await
            }
            (None, Some(url)) => {
                route::perform(
                    command,
                    &route::OwnLine {
                        url,
                        connection: &connection,
                        output,
                    },
                )
                .await
            }
            (None, None) => bail!("give --line or --server"),
        }
    };
    tokio::select! {
        result = work => result,
        () = stop => bail!(Problem::new(Outcome::Unknown, "interrupted: a command may have run; a transfer resumes if run again")),
    }
}
