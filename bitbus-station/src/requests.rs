//! Requests to the master.
//!
//! A station speaks only when it is polled. So a request is a letter, which waits in a mailbox
//! until the master fetches it, and names the mailbox into which the response is to be put.

use crate::shared::Shared;
use async_trait::async_trait;
use bitbus_core::files::{Digest, FileError, check_name};
use bitbus_core::function::Status;
use bitbus_core::internal::{
    BoxFuture, Caller, Placement, Purpose, RemoteAccess, RemoteStore, copy, fetch_bytes,
};
use bitbus_core::objects::{Letter, Mailbox};
use bitbus_core::{Cause, Error};
use bitbus_proto::{decode_reply, join_call};
use std::sync::Arc;
use tokio::time::{Instant, timeout_at};

/// Takes a request back when its caller stops waiting.
struct Posted<'a> {
    remote: &'a RemoteAccess,
    response_mailbox: Mailbox,
}

impl Posted<'_> {
    /// Gives up. The error has the first cause if the master never fetched it, and else the second.
    fn withdraw(&self, if_unfetched: Cause, if_fetched: Cause) -> Error {
        let was_unfetched = self.remote.withdraw_request(self.response_mailbox);
        if was_unfetched {
            Error::NeverSent(if_unfetched)
        } else {
            Error::Unknown(if_fetched)
        }
    }
}

impl Drop for Posted<'_> {
    fn drop(&mut self) {
        self.remote.withdraw_request(self.response_mailbox);
    }
}

pub(crate) async fn request(shared: &Shared, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
    let letter = Letter::new(join_call(function, args)?);
    let deadline = Instant::now() + shared.settings.request_timeout;
    wait_for_master(shared, deadline).await?;

    let remote = &shared.remote;
    let response_mailbox = remote.create_mailbox(Purpose::Service).map_err(no_room)?;
    let posted = Posted {
        remote,
        response_mailbox,
    };
    let letter = letter.with_reply_to(response_mailbox);
    remote.post_request(letter).map_err(no_room)?;

    let response = timeout_at(deadline, remote.objects().receive(response_mailbox));
    match shared.stop.run_until_cancelled(response).await {
        Some(Ok(Ok(response))) => decode_reply(response.into_data().into()),
        Some(Ok(Err(_reclaimed))) => Err(posted.withdraw(Cause::LinkReset, Cause::LinkReset)),
        Some(Err(_elapsed)) => Err(posted.withdraw(Cause::MasterSilent, Cause::TimedOut)),
        None => Err(posted.withdraw(Cause::Stopped, Cause::Stopped)),
    }
}

pub(crate) async fn notify(shared: &Shared, function: u8, args: &[u8]) -> Result<(), Error> {
    let letter = Letter::new(join_call(function, args)?);
    wait_for_master(shared, Instant::now() + shared.settings.request_timeout).await?;
    shared.remote.post_request(letter).map_err(no_room)
}

async fn wait_for_master(shared: &Shared, deadline: Instant) -> Result<(), Error> {
    let heard = timeout_at(deadline, shared.contact.master_heard());
    match shared.stop.run_until_cancelled(heard).await {
        Some(Ok(())) => Ok(()),
        Some(Err(_elapsed)) => Err(Error::NeverSent(Cause::MasterSilent)),
        None => Err(Error::NeverSent(Cause::Stopped)),
    }
}

fn no_room(_: Status) -> Error {
    Error::NeverSent(Cause::QueueFull)
}

// The two transfers are boxed, so that they are compiled here and not in each crate that awaits
// them.

#[inline(never)]
pub(crate) fn fetch(shared: &Arc<Shared>, name: &str) -> BoxFuture<Result<Vec<u8>, FileError>> {
    let shared = shared.clone();
    let name = name.to_owned();
    Box::pin(async move {
        check_name(&name)?;
        let ignore_progress = &mut drop;
        fetch_bytes((&library(&shared), &name), ignore_progress).await
    })
}

#[inline(never)]
pub(crate) fn download(shared: &Arc<Shared>, name: &str) -> BoxFuture<Result<Digest, FileError>> {
    let shared = shared.clone();
    let name = name.to_owned();
    Box::pin(async move {
        check_name(&name)?;
        let store = shared.require_store()?;
        let library = library(&shared);
        let ignore_progress = &mut drop;
        let copied = copy(
            (&library, &name),
            (store, &name),
            Placement::Replace,
            ignore_progress,
        );
        let (digest, ..) = copied.await?;
        Ok(digest)
    })
}

fn library(shared: &Shared) -> RemoteStore<Requester<'_>> {
    RemoteStore::new(Requester(shared), shared.timing)
}

/// Makes the calls of a file transfer as requests.
struct Requester<'a>(&'a Shared);

#[async_trait]
impl Caller for Requester<'_> {
    async fn call(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        request(self.0, function, args).await
    }
}
