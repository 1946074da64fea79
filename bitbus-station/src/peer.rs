//! Other stations, reached through the master.

use crate::Station;
use bitbus_core::internal::{Fields, service};
use bitbus_core::points::{Datum, MAX_TEXT, Values};
use bitbus_core::{Cause, Error};
use bitbus_proto::points::MAX_FIELDS;
use bitbus_proto::points::described::take_values;
use bitbus_proto::points::relayed::{Access, RelayedRequest, single_value};

/// Another station. The master carries each call there once, if it allows that pair.
///
/// An error says what became of it at the other station, as it does for a master. A call waits for
/// this station's next poll, so it is no way to build an interlock.
#[derive(Clone)]
pub struct Peer {
    from: Station,
    to: String,
}

impl Peer {
    pub(crate) fn new(from: Station, to: String) -> Self {
        Self { from, to }
    }

    /// Reads a point.
    ///
    /// # Errors
    ///
    /// As [`call`](Self::call). A point that has no value is a refusal, with the reason.
    pub async fn read(&self, point: &str) -> Result<Datum, Error> {
        only(self.ask(Access::Read, point, Values::new()).await?)
    }

    /// Writes a point, and returns the value that it now holds.
    ///
    /// # Errors
    ///
    /// As [`call`](Self::call). A value that is out of range, or against an interlock, is a
    /// refusal.
    pub async fn write(&self, point: &str, value: impl Into<Datum>) -> Result<Datum, Error> {
        only(
            self.ask(Access::Write, point, single_value(value.into()))
                .await?,
        )
    }

    /// Runs a named command, and returns its results.
    ///
    /// # Errors
    ///
    /// - [`Error::NeverSent`] if it has not reached the other station, as when a text is too long
    ///   or the master is silent. It is safe to repeat.
    /// - [`Error::Refused`] if the master does not allow it, or the other station has said no.
    /// - [`Error::Unknown`] if it may have run, and no answer has come.
    pub async fn call(&self, command: &str, arguments: &Values) -> Result<Values, Error> {
        self.ask(Access::Call, command, arguments.clone()).await
    }

    async fn ask(&self, access: Access, name: &str, values: Values) -> Result<Values, Error> {
        if !fits(&values) || name.len() > MAX_TEXT || self.to.len() > MAX_TEXT {
            let limits = format!(
                "give at most {MAX_FIELDS} arguments, and no text of over {MAX_TEXT} bytes"
            );
            return Err(Error::NeverSent(Cause::Invalid(limits)));
        }

        let relayed = RelayedRequest {
            access,
            station: self.to.clone(),
            name: name.to_owned(),
            values,
        };
        let response = self
            .from
            .request(service::RELAY, &relayed.to_bytes())
            .await?;
        Ok(take_values(&mut Fields(&response))?)
    }
}

/// Whether the wire can carry them.
fn fits(values: &Values) -> bool {
    let has_short_texts = values.0.iter().all(|(name, datum)| {
        name.len() <= MAX_TEXT && datum.text().unwrap_or_default().len() <= MAX_TEXT
    });
    has_short_texts && values.0.len() <= MAX_FIELDS
}

/// The one value of a response.
fn only(mut values: Values) -> Result<Datum, Error> {
    let (_, datum) = values.0.pop().ok_or(Error::Unknown(Cause::BadReply))?;
    Ok(datum)
}
