//! Runs each command that the node starts: the framework's own, or the application's.

use crate::application::{Application, Reply};
use crate::records::Records;
use bitbus_proto::fields::Fields;
use bitbus_proto::memory::{Bytes, Memory, PoolBuffer, PoolMemory};
use bitbus_proto::points::wire::{put_reading, put_value};
use bitbus_proto::points::{Unfit, Value};
use bitbus_proto::result::{self, Denial};
use bitbus_proto::station::Clock;
use bitbus_proto::station::points::PointList;
use bitbus_proto::text::cut_to;
use bitbus_proto::{Instant, service};

/// The longest reading with a value: its kind and eight bytes.
pub(crate) const READING_BYTES: usize = 9;
/// What a failed reading has besides its reason: a marker and a length.
const FAILED_READING_BYTES: usize = 2;

const REPLY_TOO_LONG: Denial = Denial::new(
    result::UNFINISHED,
    "the reply does not fit: give the station's pool larger buffers",
);

/// All that a command can work on.
pub(crate) struct Services<'a, A> {
    pub application: A,
    pub clock: Clock,
    pub records: Records<'a>,
    pub points: PointList,
    pub memory: PoolMemory<'a>,
}

impl<'a, A: Application> Services<'a, A> {
    /// Returns the result byte and the body. The node has made sure that a buffer is spare.
    #[inline(never)]
    pub fn run(&mut self, call: &[u8], now: Instant) -> Bytes<'static, PoolBuffer<'a>> {
        let mut reply = Reply(self.memory.buffer());
        reply.push(&[result::SUCCESS]);
        let mut outcome = self.serve(Fields(call), &mut reply, now);
        if outcome.is_ok() && reply.0.is_none() {
            outcome = Err(REPLY_TOO_LONG);
        }

        if let Err(denial) = outcome {
            // The buffer is freed first, since it may be the only one.
            reply.0 = None;
            reply.0 = self.memory.buffer();
            reply.push(&[denial.code()]);
            reply.push(cut_to(denial.reason(), reply.room()).as_bytes());
        }
        reply
            .0
            .map_or(Bytes::Borrowed(&[result::UNFINISHED]), Bytes::Owned)
    }

    fn serve(
        &mut self,
        mut call: Fields<'_>,
        reply: &mut Reply<'_>,
        now: Instant,
    ) -> Result<(), Denial> {
        let function = call.u8()?;
        let args = call.rest();
        match function {
            service::ECHO => reply.push(args),
            service::READ_CLOCK => {
                self.clock.read(now).put(reply.out());
            }
            service::SET_CLOCK => self.clock.set(args, now)?,
            service::LIST_POINTS => {
                let room = reply.room();
                let points = A::POINTS.iter().copied();
                self.points.page(points, args, reply.out(), room)?;
            }
            service::READ_POINTS => self.read_points(args, reply)?,
            service::WRITE_POINT => {
                let value = self.write_point(args)?;
                put_value(reply.out(), value);
            }
            _ if service::FILES.contains(&function) => {
                // A listing cannot wait for the master's time, since a name once given must stay.
                if function == service::FILE_LIST {
                    self.records.date(&self.clock, now);
                }
                self.records.serve(function, Fields(args), reply)?;
            }
            _ => self.application.command(function, args, reply)?,
        }
        Ok(())
    }

    fn read_points(&mut self, args: &[u8], reply: &mut Reply<'_>) -> Result<(), Denial> {
        let wanted = self.points.to_read(args)?;
        let mut left = wanted.clone().count();
        for index in wanted {
            left -= 1;
            // A reason is cut to leave room for the readings after it, so that one failure spoils
            // no other.
            let reserved = left * READING_BYTES + FAILED_READING_BYTES;
            let room = reply.room().saturating_sub(reserved);
            let reading = self.read(index).map_err(|reason| cut_to(reason, room));
            put_reading(reply.out(), reading);
        }
        Ok(())
    }

    /// Returns the value that the point now holds.
    fn write_point(&mut self, args: &[u8]) -> Result<Value, Denial> {
        let (index, value) = self.points.to_write(args)?;
        let point = A::POINTS.get(index).ok_or("there is no such point")?;
        let value = point.admit(value).map_err(|unfit| {
            let reason = match unfit {
                Unfit::ReadOnly => "that point can only be read",
                Unfit::WrongKind => point.kind().advice(),
                Unfit::OutOfRange { .. } => "that is outside the point's range",
            };
            Denial::new(unfit.code(), reason)
        })?;
        self.application.write(index, value)?;
        // It has been written, so a failure to read it back is no refusal.
        self.read(index)
            .map_err(|reason| Denial::new(result::UNFINISHED, reason))
    }

    /// A value of another kind would make the master throw away the whole reply.
    fn read(&mut self, index: usize) -> Result<Value, &'static str> {
        let value = self.application.read(index)?;
        let declared = A::POINTS.get(index).map(|point| point.kind());
        if declared != Some(value.kind()) {
            return Err("the firmware gave a value of another kind than it declared");
        }
        Ok(value)
    }
}
