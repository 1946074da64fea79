//! Serves the requests that polls fetch, each in a task of its own.

use crate::engine::{FetchedRequest, Step, Terms};
use crate::session::Session;
use crate::{Master, archive};
use bitbus_core::function::{Function, MailboxToken, Order};
use bitbus_core::internal::records::FOLLOWS;
use bitbus_core::{Call, Error, Failure, HandlerResult, Priority};
use bitbus_proto::{encode_reply, service};
use tokio::sync::Semaphore;

/// One station's requests that are served at once. As many again can be told that it is too many.
const MOST_SERVED: usize = 64;

pub(crate) struct Slots {
    serving: Semaphore,
    refusing: Semaphore,
}

impl Default for Slots {
    fn default() -> Self {
        Self { serving: Semaphore::new(MOST_SERVED), refusing: Semaphore::new(MOST_SERVED) }
    }
}

pub(crate) fn serve(
    master: &Master,
    FetchedRequest { station, link, parcel, service }: FetchedRequest,
) {
    let terms = Terms { step: Step::Finishes, ..Terms::patient(Priority::Normal) };
    let mut session = Session { bus: master.bus.clone(), address: station, link, terms };
    let (desk, handle) = (master.bus.desk(station), master.clone());
    master.bus.spawn(async move {
        let serving = desk.serving.serving.try_acquire();
        let refusing = serving.is_err().then(|| desk.serving.refusing.try_acquire());
        if matches!(refusing, Some(Err(_))) {
            return;
        }
        let served = async {
            let request = session.unpack(parcel).await?;
            if request.first().is_some_and(|function| service::FILES.contains(function)) {
                session.terms.priority = Priority::Bulk;
            }
            let result = match serving {
                Ok(_) => answer(&handle, &session, request).await?,
                Err(_) => Err(Failure::new(
                    Failure::BUSY,
                    "the master is serving 64 requests of this station: ask for less",
                )),
            };
            match service {
                Some(mailbox) => respond(&session, mailbox, result).await,
                None => Ok(()),
            }
        };
        if let Err(error) = served.await {
            tracing::debug!("a request of station {station} got no response: {error}");
        }
    });
}

async fn answer(
    master: &Master,
    session: &Session,
    mut request: Vec<u8>,
) -> Result<HandlerResult, Error> {
    if request.is_empty() {
        return Ok(Err(Failure::new(Failure::BAD_ARGUMENTS, "the request has no function byte")));
    }
    let (bus, station) = (&master.bus, master.station(session.address));
    let (function, args) = (request.remove(0), request);
    let lacks = |what: &str| {
        Err(Failure::new(Failure::UNKNOWN_FUNCTION, format!("this master has no {what}")))
    };
    Ok(match (function, &bus.library) {
        (service::ASK_TIME, _) => session.time_grant().await?.map(|grant| grant.put(Vec::new())),
        (service::RECORDS_WAITING, _) if bus.settings.archive.is_none() => lacks("archive"),
        (service::RECORDS_WAITING, _) => {
            let can_follow = args.first().is_some_and(|flags| flags & FOLLOWS != 0);
            archive::collect_soon(station, can_follow);
            Ok(if can_follow { vec![FOLLOWS] } else { Vec::new() })
        }
        (service::FILE_OPEN..=service::FILE_WAIT, Some(library)) => {
            library.serve(function, args).await
        }
        (service::FILE_OPEN..=service::FILE_WAIT, None) => lacks("library"),
        _ => {
            bus.settings
                .handlers
                .run(Call::new(station, function, args), bus.settings.handler_timeout)
                .await
        }
    })
}

async fn respond(
    session: &Session,
    mailbox: MailboxToken,
    result: HandlerResult,
) -> Result<(), Error> {
    let deliver = async |response: Vec<u8>| {
        let content = session.pack(Function::DeliverResponse, &response).await?;
        session.hand_over(Order::DeliverResponse { mailbox, content }, content).await.map(drop)
    };
    match deliver(encode_reply(result)).await {
        // If the station had no room for it, a bare result byte spares the requester its timeout.
        Err(Error::Refused(_)) => deliver(vec![Failure::UNFINISHED]).await,
        result => result,
    }
}
