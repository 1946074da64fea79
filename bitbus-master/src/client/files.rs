//! A station's file store, reached by commands. `bitbus-core` has the transfers themselves.

use super::Client;
use async_trait::async_trait;
use bitbus_core::internal::{Caller, RemoteStore};
use bitbus_core::{Error, Priority};

pub(crate) type StationStore<'a> = RemoteStore<Client<'a>>;

/// Its work is bulk, unless the client has a priority of its own.
pub(crate) fn store(mut client: Client<'_>) -> StationStore<'_> {
    client.priority.get_or_insert(Priority::Bulk);
    RemoteStore::new(client, client.bus.timing)
}

#[async_trait]
impl Caller for Client<'_> {
    async fn call(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.command(function, args).await
    }
}
