//! The smallest driver of both ends: it passes frames by function calls, and moves the clock itself.

use bitbus_link::{Address, Frame, Timing};
use bitbus_proto::function::MailboxToken;
use bitbus_proto::master::{self, CallId, Done, Engine, Event, LinkInfo, Options, Purpose, Work};
use bitbus_proto::memory::{Buffer, Bytes, Memory, PoolBuffer, PoolMemory};
use bitbus_proto::message::BufferSize;
use bitbus_proto::rac::NodeInfo;
use bitbus_proto::station::{self, Action, Effect, Node, PoolObjects, Receipt};
use bitbus_proto::{Error, Instant, result};
use std::collections::BTreeMap;
use std::time::Duration;

/// Echoes its arguments.
pub const QUICK: u8 = 1;
/// Waits in `Pair::held` for the test to reply.
pub const HELD: u8 = 2;
/// What each frame takes, so that time passes on a busy line too.
const FRAME_TIME: Duration = Duration::from_micros(500);

pub fn address() -> Address {
    Address::new(27).unwrap()
}

/// Which protocol the station speaks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Plain,
    Extended,
}

pub const BOTH_PROTOCOLS: [Protocol; 2] = [Protocol::Plain, Protocol::Extended];

pub struct Pair<'a> {
    pub now: Instant,
    pub engine: Engine,
    pub node: Node<PoolObjects<'a>, 1>,
    pub memory: PoolMemory<'a>,
    /// Says whether a frame gets across.
    pub wire: Box<dyn FnMut(&Frame) -> bool>,
    /// The arguments of every command that the station ran.
    pub ran: Vec<Vec<u8>>,
    /// The receipts of the [`HELD`] commands.
    pub held: Vec<Receipt<MailboxToken>>,
    /// The results that no test has taken yet.
    pub finished: BTreeMap<CallId, Result<Done, Error>>,
    pub events: Vec<Event>,
}

impl<'a> Pair<'a> {
    pub fn new(memory: PoolMemory<'a>, protocol: Protocol) -> Self {
        let mut settings =
            station::Settings::new(address(), NodeInfo::new("test", BufferSize::MAX));
        settings.extensions = protocol == Protocol::Extended;
        settings.offer(QUICK, Effect::Changes);
        settings.offer(HELD, Effect::Changes);
        Self {
            now: Instant::START,
            engine: Engine::new(master::Settings::new(1), Timing::default()),
            node: Node::new(settings, PoolObjects::new(memory)),
            memory,
            wire: Box::new(|_| true),
            ran: Vec::new(),
            held: Vec::new(),
            finished: BTreeMap::new(),
            events: Vec::new(),
        }
    }

    /// Opens the link if need be.
    pub fn submit(&mut self, work: Work, options: Options) -> Result<CallId, Error> {
        let link = self.link()?;
        self.engine
            .submit(address(), link.id, work, options, self.now)
    }

    fn link(&mut self) -> Result<LinkInfo, Error> {
        if let Some(link) = self.engine.link(address()) {
            return Ok(link);
        }
        let call = self
            .engine
            .open(address(), Options::default(), Purpose::Work, self.now)?;
        match self.result_of(call)? {
            Done::Link(link) => Ok(link),
            other => panic!("opening gave {other:?}"),
        }
    }

    pub fn perform(&mut self, work: Work) -> Result<Done, Error> {
        let call = self.submit(work, Options::default())?;
        self.result_of(call)
    }

    pub fn result_of(&mut self, call: CallId) -> Result<Done, Error> {
        let limit = self.now + Duration::from_secs(100);
        while !self.finished.contains_key(&call) {
            assert!(self.now < limit, "a call never ended");
            self.step(limit);
        }
        self.finished.remove(&call).unwrap()
    }

    pub fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.step(end);
        }
    }

    /// One turn, or a wait until something is due, but not past `limit`.
    pub fn step(&mut self, limit: Instant) {
        let mut orders = Vec::new();
        let deadline = self.engine.advance(self.now, &mut orders);
        for order in &orders {
            self.now += FRAME_TIME;
            if (self.wire)(order) {
                self.deliver(order);
            }
        }

        let mut answers = Vec::new();
        self.node
            .advance(self.now, |frame| answers.push(frame.clone()));
        for answer in &answers {
            self.now += FRAME_TIME;
            if (self.wire)(answer) {
                self.engine.handle_frame(answer, self.now);
            }
        }

        let mut is_idle = orders.is_empty() && answers.is_empty();
        while let Some((call, result)) = self.engine.poll_finished() {
            let earlier = self.finished.insert(call, result);
            assert_eq!(earlier, None, "a call finished twice");
            is_idle = false;
        }
        while let Some(event) = self.engine.poll_event() {
            self.events.push(event);
        }

        if is_idle {
            let next_due = deadline.min(self.node.deadline());
            self.now = next_due.min(limit).max(self.now);
        }
    }

    /// Gives a frame to the station, and runs the command that it starts.
    fn deliver(&mut self, order: &Frame) {
        let Some(Action::Command { call, receipt }) = self.node.handle_frame(order, self.now)
        else {
            return;
        };
        let (&function, args) = call.split_first().unwrap();
        self.ran.push(args.to_vec());
        match receipt {
            Some(receipt) if function == HELD => self.held.push(receipt),
            Some(receipt) => self.node.reply(receipt, self.reply(args)),
            None => {}
        }
    }

    /// A successful reply, in one of the station's buffers.
    pub fn reply(&self, body: &[u8]) -> Bytes<'static, PoolBuffer<'a>> {
        let mut reply = self
            .memory
            .buffer()
            .expect("a command began with no buffer for its reply");
        reply.append(&[result::SUCCESS]).unwrap();
        reply.append(body).unwrap();
        reply.into()
    }
}

pub fn command(function: u8, args: &[u8]) -> Work {
    Work::Command([&[function], args].concat())
}
