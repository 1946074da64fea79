//! Reads and writes the points of a foreign station, by RAC.

use crate::{Port, StationHandle};
use bitbus_core::points::{Datum, Reading};
use bitbus_core::rac::IoOperation;
use bitbus_core::{Cause, Error, Failure, Refusal};
use std::collections::{BTreeMap, BTreeSet};

impl StationHandle {
    /// Each port is read once, however many points it has, and as many at a time as a message holds.
    pub(super) async fn read_ports(&self, ports: Vec<&Port>) -> Result<Vec<Reading>, Error> {
        let pairs: Vec<_> = BTreeSet::from_iter(ports.iter().map(|port| (port.number, 0)))
            .into_iter()
            .collect();
        let (mut bytes, at_once) = (BTreeMap::new(), self.link().await?.buffer.data_bytes() / 2);
        let mut batches: Vec<_> = pairs.chunks(at_once).collect();
        while let Some(batch) = batches.pop() {
            match (self.io(IoOperation::Read, batch).await, batch) {
                (Ok(values), _) => bytes.extend(
                    batch
                        .iter()
                        .map(|pair| pair.0)
                        .zip(values.into_iter().map(Ok)),
                ),
                (Err(Error::Refused(refusal)), [(number, _)]) => {
                    bytes.insert(
                        *number,
                        Err(format!("the node refuses port {number:#04x}: {refusal}")),
                    );
                }
                // One port that is refused must not take its neighbours with it.
                (Err(Error::Refused(_)), _) => batches.extend(batch.chunks(1)),
                (Err(error), _) if error.cause() == Some(&Cause::ExtensionSilent) => {
                    return Ok(vec![
                        Err(
                            "the node acknowledges, but does not reply to RAC".to_owned()
                        );
                        ports.len()
                    ]);
                }
                (Err(error), _) => return Err(error),
            }
        }
        let reading = |port: &Port| {
            Some(
                bytes
                    .get(&port.number)?
                    .clone()
                    .map(|byte| port.value(byte)),
            )
        };
        ports
            .into_iter()
            .map(reading)
            .collect::<Option<_>>()
            .ok_or(Error::Unknown(Cause::BadReply))
    }

    pub(super) async fn write_port(&self, port: &Port, datum: &Datum) -> Result<Datum, Error> {
        let info = port.info();
        let code = if info.writable {
            Failure::OUT_OF_RANGE
        } else {
            Failure::READ_ONLY
        };
        let value = match datum {
            Datum::Value(value) => Ok(*value),
            Datum::Text(text) => info.parse(text).map_err(|error| error.to_string()),
        };
        let value = value.and_then(|value| info.admit(value));
        let (operation, byte) = port.write(
            value.map_err(|reason| Error::Refused(Refusal::Failure(Failure::new(code, reason))))?,
        );
        let held = self.io(operation, &[(port.number, byte)]).await?;
        held.first()
            .map(|byte| port.value(*byte).into())
            .ok_or(Error::Unknown(Cause::BadReply))
    }
}
