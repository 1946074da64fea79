use super::catalogue::Catalogue;
use super::discover::has_code;
use crate::StationHandle;
use bitbus_core::internal::{Fields, Put, service};
use bitbus_core::points::{Class, Datum, MAX_TEXT, PointInfo, Reading, Value};
use bitbus_core::{Cause, Error, Failure, Refusal};
use bitbus_proto::points::described::{self, BATCH_WITH_TEXTS, Report, operation};
use bitbus_proto::points::wire::{BATCH, take_reading};

/// The station's points, by name. The list is fetched when first needed and whenever it changes.
impl StationHandle {
    /// Asks the station which points it has. One that knows nothing of points has none.
    pub async fn points(&self) -> Result<Vec<PointInfo>, Error> {
        Ok(self
            .discover()
            .await?
            .points
            .iter()
            .map(|info| PointInfo::clone(info))
            .collect())
    }

    /// Reads points, 200 or more with each command, and returns the readings in the same order.
    pub async fn read(&self, names: &[&str]) -> Result<Vec<Reading>, Error> {
        Ok(self
            .read_with_text(names)
            .await?
            .into_iter()
            .map(|(reading, _)| reading)
            .collect())
    }

    /// Like [`read`](Self::read), and gives a text point's text, or a tripped interlock's reason.
    pub async fn read_with_text(
        &self,
        names: &[&str],
    ) -> Result<Vec<(Reading, Option<String>)>, Error> {
        self.with_catalogue(|catalogue| async move {
            let indices = names
                .iter()
                .map(|name| catalogue.find(name))
                .collect::<Result<Vec<_>, _>>()?;
            let reports = self.inspect(&catalogue, operation::READ, &indices).await?;
            reports
                .into_iter()
                .collect::<Option<_>>()
                .ok_or(Error::Unknown(Cause::BadReply))
        })
        .await
    }

    /// Writes a point, and returns the value that it now holds. The station checks the range.
    pub async fn write(&self, name: &str, value: impl Into<Value>) -> Result<Value, Error> {
        self.write_datum(name, value.into())
            .await
            .map(|held| described::value_of(&held))
    }

    /// Like [`write`](Self::write), and takes text too: a text point's, or a value as a person
    /// would write it, such as the name of a state.
    pub async fn write_datum(&self, name: &str, datum: impl Into<Datum>) -> Result<Datum, Error> {
        self.write_checked(name, &datum.into(), |_| Ok(())).await
    }

    /// `check` sees the very declaration by which the point is then written.
    pub(crate) async fn write_checked(
        &self,
        name: &str,
        datum: &Datum,
        check: fn(&PointInfo) -> Result<(), Error>,
    ) -> Result<Datum, Error> {
        check_length(name, datum)?;
        self.with_catalogue(|catalogue| async move {
            let index = catalogue.find(name)?;
            check(&catalogue.points[index])?;
            if let Some(foreign) = &catalogue.foreign {
                return self.write_port(&foreign.ports[index], datum).await;
            }
            let head = Vec::new().u32(catalogue.fingerprint).u16(index as u16);
            let reply = if catalogue.is_described {
                self.described(service::WRITE_DESCRIBED, &described::put_datum(head, datum))
                    .await?
            } else {
                let value = match datum {
                    Datum::Value(value) => *value,
                    Datum::Text(text) => (catalogue.points[index].parse(text))
                        .map_err(|error| Error::NeverSent(Cause::Invalid(error.to_string())))?,
                };
                self.command(
                    service::WRITE_POINT,
                    &described::put_datum(head, &value.into()),
                )
                .await?
            };
            Ok(described::take_datum(&mut Fields(&reply))?)
        })
        .await
    }

    pub(crate) fn is_text(&self, name: &str) -> bool {
        self.known_catalogue().is_some_and(|it| {
            it.find(name)
                .is_ok_and(|index| it.points[index].class == Class::Text)
        })
    }

    /// `None` for a point that is still being measured. A station that cannot describe itself has
    /// only one way to read, whatever the operation.
    pub(crate) async fn inspect(
        &self,
        catalogue: &Catalogue,
        operation: u8,
        indices: &[usize],
    ) -> Result<Vec<Option<Report>>, Error> {
        if let Some(foreign) = &catalogue.foreign {
            let readings = self
                .read_ports(indices.iter().map(|&index| &foreign.ports[index]).collect())
                .await?;
            return Ok(readings
                .into_iter()
                .map(|reading| Some((reading, None)))
                .collect());
        }
        let has_texts = catalogue.is_described && operation != operation::SCAN;
        let operation = operation
            | if self.master.has_taken_over() {
                operation::BY_STANDBY
            } else {
                0
            };
        let mut reports = Vec::with_capacity(indices.len());
        for batch in indices.chunks(if has_texts { BATCH_WITH_TEXTS } else { BATCH }) {
            let runs = batch.chunk_by(|index, next| index + 1 == *next);
            let args = runs.fold(vec![operation].u32(catalogue.fingerprint), |args, run| {
                args.u16(run[0] as u16).u16(run.len() as u16)
            });
            let reply = match catalogue.is_described {
                true => self.described(service::INSPECT, &args).await?,
                false => self.command(service::READ_POINTS, &args[1..]).await?,
            };
            let mut fields = Fields(&reply);
            for point in batch.iter().map(|&index| &catalogue.points[index]) {
                reports.push(match catalogue.is_described {
                    true => described::take_report(&mut fields, point, has_texts)?,
                    false => Some((take_reading(&mut fields, point.kind)?, None)),
                });
            }
        }
        Ok(reports)
    }

    /// A station that no longer knows the function was replaced by an older one.
    async fn described(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.command(function, args).await.map_err(|error| {
            if !has_code(&error, Failure::UNKNOWN_FUNCTION) {
                return error;
            }
            let reason = "the station's points have changed: list them again";
            Error::Refused(Refusal::Failure(Failure::new(Failure::STALE_LIST, reason)))
        })
    }
}

/// The wire would cut a longer text short.
pub(super) fn check_length(name: &str, datum: &Datum) -> Result<(), Error> {
    match name.len().max(datum.text().map_or(0, str::len)) {
        size if size > MAX_TEXT => Err(Error::NeverSent(Cause::TooLarge {
            size,
            limit: MAX_TEXT,
        })),
        _ => Ok(()),
    }
}
