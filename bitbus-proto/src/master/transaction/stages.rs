//! One transaction: the order of each stage, and the stage that its result leads to.

use crate::error::{Cause, Error, Refusal, decode_reply};
use crate::extension::Operation;
use crate::fields::Put;
use crate::function::{
    Content, Function, MailboxToken, Order, ParcelRef, ReplyRef, SegmentToken, Status,
};
use crate::instant::Instant;
use crate::master::call::{Done, Options};
use crate::master::secondary::{Payload, pause_after};
use crate::master::status::LinkInfo;
use crate::master::waiter::PROGRESS_TIMEOUT;
use crate::message::Response;
use crate::result;
use alloc::vec::Vec;
use bitbus_link::Address;
use core::time::Duration;

/// A reply that nobody waits for is still fetched, to free its mailbox. It is asked for this often.
const CLEANUP_PAUSE: Duration = Duration::from_millis(250);
/// It is asked for until this long after its command was accepted.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(600);

const NOTHING: Result<Done, Error> = Ok(Done::Body(Vec::new()));
const BAD_REPLY: Error = Error::Unknown(Cause::BadReply);
const TIMED_OUT: Error = Error::Unknown(Cause::TimedOut);

/// What a transaction is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    OpenLoop,
    ClosedLoop,
    /// Uploads a station's request that is in a segment. It has no caller.
    Request {
        segment: SegmentToken,
        size: u16,
        service: Option<MailboxToken>,
    },
    /// Delivers the response to a station's request.
    Response {
        mailbox: MailboxToken,
    },
    /// Makes a segment for the caller.
    Create {
        size: u16,
    },
    /// Writes to the caller's segment.
    Download {
        segment: SegmentToken,
        offset: u16,
    },
    /// Reads from the caller's segment.
    Upload {
        segment: SegmentToken,
        offset: u16,
        count: u16,
    },
    /// Deletes the caller's segment.
    Delete {
        segment: SegmentToken,
    },
}

impl Goal {
    /// Whether it works on a segment that is its caller's to delete.
    pub fn uses_callers_segment(self) -> bool {
        matches!(
            self,
            Self::Download { .. } | Self::Upload { .. } | Self::Delete { .. }
        )
    }

    /// The function of its `HandOver` stage, if it has one.
    fn handover_function(self) -> Option<Function> {
        match self {
            Self::OpenLoop => Some(Function::OpenLoop),
            Self::ClosedLoop => Some(Function::ClosedLoop),
            Self::Response { .. } => Some(Function::DeliverResponse),
            _ => None,
        }
    }
}

/// A download of the transaction's bytes to `offset` in a segment.
#[derive(Clone, Copy)]
pub(super) struct Download {
    segment: SegmentToken,
    offset: u16,
    /// How many of the bytes are there.
    done: usize,
}

/// An upload of `count` bytes from `offset` in a segment, into the transaction's bytes.
#[derive(Clone, Copy)]
pub(super) struct Upload {
    segment: SegmentToken,
    offset: u16,
    count: u16,
}

/// A command that the station has accepted, and whose reply will be in `mailbox`.
#[derive(Clone, Copy)]
pub(super) struct Accepted {
    mailbox: MailboxToken,
    since: Instant,
}

/// How far a transaction has come. In each stage but `Queued` and `Pause`, it has one order under way.
pub(super) enum Stage {
    /// Too many others are running on its station.
    Queued {
        since: Instant,
    },
    Create,
    Download(Download),
    /// The order that the station acts on. Up to here, a command has not been sent.
    HandOver {
        segment: Option<SegmentToken>,
    },
    Fetch(Accepted),
    Pause {
        command: Accepted,
        until: Instant,
    },
    Upload(Upload),
    Delete {
        segment: SegmentToken,
        /// The transaction's result. With `None`, the result of the deletion is that.
        then: Option<Result<Done, Error>>,
    },
}

/// What a transaction does next.
pub(super) enum Next {
    Stage(Stage),
    End(Result<Done, Error>),
}

pub(crate) struct Transaction {
    pub(super) station: Address,
    pub(super) link: LinkInfo,
    pub(super) options: Options,
    pub(super) goal: Goal,
    pub(super) stage: Stage,
    /// Whether its result is still wanted. If not, it goes on only to clean up.
    pub(super) is_awaited: bool,
    /// What goes to the station, and later what has come from it.
    bytes: Vec<u8>,
}

impl Transaction {
    /// A transaction that has not begun. `bytes` are what goes to the station.
    pub fn new(
        station: Address,
        link: LinkInfo,
        goal: Goal,
        bytes: Vec<u8>,
        options: Options,
        now: Instant,
    ) -> Self {
        Self {
            station,
            link,
            options,
            goal,
            stage: Stage::Queued { since: now },
            is_awaited: true,
            bytes,
        }
    }

    /// Its first stage.
    pub(super) fn begin(&mut self) -> Next {
        match self.goal {
            Goal::OpenLoop | Goal::ClosedLoop | Goal::Response { .. } if self.fits_in_order() => {
                Next::Stage(Stage::HandOver { segment: None })
            }
            Goal::OpenLoop | Goal::ClosedLoop | Goal::Response { .. } | Goal::Create { .. } => {
                Next::Stage(Stage::Create)
            }
            Goal::Request { segment, size, .. } => self.upload_whole(segment, size),
            Goal::Download { segment, offset } => Next::Stage(Stage::Download(Download {
                segment,
                offset,
                done: 0,
            })),
            Goal::Upload {
                segment,
                offset,
                count,
            } => self.continue_upload(Upload {
                segment,
                offset,
                count,
            }),
            Goal::Delete { segment } => Next::Stage(Stage::Delete {
                segment,
                then: None,
            }),
        }
    }

    /// When its caller must be told that time ran out, as far as the transaction sees to that.
    ///
    /// A deadline is for the whole of a command. On the caller's segment it is passed to each order
    /// instead. Without a deadline, each order times out by itself, so only the waits are timed here.
    pub(super) fn expiry(&self) -> Option<Instant> {
        if !self.is_awaited || self.goal.uses_callers_segment() {
            return None;
        }
        let without_deadline = match self.stage {
            Stage::Queued { since } => Some(since + PROGRESS_TIMEOUT),
            Stage::Pause { command, .. } => Some(command.since + PROGRESS_TIMEOUT),
            _ => None,
        };
        self.options.deadline.or(without_deadline)
    }
}

/// The order of each stage.
impl Transaction {
    /// The order of the present stage. `None` if the stage only waits.
    pub(super) fn order(&self) -> Option<Payload> {
        Some(match self.stage {
            Stage::Queued { .. } | Stage::Pause { .. } => return None,
            Stage::Create => {
                let size = match self.goal {
                    Goal::Create { size } => size,
                    _ => self.bytes.len() as u16,
                };
                self.plain(Order::CreateSegment { size })
            }
            Stage::Download(download) => self.download_order(download),
            Stage::HandOver { segment } => self.handover_order(segment),
            Stage::Fetch(command) => self.plain(Order::FetchReply(command.mailbox)),
            Stage::Upload(upload) => self.upload_order(upload),
            Stage::Delete { segment, .. } => self.plain(Order::DeleteSegment(segment)),
        })
    }

    fn plain(&self, order: Order<'_>) -> Payload {
        Payload::Plain(order.to_message(self.station.get()))
    }

    fn download_order(&self, download: Download) -> Payload {
        let Download {
            segment,
            offset,
            done,
        } = download;
        if self.link.extended {
            let fields = Vec::new().u16(offset).u16(segment.0).bytes(&self.bytes);
            return Payload::Tagged(Operation::Write, fields);
        }
        self.plain(Order::Download {
            segment,
            offset: offset + done as u16,
            bytes: self.next_download_part(done),
        })
    }

    fn handover_order(&self, segment: Option<SegmentToken>) -> Payload {
        let content = match segment {
            Some(segment) => Content::Segment(segment),
            None => Content::Immediate(&self.bytes),
        };
        self.plain(match self.goal {
            Goal::Response { mailbox } => Order::DeliverResponse { mailbox, content },
            Goal::OpenLoop => Order::OpenLoop(content),
            _ => Order::ClosedLoop(content),
        })
    }

    fn upload_order(&self, upload: Upload) -> Payload {
        let Upload {
            segment,
            offset,
            count,
        } = upload;
        if self.link.extended {
            let fields = Vec::new().u16(offset).u16(segment.0).u16(count);
            return Payload::Tagged(Operation::Read, fields);
        }
        self.plain(Order::Upload {
            segment,
            offset: offset + self.bytes.len() as u16,
            count: self.next_upload_size(count) as u8,
        })
    }

    /// Whether its bytes can be handed over without a segment.
    fn fits_in_order(&self) -> bool {
        let Some(function) = self.goal.handover_function() else {
            return false;
        };
        self.bytes.len() <= function.immediate_bytes(self.link.buffer)
    }

    /// The most bytes that one order can move. With the extensions, a transfer is one order.
    fn max_part(&self, function: Function) -> usize {
        if self.link.extended {
            usize::MAX
        } else {
            function.immediate_bytes(self.link.buffer)
        }
    }

    fn next_download_part(&self, done: usize) -> &[u8] {
        let rest = self.bytes.get(done..).unwrap_or_default();
        let size = rest.len().min(self.max_part(Function::Download));
        &rest[..size]
    }

    fn next_upload_size(&self, count: u16) -> usize {
        let missing = usize::from(count).saturating_sub(self.bytes.len());
        missing.min(self.max_part(Function::Upload))
    }
}

/// The stage that each result leads to.
impl Transaction {
    /// Takes what came of the present stage's order.
    pub(super) fn after(&mut self, result: Result<Done, Error>, now: Instant) -> Next {
        let data = reply_data(result);
        let reply = |function| parse_reply(function, &data);
        match self.stage {
            // These have no order.
            Stage::Queued { .. } | Stage::Pause { .. } => Next::End(Err(BAD_REPLY)),
            Stage::Create => self.after_create(reply(Function::CreateSegment)),
            Stage::Download(download) => self.after_download(download, reply(Function::Download)),
            Stage::HandOver { segment } => {
                let function = self.goal.handover_function().unwrap_or(Function::OpenLoop);
                self.after_handover(segment, reply(function), now)
            }
            Stage::Fetch(command) => self.after_fetch(command, reply(Function::FetchReply), now),
            Stage::Upload(upload) => self.after_upload(upload, reply(Function::Upload)),
            Stage::Delete {
                segment,
                ref mut then,
            } => {
                let known_result = then.take();
                self.after_delete(segment, known_result, reply(Function::DeleteSegment))
            }
        }
    }

    fn after_create(&mut self, reply: Reply<'_>) -> Next {
        let segment = match reply {
            Ok(ReplyRef::Created(segment)) => segment,
            Ok(_) => return self.fail_before_handover(None, BAD_REPLY),
            Err(error) => return self.fail_before_handover(None, error),
        };
        if self.is_awaited && matches!(self.goal, Goal::Create { .. }) {
            return Next::End(Ok(Done::Segment(segment, self.link.id)));
        }
        self.continue_download(Download {
            segment,
            offset: 0,
            done: 0,
        })
    }

    fn after_download(&mut self, mut download: Download, reply: Reply<'_>) -> Next {
        if let Err(error) = reply {
            return self.fail_before_handover(Some(download.segment), error);
        }
        download.done += self.next_download_part(download.done).len();
        self.continue_download(download)
    }

    fn after_handover(
        &mut self,
        segment: Option<SegmentToken>,
        reply: Reply<'_>,
        now: Instant,
    ) -> Next {
        // A station that accepts the order has taken the segment too.
        match reply {
            Ok(ReplyRef::Accepted(mailbox)) => Next::Stage(Stage::Fetch(Accepted {
                mailbox,
                since: now,
            })),
            Ok(_) => Next::End(NOTHING),
            Err(error) => self.end(segment, Err(error)),
        }
    }

    fn after_fetch(&mut self, command: Accepted, reply: Reply<'_>, now: Instant) -> Next {
        match reply {
            Ok(ReplyRef::Fetched(ParcelRef::Immediate(bytes))) => {
                Next::End(decode_reply(bytes.to_vec().into()).map(Done::Body))
            }
            Ok(ReplyRef::Fetched(ParcelRef::Segment { token, size })) => {
                self.upload_whole(token, size)
            }
            // With no segment free for the reply, it stays in its mailbox.
            Err(Error::Refused(Refusal::Status(Status::NOTHING_YET | Status::LIMIT_REACHED))) => {
                self.pause(command, now)
            }
            Ok(_) => Next::End(Err(BAD_REPLY)),
            Err(error) => Next::End(Err(error.after_command())),
        }
    }

    fn after_upload(&mut self, upload: Upload, reply: Reply<'_>) -> Next {
        let error = match reply {
            Ok(ReplyRef::Bytes(part)) if part.len() == self.next_upload_size(upload.count) => {
                self.bytes.extend_from_slice(part);
                return self.continue_upload(upload);
            }
            Ok(_) => BAD_REPLY,
            Err(error) if self.goal == Goal::ClosedLoop => error.after_command(),
            Err(error) => error,
        };
        self.end(Some(upload.segment), Err(error))
    }

    fn after_delete(
        &mut self,
        segment: SegmentToken,
        known_result: Option<Result<Done, Error>>,
        reply: Reply<'_>,
    ) -> Next {
        let missed_deadline = self.options.deadline.is_some()
            && matches!(reply, Err(Error::NeverSent(Cause::TimedOut)));
        if missed_deadline && !self.is_awaited {
            // The deadline was that of a caller who has gone, and the segment must still be freed.
            self.options.deadline = None;
            return Next::Stage(Stage::Delete {
                segment,
                then: None,
            });
        }
        let result = known_result.unwrap_or_else(|| reply.and(NOTHING));
        self.end(None, result)
    }

    /// The next order of a download, or what follows it.
    fn continue_download(&mut self, download: Download) -> Next {
        let segment = Some(download.segment);
        if !self.is_awaited {
            self.end(segment, Err(TIMED_OUT))
        } else if download.done < self.bytes.len() {
            Next::Stage(Stage::Download(download))
        } else if self.goal.uses_callers_segment() {
            Next::End(NOTHING)
        } else {
            Next::Stage(Stage::HandOver { segment })
        }
    }

    /// Begins to upload a segment that the station has made for a reply or a request.
    fn upload_whole(&mut self, segment: SegmentToken, size: u16) -> Next {
        self.bytes.clear();
        self.continue_upload(Upload {
            segment,
            offset: 0,
            count: size,
        })
    }

    /// The next order of an upload, or the end of it.
    fn continue_upload(&mut self, upload: Upload) -> Next {
        if !self.is_awaited {
            return self.end(Some(upload.segment), Err(TIMED_OUT));
        }
        if self.bytes.len() < usize::from(upload.count) {
            return Next::Stage(Stage::Upload(upload));
        }
        debug_assert_eq!(self.bytes.len(), usize::from(upload.count));

        let bytes = core::mem::take(&mut self.bytes);
        let body = if self.goal == Goal::ClosedLoop {
            decode_reply(bytes.into())
        } else {
            Ok(bytes)
        };
        self.end(Some(upload.segment), body.map(Done::Body))
    }

    /// Waits before asking again for a reply that is not ready.
    fn pause(&self, command: Accepted, now: Instant) -> Next {
        let waited = now - command.since;
        let pause = if self.is_awaited {
            pause_after(waited)
        } else if waited < CLEANUP_TIMEOUT {
            CLEANUP_PAUSE
        } else {
            return Next::End(Err(TIMED_OUT));
        };
        Next::Stage(Stage::Pause {
            command,
            until: now + pause,
        })
    }

    /// Whatever became of a step before a command, the command itself was not sent.
    fn fail_before_handover(&mut self, segment: Option<SegmentToken>, error: Error) -> Next {
        let error = match self.goal {
            Goal::OpenLoop | Goal::ClosedLoop => error.before_command(),
            _ => error,
        };
        self.end(segment, Err(error))
    }

    /// Ends it, once `segment` is deleted if that is the transaction's own.
    fn end(&mut self, segment: Option<SegmentToken>, result: Result<Done, Error>) -> Next {
        if let Some(segment) = segment
            && !self.goal.uses_callers_segment()
        {
            return Next::Stage(Stage::Delete {
                segment,
                then: Some(result),
            });
        }

        // If the station had no room for a response, a bare result byte is sent in its place. That
        // spares the requester its timeout.
        let is_refused_response =
            matches!(self.goal, Goal::Response { .. }) && matches!(result, Err(Error::Refused(_)));
        if is_refused_response && self.bytes != [result::UNFINISHED] {
            self.bytes = [result::UNFINISHED].into();
            return self.begin();
        }
        Next::End(result)
    }
}

/// The reply to a stage's order, or why there is none.
type Reply<'a> = Result<ReplyRef<'a>, Error>;

/// The data of the reply to a plain or a tagged order. A response other than OK is a refusal.
fn reply_data(result: Result<Done, Error>) -> Result<Vec<u8>, Error> {
    match result? {
        Done::Message(reply) => match Response(reply.header.code) {
            Response::OK => Ok(reply.data),
            response => Err(Error::Refused(Refusal::Response(response))),
        },
        Done::Body(data) => Ok(data),
        _ => Err(BAD_REPLY),
    }
}

/// Reads that data as the reply to `function`. A status other than 0 is a refusal.
fn parse_reply(function: Function, data: &Result<Vec<u8>, Error>) -> Reply<'_> {
    let data = data.as_ref().map_err(Error::clone)?;
    match ReplyRef::parse(function, data) {
        Some(ReplyRef::Failed(status)) => Err(Error::Refused(Refusal::Status(status))),
        Some(reply) => Ok(reply),
        None => Err(BAD_REPLY),
    }
}
