//! Requests to the master.

use crate::Station;
use crate::contact::SILENCE;
use async_trait::async_trait;
use bitbus_core::files::{Digest, FileError, check_name};
use bitbus_core::function::Status;
use bitbus_core::internal::{
    Caller, Placement, Purpose, RemoteAccess, RemoteStore, copy, fetch_bytes,
};
use bitbus_core::objects::{Letter, Mailbox};
use bitbus_core::{Cause, Error};
use bitbus_proto::{decode_reply, join_call};
use tokio::time::{Instant, timeout_at};

/// Takes a request back when its caller stops waiting.
struct Posted<'a> {
    remote: &'a RemoteAccess,
    service: Mailbox,
}

impl Drop for Posted<'_> {
    fn drop(&mut self) {
        self.remote.withdraw_request(self.service);
    }
}

fn no_room(_: Status) -> Error {
    Error::NeverSent(Cause::QueueFull)
}

impl Station {
    /// Whether this station has had a working link to the master in the last 10 s.
    pub fn hears_master(&self) -> bool {
        self.shared.contact.heard_within(SILENCE)
    }

    /// Asks the master's handler for `function`, and returns the body of its response.
    ///
    /// While the master is silent the request is held back. Cancel safe: a request that has not
    /// been fetched is withdrawn.
    pub async fn request(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        let (request, deadline) = self.when_heard(function, args).await?;
        let remote = &self.shared.remote;
        let posted = Posted {
            remote,
            service: remote.create_mailbox(Purpose::Service).map_err(no_room)?,
        };
        remote
            .post_request(request.with_reply_to(posted.service))
            .map_err(no_room)?;
        let response = timeout_at(deadline, remote.objects().receive(posted.service));
        let (unfetched, fetched) = match self.shared.stop.run_until_cancelled(response).await {
            Some(Ok(Ok(response))) => return decode_reply(response.into_data().into()),
            Some(Ok(Err(_reclaimed))) => (Cause::LinkReset, Cause::LinkReset),
            Some(Err(_elapsed)) => (Cause::MasterSilent, Cause::TimedOut),
            None => (Cause::Stopped, Cause::Stopped),
        };
        Err(if remote.withdraw_request(posted.service) {
            Error::NeverSent(unfetched)
        } else {
            Error::Unknown(fetched)
        })
    }

    /// Posts a request that wants no response, and returns once it waits for the next poll. It is
    /// served at most once.
    pub async fn notify(&self, function: u8, args: &[u8]) -> Result<(), Error> {
        self.shared
            .remote
            .post_request(self.when_heard(function, args).await?.0)
            .map_err(no_room)
    }

    /// Reads a file of up to 256 MiB from the master's library.
    pub async fn fetch(&self, name: &str) -> Result<Vec<u8>, FileError> {
        check_name(name)?;
        fetch_bytes((&self.library(), name), &mut drop).await
    }

    /// Copies a file of any size from the master's library into this station's store.
    pub async fn download(&self, name: &str) -> Result<Digest, FileError> {
        check_name(name)?;
        Ok(copy(
            (&self.library(), name),
            (self.store()?, name),
            Placement::Replace,
            &mut drop,
        )
        .await?
        .0)
    }

    fn library(&self) -> RemoteStore<Requester<'_>> {
        RemoteStore::new(Requester(self), self.shared.timing)
    }

    async fn when_heard(&self, function: u8, args: &[u8]) -> Result<(Letter, Instant), Error> {
        let request = Letter::new(join_call(function, args)?);
        let deadline = Instant::now() + self.shared.settings.request_timeout;
        let heard = timeout_at(deadline, self.shared.contact.master_heard());
        match self.shared.stop.run_until_cancelled(heard).await {
            Some(Ok(())) => Ok((request, deadline)),
            Some(Err(_)) => Err(Error::NeverSent(Cause::MasterSilent)),
            None => Err(Error::NeverSent(Cause::Stopped)),
        }
    }
}

struct Requester<'a>(&'a Station);

#[async_trait]
impl Caller for Requester<'_> {
    async fn call(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.0.request(function, args).await
    }
}
