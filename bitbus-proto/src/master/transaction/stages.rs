//! Work that takes several orders, one after another: the steps of the paper's figure 11.
//!
//! A token means nothing on the next link, so a procedure stays on one. It tidies up even when its
//! caller has gone, so that nothing stays allocated on the station.

use crate::error::{Cause, Error, Refusal, decode_reply};
use crate::extension::Operation;
use crate::fields::Put;
use crate::function::{Content, Function, MailboxToken, Order, ParcelRef, ReplyRef};
use crate::function::{SegmentToken, Status};
use crate::instant::Instant;
use crate::master::call::{Done, Options};
use crate::master::secondary::pace::pause_after;
use crate::master::status::LinkInfo;
use crate::master::waiter::{PATIENCE, Payload};
use crate::message::Response;
use crate::result;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

/// How often, and for how long, a reply that nobody waits for is asked after, to free its mailbox.
const TIDY_PAUSE: Duration = Duration::from_millis(250);
const TIDY_FOR: Duration = Duration::from_secs(600);

/// What a procedure is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    OpenLoop,
    ClosedLoop,
    /// Brings in a request that is in a segment. It has no caller.
    Request {
        service: Option<MailboxToken>,
    },
    Response {
        mailbox: MailboxToken,
    },
    NewSegment {
        size: u16,
    },
    /// Works on a segment that is its caller's to delete.
    CallersSegment,
}

/// How far it has come. Each stage but the two that wait is one outstanding order.
pub(crate) enum Stage {
    /// Too many others are running on its station.
    Queued {
        since: Instant,
    },
    Create,
    /// `done` of the bytes are in the segment.
    Download {
        segment: SegmentToken,
        offset: u16,
        done: usize,
    },
    /// The order that the station acts on. Up to here, a command has not been sent.
    HandOver {
        segment: Option<SegmentToken>,
    },
    Fetch {
        mailbox: MailboxToken,
        accepted: Instant,
    },
    Pause {
        mailbox: MailboxToken,
        accepted: Instant,
        until: Instant,
    },
    Upload {
        segment: SegmentToken,
        offset: u16,
        count: u16,
    },
    /// `then` is the procedure's result, or else that of this order is.
    Delete {
        segment: SegmentToken,
        then: Option<Result<Done, Error>>,
    },
}

pub(crate) enum Next {
    Stage(Stage),
    End(Result<Done, Error>),
}

pub(crate) struct Procedure {
    pub station: Address,
    pub link: LinkInfo,
    pub options: Options,
    pub goal: Goal,
    pub stage: Stage,
    /// Whether its result is still wanted.
    pub is_awaited: bool,
    /// What goes to the station, and later what has come from it.
    pub bytes: Vec<u8>,
}

const NOTHING: Result<Done, Error> = Ok(Done::Body(Vec::new()));
const BAD_REPLY: Error = Error::Unknown(Cause::BadReply);
const TIMED_OUT: Error = Error::Unknown(Cause::TimedOut);

impl Procedure {
    /// The first stage of one that hands something to the station, or makes a segment.
    pub fn begin(&self) -> Next {
        let fits =
            |function: Function| self.bytes.len() <= function.immediate_bytes(self.link.buffer);
        Next::Stage(match self.handing_function() {
            Some(function) if fits(function) => Stage::HandOver { segment: None },
            _ => Stage::Create,
        })
    }

    /// The order of the present stage.
    pub fn order(&self) -> Option<Payload> {
        let tagged = |operation, segment: SegmentToken, offset: u16, rest: &[u8]| {
            Some(Payload::Tagged(
                operation,
                Vec::new().u16(offset).u16(segment.0).bytes(rest),
            ))
        };
        let order = match (&self.stage, self.goal) {
            (Stage::Queued { .. } | Stage::Pause { .. }, _) => return None,
            (Stage::Create, Goal::NewSegment { size }) => Order::CreateSegment { size },
            (Stage::Create, _) => Order::CreateSegment {
                size: self.bytes.len() as u16,
            },
            (
                &Stage::Download {
                    segment, offset, ..
                },
                _,
            ) if self.link.extended => {
                return tagged(Operation::Write, segment, offset, &self.bytes);
            }
            (
                &Stage::Download {
                    segment,
                    offset,
                    done,
                },
                _,
            ) => Order::Download {
                segment,
                offset: offset + done as u16,
                bytes: self.next_part(done),
            },
            (&Stage::HandOver { segment }, goal) => {
                let content = segment.map_or(Content::Immediate(&self.bytes), Content::Segment);
                match goal {
                    Goal::Response { mailbox } => Order::DeliverResponse { mailbox, content },
                    Goal::OpenLoop => Order::OpenLoop(content),
                    _ => Order::ClosedLoop(content),
                }
            }
            (&Stage::Fetch { mailbox, .. }, _) => Order::FetchReply(mailbox),
            (
                &Stage::Upload {
                    segment,
                    offset,
                    count,
                },
                _,
            ) if self.link.extended => {
                return tagged(Operation::Read, segment, offset, &count.to_le_bytes());
            }
            (
                &Stage::Upload {
                    segment,
                    offset,
                    count,
                },
                _,
            ) => {
                let offset = offset + self.bytes.len() as u16;
                Order::Upload {
                    segment,
                    offset,
                    count: self.next_count(count) as u8,
                }
            }
            (&Stage::Delete { segment, .. }, _) => Order::DeleteSegment(segment),
        };
        Some(Payload::Plain(order.to_message(self.station.get())))
    }

    /// Takes what came of that order.
    pub fn after(&mut self, answer: Result<Done, Error>, now: Instant) -> Next {
        let data = answer.and_then(|done| match done {
            Done::Message(reply) if Response(reply.header.code) != Response::OK => Err(
                Error::Refused(Refusal::Response(Response(reply.header.code))),
            ),
            Done::Message(reply) => Ok(reply.data),
            Done::Body(data) => Ok(data),
            _ => Err(BAD_REPLY),
        });
        let reply = |function| parse(function, &data);
        match self.stage {
            Stage::Queued { .. } | Stage::Pause { .. } => Next::End(Err(BAD_REPLY)),
            Stage::Create => match reply(Function::CreateSegment) {
                Ok(ReplyRef::Created(segment)) => self.use_new_segment(segment),
                other => self.fail_to_send(None, other.err().unwrap_or(BAD_REPLY)),
            },
            Stage::Download {
                segment,
                offset,
                done,
            } => match reply(Function::Download) {
                Ok(_) => self.download(segment, offset, done + self.next_part(done).len()),
                Err(error) => self.fail_to_send(Some(segment), error),
            },
            Stage::HandOver { segment } => {
                match reply(self.handing_function().unwrap_or(Function::OpenLoop)) {
                    Ok(ReplyRef::Accepted(mailbox)) => Next::Stage(Stage::Fetch {
                        mailbox,
                        accepted: now,
                    }),
                    Ok(_) => Next::End(NOTHING),
                    Err(error) => self.end(segment, Err(error)),
                }
            }
            Stage::Fetch { mailbox, accepted } => match reply(Function::FetchReply) {
                Ok(ReplyRef::Fetched(ParcelRef::Immediate(bytes))) => {
                    Next::End(decode_reply(bytes.to_vec().into()).map(Done::Body))
                }
                Ok(ReplyRef::Fetched(ParcelRef::Segment { token, size })) => {
                    self.bytes.clear();
                    self.upload(token, 0, size)
                }
                // With no segment free for the reply, it stays in its mailbox.
                Err(Error::Refused(Refusal::Status(
                    Status::NOTHING_YET | Status::LIMIT_REACHED,
                ))) => self.pause(mailbox, accepted, now),
                other => Next::End(Err(other.err().unwrap_or(BAD_REPLY).after_command())),
            },
            Stage::Upload {
                segment,
                offset,
                count,
            } => match reply(Function::Upload) {
                Ok(ReplyRef::Bytes(part)) if part.len() == self.next_count(count) => {
                    self.bytes.extend_from_slice(part);
                    self.upload(segment, offset, count)
                }
                other => {
                    let error = other.err().unwrap_or(BAD_REPLY);
                    let is_reply = self.goal == Goal::ClosedLoop;
                    self.end(
                        Some(segment),
                        Err(if is_reply {
                            error.after_command()
                        } else {
                            error
                        }),
                    )
                }
            },
            // The deadline was that of a caller who has gone.
            Stage::Delete { segment, .. }
                if !self.is_awaited
                    && data == Err(Error::NeverSent(Cause::TimedOut))
                    && self.options.deadline.take().is_some() =>
            {
                Next::Stage(Stage::Delete {
                    segment,
                    then: None,
                })
            }
            Stage::Delete { ref mut then, .. } => {
                let result = then
                    .take()
                    .unwrap_or_else(|| reply(Function::DeleteSegment).and(NOTHING));
                self.end(None, result)
            }
        }
    }

    /// When its caller must be told that time ran out. A caller's own deadline is for the whole of
    /// a command, and for each order on the caller's segment.
    pub fn expiry(&self) -> Option<Instant> {
        let patience = match self.stage {
            Stage::Queued { since }
            | Stage::Pause {
                accepted: since, ..
            } => Some(since + PATIENCE),
            _ => None,
        };
        let is_timed = self.is_awaited && self.goal != Goal::CallersSegment;
        self.options.deadline.or(patience).filter(|_| is_timed)
    }

    /// The next order of an upload, or the end of it.
    pub fn upload(&mut self, segment: SegmentToken, offset: u16, count: u16) -> Next {
        if !self.is_awaited {
            return self.end(Some(segment), Err(TIMED_OUT));
        } else if self.bytes.len() < count.into() {
            return Next::Stage(Stage::Upload {
                segment,
                offset,
                count,
            });
        }
        let bytes = core::mem::take(&mut self.bytes);
        let body = if self.goal == Goal::ClosedLoop {
            decode_reply(bytes.into())
        } else {
            Ok(bytes)
        };
        self.end(Some(segment), body.map(Done::Body))
    }

    fn download(&mut self, segment: SegmentToken, offset: u16, done: usize) -> Next {
        match self.goal {
            _ if !self.is_awaited => self.end(Some(segment), Err(TIMED_OUT)),
            _ if done < self.bytes.len() => Next::Stage(Stage::Download {
                segment,
                offset,
                done,
            }),
            Goal::CallersSegment => Next::End(NOTHING),
            _ => Next::Stage(Stage::HandOver {
                segment: Some(segment),
            }),
        }
    }

    fn use_new_segment(&mut self, segment: SegmentToken) -> Next {
        match self.goal {
            Goal::NewSegment { .. } if self.is_awaited => {
                Next::End(Ok(Done::Segment(segment, self.link.id)))
            }
            _ => self.download(segment, 0, 0),
        }
    }

    fn pause(&self, mailbox: MailboxToken, accepted: Instant, now: Instant) -> Next {
        let pause = match self.is_awaited {
            true => pause_after(now - accepted),
            false if now - accepted < TIDY_FOR => TIDY_PAUSE,
            false => return Next::End(Err(TIMED_OUT)),
        };
        Next::Stage(Stage::Pause {
            mailbox,
            accepted,
            until: now + pause,
        })
    }

    /// Whatever became of a step before a command, the command itself was not sent.
    fn fail_to_send(&mut self, segment: Option<SegmentToken>, error: Error) -> Next {
        let is_command = matches!(self.goal, Goal::OpenLoop | Goal::ClosedLoop);
        self.end(
            segment,
            Err(if is_command {
                error.before_command()
            } else {
                error
            }),
        )
    }

    /// Ends it, once `segment` is deleted if that is the procedure's own.
    fn end(&mut self, segment: Option<SegmentToken>, result: Result<Done, Error>) -> Next {
        match (
            segment.filter(|_| self.goal != Goal::CallersSegment),
            self.goal,
            &result,
        ) {
            (Some(segment), ..) => Next::Stage(Stage::Delete {
                segment,
                then: Some(result),
            }),
            // If the station had no room for it, a bare result byte spares the requester its timeout.
            (None, Goal::Response { .. }, Err(Error::Refused(_)))
                if self.bytes != [result::UNFINISHED] =>
            {
                self.bytes = [result::UNFINISHED].into();
                self.begin()
            }
            _ => Next::End(result),
        }
    }

    fn handing_function(&self) -> Option<Function> {
        match self.goal {
            Goal::OpenLoop => Some(Function::OpenLoop),
            Goal::ClosedLoop => Some(Function::ClosedLoop),
            Goal::Response { .. } => Some(Function::DeliverResponse),
            _ => None,
        }
    }

    /// With the extensions, a transfer is one order.
    fn room(&self, function: Function) -> usize {
        if self.link.extended {
            usize::MAX
        } else {
            function.immediate_bytes(self.link.buffer)
        }
    }

    fn next_part(&self, done: usize) -> &[u8] {
        let rest = self.bytes.get(done..).unwrap_or_default();
        rest.get(..self.room(Function::Download)).unwrap_or(rest)
    }

    fn next_count(&self, count: u16) -> usize {
        usize::from(count)
            .saturating_sub(self.bytes.len())
            .min(self.room(Function::Upload))
    }
}

/// A status other than 0 is a refusal.
fn parse(function: Function, data: &Result<Vec<u8>, Error>) -> Result<ReplyRef<'_>, Error> {
    match ReplyRef::parse(function, data.as_ref().map_err(Error::clone)?) {
        Some(ReplyRef::Failed(status)) => Err(Error::Refused(Refusal::Status(status))),
        Some(reply) => Ok(reply),
        None => Err(BAD_REPLY),
    }
}
