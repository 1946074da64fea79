//! Finds out which points and named commands a station has.

use super::catalogue::Catalogue;
use crate::StationHandle;
use bitbus_core::internal::{Fields, Put, lock, service};
use bitbus_core::points::{MAX_POINTS, PointInfo};
use bitbus_core::{Cause, Error, Failure, Refusal};
use bitbus_proto::points::described::{Description, MAX_DESCRIPTION, checksum, operation};
use bitbus_proto::points::wire::{fingerprint, take_declaration};
use std::sync::Arc;

pub(crate) fn has_code(error: &Error, code: u8) -> bool {
    error
        .failure()
        .is_some_and(|failure| failure.code() == code)
}

/// Whether the station refused because it does not know the function.
fn is_unknown(error: &Error) -> bool {
    matches!(
        error,
        Error::Refused(Refusal::Failure(_) | Refusal::Response(_))
    ) && !has_code(error, Failure::BUSY)
}

impl StationHandle {
    /// Asks the station. If nothing has changed, its answer is short.
    pub(crate) async fn discover(&self) -> Result<Arc<Catalogue>, Error> {
        let foreign = lock(&self.master.bus.station_state(self.address).foreign).clone();
        if let Some(foreign) = foreign {
            return Catalogue::of_ports(foreign).map(Arc::new);
        }
        let catalogue = match self.describe().await? {
            Some(catalogue) => catalogue,
            None => Arc::new(self.list_points().await?),
        };
        *lock(&self.master.bus.station_state(self.address).catalogue) = Some(catalogue.clone());
        Ok(catalogue)
    }

    /// Runs `work` on the catalogue that is known, and on a new one if that was out of date.
    pub(super) async fn with_catalogue<T, F>(
        &self,
        work: impl Fn(Arc<Catalogue>) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        if let Some(catalogue) = self.known_catalogue() {
            match work(catalogue).await {
                Err(error) if is_out_of_date(&error) => {}
                result => return result,
            }
        }
        work(self.discover().await.map_err(Error::before_command)?).await
    }

    pub(crate) fn known_catalogue(&self) -> Option<Arc<Catalogue>> {
        lock(&self.master.bus.station_state(self.address).catalogue).clone()
    }

    /// `None` for a station that cannot describe itself.
    async fn describe(&self) -> Result<Option<Arc<Catalogue>>, Error> {
        let (known, mut bytes) = (
            self.known_catalogue().filter(|it| it.is_described),
            Vec::new(),
        );
        let known_fingerprint = known.as_ref().map_or(0, |it| it.fingerprint);
        loop {
            let args = vec![operation::DESCRIBE]
                .u32(known_fingerprint)
                .u32(bytes.len() as u32);
            let reply = match self.command(service::INSPECT, &args).await {
                Err(error) if is_unknown(&error) => return Ok(None),
                reply => reply?,
            };
            let mut fields = Fields(&reply);
            let (Ok(fingerprint), Ok(size)) = (fields.u32(), fields.u32()) else {
                return Ok(None);
            };
            if known.is_some() && fingerprint == known_fingerprint {
                return Ok(known);
            }
            bytes.extend_from_slice(fields.0);
            if bytes.len() >= MAX_DESCRIPTION.min(size as usize) || fields.is_empty() {
                // The pages may come from before and after a restart.
                if checksum(&bytes) != fingerprint {
                    return Err(Error::Unknown(Cause::BadReply));
                }
                return Ok(Some(Arc::new(Catalogue::new(
                    Description::decode(&bytes)?,
                    fingerprint,
                    true,
                )?)));
            }
        }
    }

    async fn list_points(&self) -> Result<Catalogue, Error> {
        let mut found = Description::default();
        loop {
            let known = found.points.len();
            let reply = match self
                .command(service::LIST_POINTS, &(known as u16).to_le_bytes())
                .await
            {
                Err(error) if is_unknown(&error) && known == 0 => {
                    return Catalogue::new(found, 0, false);
                }
                reply => reply?,
            };
            let mut fields = Fields(&reply);
            let (claimed, total) = (fields.u32()?, usize::from(fields.u16()?).min(MAX_POINTS));
            while found.points.len() < total && !fields.is_empty() {
                found.points.push(take_declaration(&mut fields)?.into());
            }
            if found.points.len() >= total || found.points.len() == known {
                let is_whole =
                    claimed == fingerprint(found.points.iter().map(PointInfo::declaration));
                let catalogue = Catalogue::new(found, claimed, false)?;
                return is_whole
                    .then_some(catalogue)
                    .ok_or(Error::Unknown(Cause::BadReply));
            }
        }
    }
}

/// Nothing was done, because the station has other points now, or has become an older one.
fn is_out_of_date(error: &Error) -> bool {
    has_code(error, Failure::STALE_LIST) || has_code(error, Failure::NO_SUCH_POINT)
}
