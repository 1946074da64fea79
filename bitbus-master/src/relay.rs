//! Carries one station's read, write or call to another.

use crate::{Master, StationHandle};
use bitbus_core::internal::lock;
use bitbus_core::points::{Class, PointInfo};
use bitbus_core::{Error, Failure, HandlerResult, Refusal, printable};
use bitbus_proto::points::described::put_values;
use bitbus_proto::points::errand::{Access, Errand, one};
use bitbus_sdlc::Address;
use std::sync::Arc;

impl Master {
    /// A program on another bench must not end a trip, or change what guards this one.
    #[doc(hidden)]
    pub const OPERATORS_COMMANDS: [&str; 2] = ["reset_interlocks", "reload_config"];

    /// Decides on the errands that [`allow`](crate::MasterBuilder::allow) does not cover.
    #[doc(hidden)]
    pub fn set_router(
        &self,
        router: impl Fn(Address, &Errand) -> Result<StationHandle, String> + Send + Sync + 'static,
    ) {
        *lock(&self.bus.router) = Some(Arc::new(router));
    }

    fn route(&self, from: Address, errand: &Errand) -> Result<StationHandle, String> {
        let allowed = errand
            .station
            .parse()
            .ok()
            .filter(|to| self.bus.settings.allowed.contains(&(from, *to)));
        match (allowed, lock(&self.bus.router).clone()) {
            (Some(to), _) => Ok(self.station(to)),
            (None, Some(router)) => router(from, errand),
            (None, None) => Err(format!(
                "the master does not let station {from} reach {}: allow that pair there",
                errand.station
            )),
        }
    }
}

pub(crate) async fn serve(master: &Master, from: Address, args: &[u8]) -> HandlerResult {
    let errand = Errand::parse(args)?;
    let target = master
        .route(from, &errand)
        .map_err(|reason| Failure::new(Failure::READ_ONLY, reason));
    let (
        Errand {
            access,
            station,
            name,
            values,
        },
        timeout,
    ) = (&errand, master.bus.settings.handler_timeout);
    let result = async {
        let target = target?.with_timeout(timeout);
        Ok::<_, Failure>(match (access, &values.0[..]) {
            (Access::Read, _) => {
                match target
                    .read_with_text(&[name])
                    .await
                    .map_err(passed_on)?
                    .pop()
                {
                    Some((Ok(_), Some(text))) if target.is_text(name) => one(text.into()),
                    Some((Ok(value), _)) => one(value.into()),
                    failed => {
                        let reason = failed.and_then(|it| it.0.err()).unwrap_or_default();
                        return Err(Failure::new(
                            Failure::NOT_FOUND,
                            format!("{name} has no value: {reason}"),
                        ));
                    }
                }
            }
            (Access::Write, [(_, datum)]) => one(target
                .write_checked(name, datum, refuse_interlock)
                .await
                .map_err(passed_on)?),
            (Access::Write, _) => {
                return Err(Failure::new(
                    Failure::BAD_ARGUMENTS,
                    "a write takes one value",
                ));
            }
            (Access::Call, _) if Master::OPERATORS_COMMANDS.contains(&name.as_str()) => {
                return Err(for_operators_only(name));
            }
            (Access::Call, _) => target.call(name, values).await.map_err(passed_on)?,
        })
    };
    let result = result.await;
    if *access != Access::Read {
        let given: Vec<_> = values
            .0
            .iter()
            .map(|(name, datum)| format!("{name}={datum}"))
            .collect();
        let outcome = result
            .as_ref()
            .map_or_else(Failure::text, |_| "done".to_owned());
        tracing::info!(
            "{}",
            printable(&format!(
                "station {from} to {station}: {name} {}: {outcome}",
                given.join(" ")
            ))
        );
    }
    result.map(|values| put_values(Vec::new(), &values))
}

fn refuse_interlock(point: &PointInfo) -> Result<(), Error> {
    if point.class == Class::Interlock {
        return Err(Error::Refused(Refusal::Failure(for_operators_only(
            &point.name,
        ))));
    }
    Ok(())
}

fn for_operators_only(name: &str) -> Failure {
    let reason = format!("{name} is for an operator alone, and no station may use it at another");
    Failure::new(Failure::READ_ONLY, reason)
}

/// The result bytes from which the asking station gets the same one of the three outcomes.
fn passed_on(error: Error) -> Failure {
    match error {
        Error::NeverSent(cause) => Failure::new(Failure::NOT_PASSED_ON, cause.to_string()),
        Error::Unknown(cause) => Failure::new(Failure::UNFINISHED, cause.to_string()),
        Error::Refused(Refusal::Failure(failure)) => failure,
        Error::Refused(refusal) => Failure::new(Failure::BUSY, refusal.to_string()),
    }
}
