use super::StationHandle;
use super::job::{self, Job};
use crate::engine::{PATIENCE, Step, pause_after};
use crate::session::Session;
use bitbus_core::function::{Function, MailboxToken, Order, Parcel, Reply, Status};
use bitbus_core::message::{Header, Message};
use bitbus_core::{Cause, Error, Refusal};
use bitbus_proto::extension::{self, Operation};
use bitbus_proto::{decode_reply, join_call};
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// How often, and for how long, a reply that nobody waits for is asked after, to free its mailbox.
const TIDY_PAUSE: Duration = Duration::from_millis(250);
const TIDY_FOR: Duration = Duration::from_secs(600);

impl StationHandle {
    /// Runs a closed-loop command and returns the body of its reply. Function 0x00 is echo.
    /// Arguments and body may each have up to 65,534 bytes.
    pub async fn command(&self, function: u8, args: &[u8]) -> Result<Vec<u8>, Error> {
        self.on_link(|session| session.call(Function::ClosedLoop, function, args)).await
    }

    /// Sends an open-loop command, and returns once the station has taken it.
    pub async fn send(&self, function: u8, args: &[u8]) -> Result<(), Error> {
        self.on_link(|session| session.call(Function::OpenLoop, function, args)).await.map(drop)
    }

    /// Sends one raw message to an application task, 11 to 15, and returns the reply. A response
    /// code from 0x80 up is an error.
    pub async fn message(&self, task: u8, command: u8, data: &[u8]) -> Result<Message, Error> {
        if !(extension::TASK + 1..=15).contains(&task) {
            return Err(Error::NeverSent(Cause::Invalid(format!(
                "task {task} is not an application's: use 11 to 15"
            ))));
        }
        self.exchange(task, command, data).await
    }

    pub(super) async fn exchange(
        &self,
        task: u8,
        command: u8,
        data: &[u8],
    ) -> Result<Message, Error> {
        let header = Header::order(self.address.get(), task, command);
        self.on_link(|session| async move {
            session.message(Message { header, data: data.to_vec() }).await
        })
        .await
    }
}

impl Session {
    /// An open- or closed-loop command on this link.
    pub(crate) async fn call(
        self,
        kind: Function,
        function: u8,
        args: &[u8],
    ) -> Result<Vec<u8>, Error> {
        let command = join_call(function, args)?;
        if !self.link.extended {
            // Boxed, so that the future of the usual path stays small.
            return Box::pin(job::run(self, |session, job| run_plain(session, job, kind, command)))
                .await;
        }
        let operation = if kind == Function::OpenLoop {
            Operation::OpenLoop
        } else {
            Operation::command(self.terms.priority)
        };
        decode_reply(self.tagged(operation, command).await?.data.into())
    }
}

/// The steps of the paper's figure 11.
async fn run_plain(session: Session, mut job: Job<Vec<u8>>, kind: Function, command: Vec<u8>) {
    let result = async {
        let content = session
            .step(Step::Prepares(job.gate.clone()))
            .pack(kind, &command)
            .await
            .map_err(before_command)?;
        let order = if kind == Function::OpenLoop {
            Order::OpenLoop(content)
        } else {
            Order::ClosedLoop(content)
        };
        let Reply::Accepted(mailbox) =
            session.step(Step::Commits(job.gate.clone())).hand_over(order, content).await?
        else {
            return Ok(Vec::new());
        };
        decode_reply(fetch_reply(&session, &mut job, mailbox).await.map_err(after_command)?.into())
    }
    .await;
    job.finish(result);
}

async fn fetch_reply(
    caller: &Session,
    job: &mut Job<Vec<u8>>,
    mailbox: MailboxToken,
) -> Result<Vec<u8>, Error> {
    let (session, accepted) = (caller.step(Step::Finishes), Instant::now());
    while accepted.elapsed() < TIDY_FOR || job.is_awaited() {
        match session.order(Order::FetchReply(mailbox)).await {
            Ok(Reply::Fetched(Parcel::Segment { token, .. })) if !job.is_awaited() => {
                session.discard(token).await;
                break;
            }
            Ok(Reply::Fetched(parcel)) => return session.unpack(parcel).await,
            // With no segment free for the reply, it stays in its mailbox.
            Err(Error::Refused(Refusal::Status(Status::NOTHING_YET | Status::LIMIT_REACHED))) => {}
            Ok(_) => return Err(Error::Unknown(Cause::BadReply)),
            Err(error) => return Err(error),
        }
        if caller.terms.deadline.is_none() && accepted.elapsed() >= PATIENCE {
            job.finish(Err(Error::Unknown(Cause::TimedOut)));
        }
        sleep(if job.is_awaited() { pause_after(accepted.elapsed()) } else { TIDY_PAUSE }).await;
    }
    Err(Error::Unknown(Cause::TimedOut))
}

/// Whatever became of a step before the command, the command itself was not sent.
pub(super) fn before_command(error: Error) -> Error {
    match error {
        Error::Unknown(cause) => Error::NeverSent(cause),
        error => error,
    }
}

/// Whatever became of a step after it, the command itself was taken.
pub(crate) fn after_command(error: Error) -> Error {
    Error::Unknown(match error {
        Error::NeverSent(cause) | Error::Unknown(cause) => cause,
        Error::Refused(refusal) => Cause::ReplyLost(refusal),
    })
}
