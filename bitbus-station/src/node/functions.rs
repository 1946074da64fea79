//! Tasks 1 to 9.

use super::Node;
use super::handlers::ReplyTo;
use bitbus_core::function::{Content, Function, Order, Reply, Status};
use bitbus_core::internal::Purpose;
use bitbus_core::message::Response;

impl Node {
    pub(super) fn serve_function(
        &mut self,
        function: Function,
        command: u8,
        data: &[u8],
    ) -> Result<Vec<u8>, Response> {
        let result = match Order::parse(function, command, data) {
            // A count that disagrees with the bytes, in either direction.
            _ if function == Function::Download
                && data.len() >= 4
                && data.len() - 4 != usize::from(command) =>
            {
                Err(Status::BAD_PARAMETER)
            }
            Some(order) => self.perform(order),
            None => return Err(Response::BAD_LENGTH),
        };
        Ok(result.unwrap_or_else(Reply::Failed).to_bytes())
    }

    fn perform(&mut self, order: Order<'_>) -> Result<Reply, Status> {
        let station = &self.station;
        let loans = &station.shared.loans;
        let (objects, room) = (loans.objects(), order.function().immediate_bytes(self.buffer));
        let take = |content: Content<'_>| match content {
            Content::Immediate(bytes) => Ok(bytes.to_vec()),
            Content::Segment(token) => objects.delete_segment(station.writable_segment(token)?),
        };
        let take_command = |content: Content<'_>| {
            Some(take(content))
                .filter(|it| it != &Ok(Vec::new()))
                .unwrap_or(Err(Status::BAD_PARAMETER))
        };
        match order {
            Order::OpenLoop(content) => {
                self.handlers
                    .start_command(take_command(content)?, ReplyTo::Nobody)
                    .map_err(|_| Status::LIMIT_REACHED)?;
            }
            Order::ClosedLoop(content) => {
                let command = take_command(content)?;
                let mailbox = loans.create_mailbox(Purpose::Reply)?;
                if self.handlers.start_command(command, ReplyTo::Mailbox(mailbox)).is_err() {
                    objects.delete_mailbox(mailbox)?;
                    return Err(Status::LIMIT_REACHED);
                }
                return Ok(Reply::Accepted(mailbox.token()));
            }
            Order::FetchReply(mailbox) => {
                return loans.fetch_reply(mailbox, room).map(Reply::Fetched);
            }
            Order::CheckRequests => {
                self.station.shared.contact.polled();
                return loans
                    .fetch_request(room)
                    .map(|(parcel, service)| Reply::Request { parcel, service });
            }
            Order::DeliverResponse { mailbox, content } => {
                loans.deliver_response(mailbox, take(content)?)?
            }
            Order::CreateSegment { size } => return loans.create_segment(size).map(Reply::Created),
            Order::DeleteSegment(token) => drop(take(Content::Segment(token))?),
            Order::Upload { segment, offset, count } => {
                let bytes = objects.upload(objects.find_segment(segment)?, offset, count.into())?;
                return if bytes.len() <= room {
                    Ok(Reply::Bytes(bytes))
                } else {
                    Err(Status::BAD_PARAMETER)
                };
            }
            Order::Download { segment, offset, bytes } => {
                objects.download(station.writable_segment(segment)?, offset, bytes)?
            }
        }
        Ok(Reply::Done)
    }
}
