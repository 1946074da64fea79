//! Reads and writes the points of a foreign station, by RAC.

use super::{BAD_REPLY, Client, rac, refusal};
use crate::foreign::Port;
use bitbus_core::points::{Datum, Reading};
use bitbus_core::rac::IoOperation;
use bitbus_core::{Cause, Error, Failure};
use rustc_hash::FxHashMap;

/// Returns one reading for each of `ports`, in the same order.
pub(super) async fn read(client: Client<'_>, ports: &[&Port]) -> Result<Vec<Reading>, Error> {
    // Each port is read once, however many points it has, and as many at a time as a message holds.
    let is_wanted = |number: &u8| ports.iter().any(|port| port.number == *number);
    let numbers = (0..=u8::MAX).filter(is_wanted);
    let pairs: Vec<(u8, u8)> = numbers.map(|number| (number, 0)).collect();
    let pairs_in_a_message = client.link().await?.buffer.data_bytes() / 2;
    let mut batches: Vec<_> = pairs.chunks(pairs_in_a_message).collect();

    let mut bytes: FxHashMap<u8, Result<u8, String>> = FxHashMap::default();
    while let Some(batch) = batches.pop() {
        match rac::io(client, IoOperation::Read, batch).await {
            Ok(values) => {
                for (&(number, _), value) in batch.iter().zip(values) {
                    bytes.insert(number, Ok(value));
                }
            }
            Err(Error::Refused(refusal)) => {
                if let &[(number, _)] = batch {
                    let reason = format!("the node refuses port {number:#04x}: {refusal}");
                    bytes.insert(number, Err(reason));
                } else {
                    // One port that is refused must not take its neighbours with it.
                    batches.extend(batch.chunks(1));
                }
            }
            Err(error) if error.cause() == Some(&Cause::ExtensionSilent) => {
                let reason = "the node acknowledges, but does not reply to RAC";
                return Ok(vec![Err(reason.to_owned()); ports.len()]);
            }
            Err(error) => return Err(error),
        }
    }

    let mut readings = Vec::with_capacity(ports.len());
    for port in ports {
        let byte = bytes.get(&port.number).ok_or(BAD_REPLY)?.clone();
        readings.push(byte.map(|byte| port.value(byte)));
    }
    Ok(readings)
}

/// The node knows nothing of points, so the master checks the value as a station would.
pub(super) async fn write(client: Client<'_>, port: &Port, datum: &Datum) -> Result<Datum, Error> {
    let info = port.info();
    let code = if info.writable {
        Failure::OUT_OF_RANGE
    } else {
        Failure::READ_ONLY
    };
    let parsed = match datum {
        Datum::Value(value) => Ok(*value),
        Datum::Text(text) => info.parse(text).map_err(|error| error.to_string()),
    };
    let admitted = parsed.and_then(|value| info.admit(value));
    let value = admitted.map_err(|reason| refusal(code, &reason))?;

    let (operation, byte) = port.order_to_write(value);
    let held = rac::io(client, operation, &[(port.number, byte)]).await?;
    let held = held.first().ok_or(BAD_REPLY)?;
    Ok(port.value(*held).into())
}
