//! Serves the requests that polls fetch from the stations, each in a task of its own.

use crate::handle::StationHandle;
use crate::link::OpenLink;
use crate::master::Master;
use crate::relay;
use bitbus_core::files::FileStore;
use bitbus_core::internal::records::FOLLOWS;
use bitbus_core::internal::{FileServer, Handlers};
use bitbus_core::{Call, Error, Failure, HandlerResult, Priority};
use bitbus_proto::master::{self as protocol, Options, Work};
use bitbus_proto::{encode_reply, service};
use bitbus_sdlc::Address;
use dashmap::DashMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;

/// One station's requests that are served at once.
const MAX_SERVED: usize = 64;

/// A station's request as the master's handler sees it.
pub type Request = Call<StationHandle>;

/// What a master answers requests with.
pub(crate) struct Server {
    handlers: Handlers<StationHandle>,
    handler_timeout: Duration,
    library: Option<FileServer>,
    slots: DashMap<Address, Arc<Slots>>,
}

/// Bounds the tasks that one station can cause.
struct Slots {
    serving: Semaphore,
    /// For requests that are told that there are too many. Past these too, they are dropped.
    refusing: Semaphore,
}

impl Default for Slots {
    fn default() -> Self {
        Self {
            serving: Semaphore::new(MAX_SERVED),
            refusing: Semaphore::new(MAX_SERVED),
        }
    }
}

impl Server {
    pub fn new(
        handlers: Handlers<StationHandle>,
        handler_timeout: Duration,
        library: Option<FileStore>,
    ) -> Self {
        let is_read_only = true;
        Self {
            handlers,
            handler_timeout,
            library: library.map(|store| FileServer::new(store, is_read_only)),
            slots: DashMap::new(),
        }
    }
}

/// Returns at once, since it is called by the line's task.
pub(crate) fn serve(master: &Master, request: protocol::Request) {
    let all_slots = &master.parts().server.slots;
    let slots = all_slots.entry(request.station).or_default().clone();
    let own_master = master.clone();
    master.bus().spawn(async move {
        let station = request.station;
        if let Err(error) = respond(&own_master, &slots, request).await {
            tracing::debug!("a request of station {station} got no response: {error}");
        }
    });
}

async fn respond(master: &Master, slots: &Slots, request: protocol::Request) -> Result<(), Error> {
    let link = OpenLink {
        bus: master.bus(),
        station: request.station,
        info: request.link,
        options: Options {
            priority: priority_of(&request.call),
            deadline: None,
        },
    };

    // The slot is held until the response has been delivered.
    let _slot;
    let result = if let Ok(slot) = slots.serving.try_acquire() {
        _slot = slot;
        answer(master, link, request.call).await?
    } else if let Ok(slot) = slots.refusing.try_acquire() {
        _slot = slot;
        let reason =
            format!("the master is serving {MAX_SERVED} requests of this station: ask for less");
        Err(Failure::new(Failure::BUSY, reason))
    } else {
        return Ok(());
    };

    // An open-loop request names no mailbox, and gets no response.
    if let Some(mailbox) = request.service {
        let response = encode_reply(result);
        link.perform(Work::Respond { mailbox, response }).await?;
    }
    Ok(())
}

fn priority_of(call: &[u8]) -> Priority {
    match call.first() {
        Some(function) if service::FILES.contains(function) => Priority::Bulk,
        _ => Priority::Normal,
    }
}

/// The outer error means that the link failed, so that no response can be sent.
async fn answer(
    master: &Master,
    link: OpenLink<'_>,
    mut call: Vec<u8>,
) -> Result<HandlerResult, Error> {
    if call.is_empty() {
        let reason = "the request has no function byte";
        return Ok(Err(Failure::new(Failure::BAD_ARGUMENTS, reason)));
    }
    let function = call.remove(0);
    let args = call;
    let bus = master.bus();
    let server = &master.parts().server;

    // Any bench may say that its status has changed, since that is how it gets admitted.
    if function == service::STATUS {
        bus.admissions.note_changed(link.station);
        return Ok(Ok(Vec::new()));
    }
    if let Err(error) = bus.admit(link.station, link.info.id, link.options).await {
        let reason = error.cause().map(ToString::to_string).unwrap_or_default();
        return Ok(Err(Failure::new(Failure::NOT_PASSED_ON, reason)));
    }

    Ok(match function {
        service::ASK_TIME => link.time_grant().await?,
        service::RELAY => relay::serve(master, link.station, &args, server.handler_timeout).await,
        service::RECORDS_WAITING => take_announcement(master, link.station, &args),
        service::FILE_OPEN..=service::FILE_WAIT => match &server.library {
            Some(library) => library.serve(function, args).await,
            None => Err(master_lacks("library")),
        },
        _ => {
            let request = Call::new(master.station(link.station), function, args);
            let timeout = server.handler_timeout;
            let cancellation = bus.stop.child_token();
            server.handlers.run(request, timeout, cancellation).await
        }
    })
}

/// A station has records. If it offers to have them followed, the response accepts that.
fn take_announcement(master: &Master, station: Address, args: &[u8]) -> HandlerResult {
    if master.archive().is_none() {
        return Err(master_lacks("archive"));
    }
    let can_follow = args.first().is_some_and(|flags| flags & FOLLOWS != 0);
    master.parts().archive.collect_soon(station, can_follow);
    if can_follow {
        Ok(vec![FOLLOWS])
    } else {
        Ok(Vec::new())
    }
}

fn master_lacks(what: &str) -> Failure {
    let reason = format!("this master has no {what}");
    Failure::new(Failure::UNKNOWN_FUNCTION, reason)
}
