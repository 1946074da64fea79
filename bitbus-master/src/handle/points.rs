use super::Catalogue;
use crate::StationHandle;
use bitbus_core::internal::{Fields, Put, lock, service};
use bitbus_core::points::{MAX_POINTS, PointInfo, Reading, Value};
use bitbus_core::{Cause, Error, Failure, Refusal};
use bitbus_proto::points::wire::{
    BATCH, fingerprint, put_value, take_declaration, take_reading, take_value,
};
use std::sync::Arc;

pub(crate) fn has_code(error: &Error, code: u8) -> bool {
    error.failure().is_some_and(|failure| failure.code() == code)
}

/// The station's points, by name. The list is fetched when first needed and whenever it changes.
impl StationHandle {
    /// Asks the station which points it has. One that knows nothing of points has none.
    pub async fn points(&self) -> Result<Vec<PointInfo>, Error> {
        Ok(self.discover().await?.points.iter().map(|info| PointInfo::clone(info)).collect())
    }

    /// Reads points, up to 500 with each command, and returns the readings in the same order.
    pub async fn read(&self, names: &[&str]) -> Result<Vec<Reading>, Error> {
        self.with_catalogue(|catalogue| async move {
            let indices =
                names.iter().map(|name| catalogue.find(name)).collect::<Result<Vec<_>, _>>()?;
            self.read_indices(&catalogue, &indices).await
        })
        .await
    }

    /// Writes a point, and returns the value that it now holds. The station checks the range.
    pub async fn write(&self, name: &str, value: impl Into<Value>) -> Result<Value, Error> {
        let value = value.into();
        self.with_catalogue(|catalogue| async move {
            let args = put_value(
                Vec::new().u32(catalogue.fingerprint).u16(catalogue.find(name)? as u16),
                value,
            );
            Ok(take_value(&mut Fields(&self.command(service::WRITE_POINT, &args).await?))?)
        })
        .await
    }

    pub(crate) async fn read_indices(
        &self,
        catalogue: &Catalogue,
        indices: &[usize],
    ) -> Result<Vec<Reading>, Error> {
        let mut readings = Vec::with_capacity(indices.len());
        for batch in indices.chunks(BATCH) {
            let runs = batch.chunk_by(|index, next| index + 1 == *next);
            let args = runs.fold(Vec::new().u32(catalogue.fingerprint), |args, run| {
                args.u16(run[0] as u16).u16(run.len() as u16)
            });
            let reply = self.command(service::READ_POINTS, &args).await?;
            let mut fields = Fields(&reply);
            for &index in batch {
                readings.push(take_reading(&mut fields, catalogue.points[index].kind)?);
            }
        }
        Ok(readings)
    }

    pub(crate) async fn discover(&self) -> Result<Arc<Catalogue>, Error> {
        let mut catalogue = Catalogue::default();
        loop {
            let reply = match self
                .command(service::LIST_POINTS, &(catalogue.points.len() as u16).to_le_bytes())
                .await
            {
                Err(error) if has_code(&error, Failure::BUSY) => return Err(error),
                Err(Error::Refused(Refusal::Failure(_) | Refusal::Response(_)))
                    if catalogue.points.is_empty() =>
                {
                    break;
                }
                reply => reply?,
            };
            let (mut fields, known) = (Fields(&reply), catalogue.points.len());
            catalogue.fingerprint = fields.u32()?;
            let total = usize::from(fields.u16()?).min(MAX_POINTS);
            while catalogue.points.len() < total && !fields.is_empty() {
                let info = PointInfo::from(take_declaration(&mut fields)?);
                info.check()
                    .map_err(|mistake| Error::NeverSent(Cause::Invalid(mistake.to_string())))?;
                catalogue.points.push(Arc::new(info));
            }
            if catalogue.points.len() >= total || catalogue.points.len() == known {
                // The pages may come from before and after a restart.
                if catalogue.fingerprint
                    != fingerprint(catalogue.points.iter().map(|info| info.declaration()))
                {
                    return Err(Error::Unknown(Cause::BadReply));
                }
                break;
            }
        }
        catalogue.by_name = catalogue
            .points
            .iter()
            .enumerate()
            .map(|(index, info)| (info.name.clone(), index))
            .collect();
        Ok(lock(&self.master.bus.station_state(self.address).catalogue)
            .insert(Arc::new(catalogue))
            .clone())
    }

    async fn with_catalogue<T, F>(&self, work: impl Fn(Arc<Catalogue>) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let known = lock(&self.master.bus.station_state(self.address).catalogue).clone();
        if let Some(catalogue) = known {
            match work(catalogue).await {
                // Nothing was done, because the list is out of date.
                Err(error)
                    if has_code(&error, Failure::STALE_LIST)
                        || has_code(&error, Failure::NO_SUCH_POINT) => {}
                result => return result,
            }
        }
        work(self.discover().await.map_err(Error::before_command)?).await
    }
}
