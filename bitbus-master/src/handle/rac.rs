use crate::{LinkInfo, StationHandle};
use bitbus_core::message::{Header, Response};
use bitbus_core::rac::{self, IoOperation, NodeInfo, Protection, RacCommand};
use bitbus_core::{Cause, Error, Refusal};

const BAD_REPLY: Error = Error::Unknown(Cause::BadReply);

/// Remote access and control. Each call is one message, so its data must fit the buffer.
impl StationHandle {
    /// Asks the station to describe itself.
    pub async fn node_info(&self) -> Result<NodeInfo, Error> {
        NodeInfo::parse(&self.rac(RacCommand::NodeInfo, &[]).await?).ok_or(BAD_REPLY)
    }

    /// A byte for each task: 0 where there is none.
    pub async fn function_ids(&self) -> Result<Vec<u8>, Error> {
        match self.rac(RacCommand::FunctionIds, &rac::ID_FILLERS).await {
            Err(Error::Refused(Refusal::Response(Response::BAD_LENGTH))) => {
                self.rac(RacCommand::FunctionIds, &[]).await
            }
            ids => ids,
        }
    }

    /// Starts the task whose descriptor is at this address in the node's memory, and returns the
    /// data of the reply.
    pub async fn create_task(&self, descriptor: u16) -> Result<Vec<u8>, Error> {
        self.rac(RacCommand::CreateTask, &descriptor.to_be_bytes())
            .await
    }

    /// Ends the task with this number.
    pub async fn delete_task(&self, task: u8) -> Result<(), Error> {
        self.rac(RacCommand::DeleteTask, &[task]).await.map(drop)
    }

    /// Sets what RAC may do, until the station is reset.
    pub async fn protect(&self, protection: Protection) -> Result<(), Error> {
        self.rac(RacCommand::Protect, &[protection as u8])
            .await
            .map(drop)
    }

    /// Works on (port, value) pairs, and returns each port's resulting value.
    pub async fn io(&self, operation: IoOperation, pairs: &[(u8, u8)]) -> Result<Vec<u8>, Error> {
        let data: Vec<u8> = pairs
            .iter()
            .flat_map(|&(port, value)| [port, value])
            .collect();
        match self.rac(RacCommand::Io(operation), &data).await? {
            // A late reply to an earlier order may have other ports.
            reply
                if reply.len() == data.len()
                    && reply.iter().step_by(2).eq(data.iter().step_by(2)) =>
            {
                Ok(reply.into_iter().skip(1).step_by(2).collect())
            }
            _ if operation == IoOperation::Write => Ok(pairs.iter().map(|pair| pair.1).collect()),
            _ => Err(BAD_REPLY),
        }
    }

    /// Reads `count` bytes of memory.
    pub async fn upload_memory(&self, address: u16, count: u8) -> Result<Vec<u8>, Error> {
        let data = [&address.to_be_bytes()[..], &vec![0; count.into()]].concat();
        let reply = self.rac(RacCommand::UploadMemory, &data).await?;
        reply
            .get(2..data.len())
            .map(<[u8]>::to_vec)
            .ok_or(BAD_REPLY)
    }

    /// Writes memory.
    pub async fn download_memory(&self, address: u16, bytes: &[u8]) -> Result<(), Error> {
        self.rac(
            RacCommand::DownloadMemory,
            &[&address.to_be_bytes(), bytes].concat(),
        )
        .await
        .map(drop)
    }

    /// Resets the station. No reply comes, so success means that it acknowledged the order, or that
    /// it then had no link.
    pub async fn reset(&self) -> Result<(), Error> {
        // Otherwise a link that was lost long ago would pass for the reset's doing.
        self.probe().await?;
        match self.rac(RacCommand::Reset, &[]).await {
            // Some stations restart at once, and then answer nothing but a new handshake.
            Err(Error::Unknown(Cause::NoAnswer)) if self.link().await.is_ok() => Ok(()),
            result => result.map(drop),
        }
    }

    /// The link, once the station has shown that it is there and still has it.
    pub(crate) async fn probe(&self) -> Result<LinkInfo, Error> {
        match self.node_info().await {
            Ok(_) | Err(Error::Refused(_) | Error::Unknown(_)) => self.link().await,
            Err(error) => Err(error),
        }
    }

    async fn rac(&self, command: RacCommand, data: &[u8]) -> Result<Vec<u8>, Error> {
        let reply = self
            .exchange(
                Header::order(self.address.get(), rac::TASK, command.code()),
                data,
            )
            .await?;
        match Response(reply.header.code) {
            Response::OK => Ok(reply.data),
            response => Err(Error::Refused(Refusal::Response(response))),
        }
    }
}
