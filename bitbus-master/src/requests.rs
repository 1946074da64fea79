//! Serves the requests that polls fetch, each in a task of its own.

use crate::link::OpenLink;
use crate::{Master, archive, relay};
use bitbus_core::internal::records::FOLLOWS;
use bitbus_core::{Call, Error, Failure, HandlerResult, Priority};
use bitbus_proto::master::{Options, Request, Work};
use bitbus_proto::{encode_reply, service};

pub(crate) fn serve(
    master: &Master,
    Request {
        station,
        link,
        call,
        service,
    }: Request,
) {
    let (state, handle) = (master.bus.station_state(station), master.clone());
    master.bus.spawn(async move {
        let serving = state.serving.serving.try_acquire();
        let refusing = serving
            .is_err()
            .then(|| state.serving.refusing.try_acquire());
        if matches!(refusing, Some(Err(_))) {
            return;
        }
        let is_for_files = call
            .first()
            .is_some_and(|function| service::FILES.contains(function));
        let priority = if is_for_files {
            Priority::Bulk
        } else {
            Priority::Normal
        };
        let options = Options {
            priority,
            deadline: None,
        };
        let link = OpenLink {
            bus: &handle.bus,
            station,
            info: link,
            options,
        };
        let served = async {
            let result = match serving {
                Ok(_) => answer(&handle, link, call).await?,
                Err(_) => Err(Failure::new(
                    Failure::BUSY,
                    "the master is serving 64 requests of this station: ask for less",
                )),
            };
            let Some(mailbox) = service else {
                return Ok(());
            };
            link.perform(Work::Respond {
                mailbox,
                response: encode_reply(result),
            })
            .await
            .map(drop)
        };
        if let Err(error) = served.await {
            tracing::debug!("a request of station {station} got no response: {error}");
        }
    });
}

async fn answer(
    master: &Master,
    link: OpenLink<'_>,
    mut request: Vec<u8>,
) -> Result<HandlerResult, Error> {
    if request.is_empty() {
        return Ok(Err(Failure::new(
            Failure::BAD_ARGUMENTS,
            "the request has no function byte",
        )));
    }
    let (bus, station) = (&master.bus, master.station(link.station));
    let (function, args) = (request.remove(0), request);
    if function == service::STATUS {
        bus.admissions.note_changed(link.station);
        return Ok(Ok(Vec::new()));
    }
    if let Err(error) = bus.admit(link.station, link.info.id, link.options).await {
        let reason = error.cause().map(ToString::to_string).unwrap_or_default();
        return Ok(Err(Failure::new(Failure::NOT_PASSED_ON, reason)));
    }
    let lacks = |what: &str| {
        Err(Failure::new(
            Failure::UNKNOWN_FUNCTION,
            format!("this master has no {what}"),
        ))
    };
    Ok(match (function, &bus.library) {
        (service::ASK_TIME, _) => link.time_grant().await?,
        (service::RELAY, _) => relay::serve(master, link.station, &args).await,
        (service::RECORDS_WAITING, _) if bus.settings.archive.is_none() => lacks("archive"),
        (service::RECORDS_WAITING, _) => {
            let can_follow = args.first().is_some_and(|flags| flags & FOLLOWS != 0);
            archive::collect_soon(station, can_follow);
            Ok(if can_follow {
                vec![FOLLOWS]
            } else {
                Vec::new()
            })
        }
        (service::FILE_OPEN..=service::FILE_WAIT, Some(library)) => {
            library.serve(function, args).await
        }
        (service::FILE_OPEN..=service::FILE_WAIT, None) => lacks("library"),
        _ => {
            let (call, token) = (Call::new(station, function, args), bus.stop.child_token());
            bus.settings
                .handlers
                .run(call, bus.settings.handler_timeout, token)
                .await
        }
    })
}
