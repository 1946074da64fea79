//! Orders on one link. A token means nothing on the next link, so a job that uses any stays on one.

use crate::LinkInfo;
use crate::bus::Bus;
use crate::engine::{Answer, Payload, Step, Terms};
use bitbus_core::function::{Content, Function, Order, Parcel, Reply, SegmentToken};
use bitbus_core::internal::{Fields, Put, since_1970};
use bitbus_core::message::{Message, Response};
use bitbus_core::{Cause, Error, Failure, Priority, Refusal};
use bitbus_proto::extension::{CHECK_BYTES, Operation};
use bitbus_proto::time::{Mark, TimeGrant, credible};
use bitbus_sdlc::Address;
use std::sync::Arc;
use std::time::Duration;

/// Time marks for one synchronisation. The quickest counts, as it met the least delay.
const MARKS: usize = 3;

#[derive(Clone)]
pub(crate) struct Session {
    pub bus: Arc<Bus>,
    pub address: Address,
    pub link: LinkInfo,
    pub terms: Terms,
}

impl Session {
    /// The same link, for a step of a job. The job as a whole keeps to the caller's deadline.
    pub fn step(&self, step: Step) -> Self {
        Self {
            terms: Terms { step, deadline: None, priority: self.terms.priority },
            ..self.clone()
        }
    }

    pub async fn tagged(&self, operation: Operation, bytes: Vec<u8>) -> Result<Answer, Error> {
        self.bus
            .submit(
                self.address,
                self.link.id,
                Payload::Tagged(operation, bytes),
                self.terms.clone(),
            )
            .await
    }

    /// Returns the reply if its response is 0 or an application's.
    pub async fn message(&self, order: Message) -> Result<Message, Error> {
        let Answer { header, data, .. } = self
            .bus
            .submit(self.address, self.link.id, Payload::Plain(order), self.terms.clone())
            .await?;
        match Response(header.code) {
            Response::TIMEOUT => Err(Error::Unknown(Cause::TimedOut)),
            response if response.0 >= 0x80 => Err(Error::Refused(Refusal::Response(response))),
            _ => Ok(Message { header, data }),
        }
    }

    /// A status other than 0 is a refusal.
    pub async fn order(&self, order: Order<'_>) -> Result<Reply, Error> {
        let reply = self.message(order.to_message(self.address.get())).await?;
        match Response(reply.header.code) {
            Response::OK => parse_reply(order.function(), &reply.data),
            response => Err(Error::Refused(Refusal::Response(response))),
        }
    }

    pub async fn create_segment(&self, size: u16) -> Result<SegmentToken, Error> {
        match self.order(Order::CreateSegment { size }).await? {
            Reply::Created(token) => Ok(token),
            _ => Err(Error::Unknown(Cause::BadReply)),
        }
    }

    /// Deletes a segment, whether or not the caller still waits and the segment still exists.
    pub async fn discard(&self, segment: SegmentToken) {
        let _ = self.step(Step::Finishes).order(Order::DeleteSegment(segment)).await;
    }

    /// `offset + bytes.len()` is at most 65,535.
    pub async fn download(
        &self,
        segment: SegmentToken,
        offset: u16,
        bytes: &[u8],
    ) -> Result<(), Error> {
        if self.link.extended {
            let answer = self
                .tagged(Operation::Write, Vec::new().u16(offset).u16(segment.0).bytes(bytes))
                .await?;
            return parse_reply(Function::Download, &answer.data).map(drop);
        }
        let room = Function::Download.immediate_bytes(self.link.buffer);
        for (index, bytes) in bytes.chunks(room).enumerate() {
            self.order(Order::Download { segment, offset: offset + (index * room) as u16, bytes })
                .await?;
        }
        Ok(())
    }

    /// `offset + count` is at most 65,535.
    pub async fn upload(
        &self,
        segment: SegmentToken,
        offset: u16,
        count: u16,
    ) -> Result<Vec<u8>, Error> {
        let room = if self.link.extended {
            usize::MAX
        } else {
            Function::Upload.immediate_bytes(self.link.buffer)
        };
        let mut bytes = Vec::with_capacity(count.into());
        while bytes.len() < count.into() {
            let (offset, wanted) =
                (offset + bytes.len() as u16, room.min(usize::from(count) - bytes.len()));
            let reply = if self.link.extended {
                let answer = self
                    .tagged(Operation::Read, Vec::new().u16(offset).u16(segment.0).u16(count))
                    .await?;
                parse_reply(Function::Upload, &answer.data)?
            } else {
                self.order(Order::Upload { segment, offset, count: wanted as u8 }).await?
            };
            match reply {
                Reply::Bytes(part) if part.len() == wanted => bytes.extend(part),
                _ => return Err(Error::Unknown(Cause::BadReply)),
            }
        }
        Ok(bytes)
    }

    /// Makes `bytes` the content of an order to `function`: immediate if they fit, else a segment.
    pub async fn pack<'a>(
        &self,
        function: Function,
        bytes: &'a [u8],
    ) -> Result<Content<'a>, Error> {
        if bytes.len() <= function.immediate_bytes(self.link.buffer) {
            return Ok(Content::Immediate(bytes));
        }
        let segment = self.create_segment(bytes.len() as u16).await?;
        if let Err(error) = self.download(segment, 0, bytes).await {
            self.discard(segment).await;
            return Err(error);
        }
        Ok(Content::Segment(segment))
    }

    /// Sends an order with packed content, and frees its segment if the station did not take it.
    pub async fn hand_over(&self, order: Order<'_>, content: Content<'_>) -> Result<Reply, Error> {
        let result = self.order(order).await;
        if let (Err(_), Content::Segment(segment)) = (&result, content) {
            self.discard(segment).await;
        }
        result
    }

    /// The bytes of a parcel, whose segment is deleted.
    pub async fn unpack(&self, parcel: Parcel) -> Result<Vec<u8>, Error> {
        match parcel {
            Parcel::Immediate(bytes) => Ok(bytes),
            Parcel::Segment { token, size } => {
                let bytes = self.upload(token, 0, size).await;
                self.discard(token).await;
                bytes
            }
        }
    }

    /// The master's time for this station. On an extended link it is tied to a moment that both
    /// ends saw, so no later delay matters.
    pub async fn time_grant(&self) -> Result<Result<TimeGrant, Failure>, Error> {
        let urgent = Self {
            terms: Terms { priority: Priority::Urgent, ..self.terms.clone() },
            ..self.clone()
        };
        let mut marks = Vec::new();
        for _ in 0..if self.link.extended { MARKS } else { 0 } {
            // As long as its reply, so that the two take the same time on the wire.
            marks.push(urgent.tagged(Operation::Mark, vec![0; size_of::<u64>()]).await?);
        }
        let (wall, now) = (since_1970(self.bus.settings.clock.now()), tokio::time::Instant::now());
        let Some(best) = marks.into_iter().min_by_key(|mark| mark.received - mark.sent) else {
            let on_the_wire = self.bus.timing.usual_time(18);
            return Ok(credible(wall)
                .map_err(Failure::from)
                .map(|time| TimeGrant { time: time + on_the_wire, mark: None }));
        };
        let half = (best.received - best.sent) / 2;
        // All but the escapes that `usual_time` allows for.
        let known = self.bus.timing.usual_time(size_of::<u64>() + CHECK_BYTES + 1);
        let uncertainty_micros =
            u32::try_from(half.saturating_sub(known).as_micros()).unwrap_or(u32::MAX);
        let mark = Some(Mark { uptime_micros: Fields(&best.data).u64()?, uncertainty_micros });
        let ago: Duration = now - (best.sent + half);
        Ok(credible(wall).map_err(Failure::from).map(|time| TimeGrant { time: time - ago, mark }))
    }
}

fn parse_reply(function: Function, data: &[u8]) -> Result<Reply, Error> {
    match Reply::parse(function, data) {
        Some(Reply::Failed(status)) => Err(Error::Refused(Refusal::Status(status))),
        Some(reply) => Ok(reply),
        None => Err(Error::Unknown(Cause::BadReply)),
    }
}
