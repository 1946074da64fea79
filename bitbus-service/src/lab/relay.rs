//! Decides where a station's relayed request goes, and whether an `[[allow]]` table permits it.

use super::Lab;
use bitbus::Address;
use bitbus::master::StationHandle;
use bitbus_core::internal::lock;
use bitbus_proto::points::relayed::RelayedRequest;

/// Finds the station that the station `from` on `line` asks for.
///
/// A station that does not exist gets the same refusal as one that is not permitted.
pub fn route(
    lab: &Lab,
    line: &str,
    from: Address,
    request: &RelayedRequest,
) -> Result<StationHandle, String> {
    let RelayedRequest {
        access,
        station,
        name,
        ..
    } = request;

    if let Ok((target_line, target)) = lab.station(&qualify(lab, line, station)) {
        let source = (line.to_owned(), from);
        let destination = (target_line.name.clone(), target.address());
        let is_permitted = lock(&lab.permits).iter().any(|permit| {
            permit.from == source && permit.to == destination && permit.covers(*access, name)
        });
        if is_permitted {
            return Ok(target);
        }
    }

    let verb = format!("{access:?}").to_lowercase();
    Err(format!(
        "station {from} may not {verb} {name:?} at {station:?}: add an [[allow]] table to the master's lab.toml"
    ))
}

/// A bare address means the asking station's own line, if that line lists it.
fn qualify(lab: &Lab, own_line: &str, station: &str) -> String {
    if let Ok(address) = station.parse()
        && let Ok(line) = lab.line(Some(own_line))
        && line.lists(address)
    {
        return format!("{own_line}:{station}");
    }
    station.to_owned()
}
