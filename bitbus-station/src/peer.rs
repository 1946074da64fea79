//! Other stations, reached through the master.

use crate::Station;
use bitbus_core::internal::{Fields, service};
use bitbus_core::points::{Datum, MAX_TEXT, Values};
use bitbus_core::{Cause, Error};
use bitbus_proto::points::MAX_FIELDS;
use bitbus_proto::points::described::take_values;
use bitbus_proto::points::errand::{Access, Errand, one};

/// Another station. The master carries each call there once, if it allows that pair.
///
/// An error says what became of it at the other station, as it does for a master. A call waits for
/// this station's next poll, so it is no way to build an interlock.
#[derive(Clone)]
pub struct Peer {
    from: Station,
    to: String,
}

impl Station {
    /// The station with this address. A master with a `lab.toml` also knows names and `LINE:ADDRESS`.
    pub fn peer(&self, station: impl ToString) -> Peer {
        Peer {
            from: self.clone(),
            to: station.to_string(),
        }
    }
}

impl Peer {
    /// Reads a point. One that has no value is a refusal, with the reason.
    pub async fn read(&self, point: &str) -> Result<Datum, Error> {
        only(self.ask(Access::Read, point, Values::new()).await?)
    }

    /// Writes a point, and returns the value that it now holds.
    pub async fn write(&self, point: &str, value: impl Into<Datum>) -> Result<Datum, Error> {
        only(self.ask(Access::Write, point, one(value.into())).await?)
    }

    /// Runs a named command, and returns its results.
    pub async fn call(&self, command: &str, arguments: &Values) -> Result<Values, Error> {
        self.ask(Access::Call, command, arguments.clone()).await
    }

    async fn ask(&self, access: Access, name: &str, values: Values) -> Result<Values, Error> {
        let texts = values
            .0
            .iter()
            .flat_map(|(name, datum)| [name, datum.text().unwrap_or_default()]);
        if texts.chain([name, &self.to]).any(|it| it.len() > MAX_TEXT)
            || values.0.len() > MAX_FIELDS
        {
            let limits = format!(
                "give at most {MAX_FIELDS} arguments, and no text of over {MAX_TEXT} bytes"
            );
            return Err(Error::NeverSent(Cause::Invalid(limits)));
        }
        let errand = Errand {
            access,
            station: self.to.clone(),
            name: name.to_owned(),
            values,
        };
        Ok(take_values(&mut Fields(
            &self
                .from
                .request(service::RELAY, &errand.to_bytes())
                .await?,
        ))?)
    }
}

fn only(mut values: Values) -> Result<Datum, Error> {
    values
        .0
        .pop()
        .map(|(_, datum)| datum)
        .ok_or(Error::Unknown(Cause::BadReply))
}
