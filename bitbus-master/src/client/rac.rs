//! Remote access and control: the orders of task 0, each of which is a single message.

use super::{BAD_REPLY, Client};
use bitbus_core::message::{Header, Response};
use bitbus_core::rac::{self, IoOperation, NodeInfo, RacCommand};
use bitbus_core::{Cause, Error, Refusal};
use bitbus_proto::master::LinkInfo;

/// Sends one order, and returns the data of its reply. Any response but OK is a refusal.
pub(crate) async fn order(
    client: Client<'_>,
    command: RacCommand,
    data: &[u8],
) -> Result<Vec<u8>, Error> {
    let header = Header::order(client.address.get(), rac::TASK, command.code());
    let reply = client.exchange(header, data).await?;
    match Response(reply.header.code) {
        Response::OK => Ok(reply.data),
        response => Err(Error::Refused(Refusal::Response(response))),
    }
}

pub(crate) async fn node_info(client: Client<'_>) -> Result<NodeInfo, Error> {
    let reply = order(client, RacCommand::NodeInfo, &[]).await?;
    NodeInfo::parse(&reply).ok_or(BAD_REPLY)
}

/// Some nodes write their reply over the order's data, and others refuse an order that has any.
pub(crate) async fn function_ids(client: Client<'_>) -> Result<Vec<u8>, Error> {
    match order(client, RacCommand::FunctionIds, &rac::ID_FILLERS).await {
        Err(Error::Refused(Refusal::Response(Response::BAD_LENGTH))) => {
            order(client, RacCommand::FunctionIds, &[]).await
        }
        ids => ids,
    }
}

/// Works on (port, value) pairs, and returns each port's resulting value.
pub(crate) async fn io(
    client: Client<'_>,
    operation: IoOperation,
    pairs: &[(u8, u8)],
) -> Result<Vec<u8>, Error> {
    let data: Vec<u8> = pairs
        .iter()
        .flat_map(|&(port, value)| [port, value])
        .collect();
    let reply = order(client, RacCommand::Io(operation), &data).await?;

    // A late reply to an earlier order may have other ports.
    let replied_ports = reply.iter().step_by(2);
    let asked_ports = pairs.iter().map(|(port, _)| port);
    if reply.len() == data.len() && replied_ports.eq(asked_ports) {
        Ok(reply.into_iter().skip(1).step_by(2).collect())
    } else if operation == IoOperation::Write {
        // A plain write reads nothing back, so its reply need not repeat the pairs.
        Ok(pairs.iter().map(|&(_, value)| value).collect())
    } else {
        Err(BAD_REPLY)
    }
}

pub(crate) async fn upload_memory(
    client: Client<'_>,
    address: u16,
    count: u8,
) -> Result<Vec<u8>, Error> {
    // The order is as long as its reply: the address, and room for the bytes.
    let mut data = address.to_be_bytes().to_vec();
    let start = data.len();
    data.resize(start + usize::from(count), 0);
    let reply = order(client, RacCommand::UploadMemory, &data).await?;
    let bytes = reply.get(start..data.len()).ok_or(BAD_REPLY)?;
    Ok(bytes.to_vec())
}

pub(crate) async fn reset(client: Client<'_>) -> Result<(), Error> {
    // Otherwise a link that was lost long ago would pass for the reset's doing.
    probe(client).await?;
    let Err(error) = order(client, RacCommand::Reset, &[]).await else {
        return Ok(());
    };
    if error != Error::Unknown(Cause::NoAnswer) {
        return Err(error);
    }
    // Some stations restart at once, and then answer nothing but a new handshake.
    match client.link().await {
        Ok(_) => Ok(()),
        Err(_) => Err(error),
    }
}

/// The link, once the station has shown that it is there and still has it.
pub(crate) async fn probe(client: Client<'_>) -> Result<LinkInfo, Error> {
    match node_info(client).await {
        Ok(_) | Err(Error::Refused(_) | Error::Unknown(_)) => client.link().await,
        Err(error) => Err(error),
    }
}
