//! Finds out which points and named commands a station has.

use super::{BAD_REPLY, Client, has_code};
use crate::catalogue::{Catalogue, Source};
use bitbus_core::internal::{Fields, Put, lock, service};
use bitbus_core::points::{MAX_POINTS, PointInfo};
use bitbus_core::{Error, Failure, Refusal};
use bitbus_proto::points::described::{Description, MAX_DESCRIPTION, checksum, operation};
use bitbus_proto::points::wire::{fingerprint, take_declaration};
use futures_util::future::BoxFuture;
use std::sync::Arc;

/// Asks the station. If nothing has changed, its answer is short.
///
/// It is boxed, so that it is compiled once and does not enlarge the future of every read.
#[inline(never)]
pub(crate) fn fetch(client: Client<'_>) -> BoxFuture<'_, Result<Arc<Catalogue>, Error>> {
    Box::pin(fetch_and_remember(client))
}

async fn fetch_and_remember(client: Client<'_>) -> Result<Arc<Catalogue>, Error> {
    let cache = client.bus.catalogue_cache(client.address);
    if let Some(foreign) = cache.foreign() {
        return Catalogue::of_ports(foreign).map(Arc::new);
    }
    let catalogue = match describe(client).await? {
        Some(catalogue) => catalogue,
        None => Arc::new(list_points(client).await?),
    };
    *lock(&cache.known) = Some(catalogue.clone());
    Ok(catalogue)
}

/// The catalogue that was last fetched. Nothing is sent.
pub(crate) fn known(client: Client<'_>) -> Option<Arc<Catalogue>> {
    let cache = client.bus.catalogue_cache(client.address);
    lock(&cache.known).clone()
}

/// Runs `work` on the catalogue that is known, and on a new one if that was out of date.
pub(super) async fn with_catalogue<T, F>(
    client: Client<'_>,
    work: impl Fn(Arc<Catalogue>) -> F,
) -> Result<T, Error>
where
    F: Future<Output = Result<T, Error>>,
{
    if let Some(catalogue) = known(client) {
        match work(catalogue).await {
            Err(error) if is_out_of_date(&error) => {}
            result => return result,
        }
    }
    let catalogue = fetch(client).await.map_err(Error::before_command)?;
    work(catalogue).await
}

/// Fetches the description, a page at a time. `None` for a station that cannot describe itself.
async fn describe(client: Client<'_>) -> Result<Option<Arc<Catalogue>>, Error> {
    let known = known(client).filter(|catalogue| catalogue.is_described());
    let known_fingerprint = known.as_ref().map_or(0, |known| known.fingerprint);
    let mut bytes = Vec::new();
    loop {
        let args = vec![operation::DESCRIBE]
            .u32(known_fingerprint)
            .u32(bytes.len() as u32);
        let reply = match client.command(service::INSPECT, &args).await {
            Err(error) if lacks_function(&error) => return Ok(None),
            reply => reply?,
        };

        let mut fields = Fields(&reply);
        let Ok(fingerprint) = fields.u32() else {
            return Ok(None);
        };
        let Ok(size) = fields.u32() else {
            return Ok(None);
        };
        if known.is_some() && fingerprint == known_fingerprint {
            return Ok(known);
        }

        let page = fields.0;
        bytes.extend_from_slice(page);
        if bytes.len() >= MAX_DESCRIPTION.min(size as usize) || page.is_empty() {
            // The pages may come from before and after a restart.
            if checksum(&bytes) != fingerprint {
                return Err(BAD_REPLY);
            }
            let description = Description::decode(&bytes)?;
            let catalogue = Catalogue::new(description, fingerprint, Source::Described)?;
            return Ok(Some(Arc::new(catalogue)));
        }
    }
}

/// Fetches an older station's list, a page at a time. One that knows nothing of points has none.
async fn list_points(client: Client<'_>) -> Result<Catalogue, Error> {
    let mut found = Description::default();
    loop {
        let count_before = found.points.len();
        let first_wanted = (count_before as u16).to_le_bytes();
        let reply = match client.command(service::LIST_POINTS, &first_wanted).await {
            Err(error) if lacks_function(&error) && count_before == 0 => {
                return Catalogue::new(found, 0, Source::Listed);
            }
            reply => reply?,
        };

        let mut fields = Fields(&reply);
        let stated_fingerprint = fields.u32()?;
        let total = usize::from(fields.u16()?).min(MAX_POINTS);
        while found.points.len() < total && !fields.is_empty() {
            found.points.push(take_declaration(&mut fields)?.into());
        }

        if found.points.len() >= total || found.points.len() == count_before {
            let found_fingerprint = fingerprint(found.points.iter().map(PointInfo::declaration));
            let catalogue = Catalogue::new(found, stated_fingerprint, Source::Listed)?;
            if found_fingerprint != stated_fingerprint {
                return Err(BAD_REPLY);
            }
            return Ok(catalogue);
        }
    }
}

/// Stations differ in how they refuse a function that they lack, so any lasting refusal counts.
fn lacks_function(error: &Error) -> bool {
    let is_refusal = matches!(
        error,
        Error::Refused(Refusal::Failure(_) | Refusal::Response(_))
    );
    is_refusal && !has_code(error, Failure::BUSY)
}

/// Nothing was done, because the station has other points now, or has become an older one.
fn is_out_of_date(error: &Error) -> bool {
    has_code(error, Failure::STALE_LIST) || has_code(error, Failure::NO_SUCH_POINT)
}
