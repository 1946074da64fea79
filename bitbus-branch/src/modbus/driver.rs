//! Modbus's requests: which registers are read together, and how a write is made and judged.

use super::frames::{Answer, Frames, exception_in_words};
use super::register::{Register, Table};
use crate::helpers::{bounded, hex};
use crate::instrument::{
    Access, Care, Driver, ExchangeLock, Fault, RecentWrites, Sample, Tap, Urgency, Wired,
};
use crate::transport::{Connection, Conversation, Endpoint, Framing, NoAnswer};
use async_trait::async_trait;
use bitbus::points::Datum;
use bitbus_common::Backoff;
use rmodbus::ModbusProto;
use rmodbus::client::ModbusRequest;
use rustc_hash::FxHashSet;
use std::ops::Range;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// The standard's limits for one read.
const MAX_REGISTERS: u16 = 125;
const MAX_BITS: u32 = 2000;
const MAX_FRAME_BYTES: u32 = 256;
/// The standard's least silence between RTU frames, whatever the rate.
const MIN_GAP: Duration = Duration::from_micros(1750);
/// Bytes that an RS-485 driver may make as it turns round.
const MAX_NOISE_BYTES: usize = 2;
/// After these exceptions, a write may have been carried out or may still be: "device failure",
/// "acknowledge" and "gateway target did not respond".
const UNFINISHED: [u8; 3] = [4, 5, 11];
const NO_ANSWER_BEHIND_GATEWAY: [u8; 2] = [10, 11];
/// "Acknowledge" and "busy". A read is tried again for up to a timeout, which is the only limit.
const BUSY: [u8; 2] = [5, 6];
const BUSY_BACKOFF: Backoff = Backoff::new(Duration::from_millis(20), Duration::MAX);

/// The words, or the code of an exception.
type Verdict = Result<Vec<u16>, u8>;

/// A register that its unit is given on connecting.
#[derive(Clone, Copy)]
struct SetupWrite {
    register: Register,
    word: u16,
}

/// The addresses that one request reads, and the indices of the points among them.
struct Block {
    table: Table,
    span: Range<u32>,
    points: Vec<usize>,
}

/// The driver of the Modbus units on one port or at one address.
#[must_use]
pub struct Modbus {
    conversation: Conversation<Frames>,
    max_registers: u16,
    gap: u16,
    always_writes_multiple: bool,
    /// The number of the last request, which only TCP sends.
    transaction: u16,
    recent: RecentWrites,
    /// From `prepare` to `write`: the words around the bit that is to be written.
    prepared: Option<Vec<u16>>,
    on_connect: Vec<SetupWrite>,
    /// The units that have had those since they last may have restarted.
    set_up_units: FxHashSet<u8>,
}

impl Modbus {
    /// Modbus RTU. On TCP, that is through a device server which passes bytes on as they are.
    pub fn rtu(endpoint: Endpoint) -> Self {
        Self::new(endpoint, ModbusProto::Rtu).pause(Duration::ZERO)
    }

    /// Modbus TCP.
    pub fn tcp(endpoint: Endpoint) -> Self {
        Self::new(endpoint, ModbusProto::TcpUdp)
    }

    fn new(endpoint: Endpoint, protocol: ModbusProto) -> Self {
        let connection = Connection::new(endpoint, hex);
        Self {
            conversation: Conversation::new(connection, Frames::new(protocol)),
            max_registers: MAX_REGISTERS,
            gap: 0,
            always_writes_multiple: false,
            transaction: 0,
            recent: RecentWrites::default(),
            prepared: None,
            on_connect: Vec::new(),
            set_up_units: FxHashSet::default(),
        }
    }

    /// How long an answer may take. The default is 1 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.conversation.timeout = bounded(timeout);
        self
    }

    /// The least time between an answer and the next request. RTU always has 3.5 characters.
    pub fn pause(mut self, pause: Duration) -> Self {
        let mut pause = bounded(pause);
        if !self.conversation.framing.is_numbered() {
            let character_time = self.conversation.connection.endpoint.character_time();
            pause = pause.max(character_time * 7 / 2).max(MIN_GAP);
        }
        self.conversation.pause = pause;
        self
    }

    /// The RS-485 adapter repeats what is sent.
    pub fn echo(mut self, echo: bool) -> Self {
        self.conversation.framing.has_echo = echo;
        self
    }

    /// The most neighbouring registers in one read: 1 to 125, which is the default.
    pub fn most_registers(self, count: u16) -> Self {
        Self {
            max_registers: count.clamp(1, MAX_REGISTERS),
            ..self
        }
    }

    /// How many unwanted addresses one read may span between two points. The default is none, since
    /// reading some registers changes them.
    pub fn gap(self, gap: u16) -> Self {
        Self { gap, ..self }
    }

    /// Writes even one register or coil with function 16 or 15, and not with 6 or 5.
    pub fn write_multiple(self, always_writes_multiple: bool) -> Self {
        Self {
            always_writes_multiple,
            ..self
        }
    }

    /// Adds a holding register to write on connecting, and again when its unit may have restarted,
    /// such as the time of the unit's watchdog. So it must be harmless in the middle of a test.
    #[cfg(feature = "config")]
    pub(crate) fn add_on_connect(&mut self, unit: u8, address: u16, word: u16) {
        let register = Register::holding(address).unit(unit);
        self.on_connect.push(SetupWrite { register, word });
    }

    #[cfg(feature = "config")]
    pub(crate) fn swap_recent_writes(&mut self, other: &mut RecentWrites) {
        std::mem::swap(&mut self.recent, other);
    }

    fn request(
        &mut self,
        unit: u8,
        generate: impl FnOnce(&mut ModbusRequest, &mut Vec<u8>) -> Result<(), rmodbus::ErrorKind>,
    ) -> Result<Vec<u8>, Fault> {
        self.transaction = self.transaction.wrapping_add(1);
        let mut request = ModbusRequest::new(unit, self.conversation.framing.protocol);
        request.tr_id = self.transaction;

        let mut bytes = Vec::new();
        generate(&mut request, &mut bytes).map_err(|error| Fault::Refused(error.to_string()))?;
        Ok(bytes)
    }

    /// A unit that gives no answer may be restarting, so it will be set up again.
    fn note_no_answer(&mut self, unit: u8, no_answer: NoAnswer) -> Fault {
        self.set_up_units.remove(&unit);
        let timeout = self.conversation.timeout;
        let reason = match no_answer {
            NoAnswer::Drowned => format!(
                "unit {unit} sends answers that nobody asked for: \
                 look for a second master, or a twin"
            ),
            NoAnswer::Closed(reason) => reason,
            NoAnswer::TimedOut(_) if !self.conversation.recent_lateness().is_zero() => format!(
                "unit {unit} gave no answer in time, and answers have come late: raise timeout"
            ),
            NoAnswer::TimedOut(heard) if heard.len() <= MAX_NOISE_BYTES => format!(
                "unit {unit} gave no answer in {timeout:?}: \
                 check its power, unit_id, wiring and url"
            ),
            NoAnswer::TimedOut(_) => {
                "its answer is garbled: check the protocol, baud and parity".to_owned()
            }
        };
        Fault::Unknown(reason)
    }

    fn judge(&mut self, unit: u8, request: &[u8], answer: &[u8]) -> Result<Verdict, Fault> {
        match Answer::parse(self.conversation.framing.message_of(request), answer) {
            Answer::Words(words) => Ok(Ok(words)),
            Answer::Exception(code) => Ok(Err(code)),
            Answer::Misfit => {
                // The right answer may still come.
                self.conversation.expect_answer(unit);
                Err(Fault::Unknown(
                    "its answer does not fit the request: check echo, and unit_id".to_owned(),
                ))
            }
        }
    }

    async fn connect(&mut self) -> Result<(), Fault> {
        let is_new = self.conversation.connect().await?;
        if is_new {
            self.set_up_units.clear();
        }
        Ok(())
    }

    /// Follows a read, so that a dead unit costs no more for it.
    async fn set_up(&mut self, unit: u8) -> Result<(), Fault> {
        if self.set_up_units.contains(&unit) {
            return Ok(());
        }
        for SetupWrite { register, word } in self.on_connect.clone() {
            if register.unit != unit {
                continue;
            }
            self.connect().await?;
            match self.write_words(register, &[word], Urgency::Ordinary).await {
                // A watchdog that is running may refuse to be set again.
                Err(Fault::Refused(reason)) => {
                    let address = register.address;
                    tracing::warn!("unit {unit} refused on_connect's register {address}: {reason}");
                }
                outcome => outcome?,
            }
        }
        self.set_up_units.insert(unit);
        Ok(())
    }

    /// Noise and a dropped connection get a second try, and silence does not.
    async fn ask(
        &mut self,
        register: Register,
        span: Range<u32>,
        care: Care,
    ) -> Result<Verdict, Fault> {
        let Register { unit, table, .. } = register;
        let first = span.start as u16;
        let count = span.len() as u16;
        let mut may_retry = true;
        loop {
            let request = self.request(unit, |request, bytes| match table {
                Table::Coils => request.generate_get_coils(first, count, bytes),
                Table::DiscreteInputs => request.generate_get_discretes(first, count, bytes),
                Table::HoldingRegisters => request.generate_get_holdings(first, count, bytes),
                Table::InputRegisters => request.generate_get_inputs(first, count, bytes),
            })?;
            self.connect().await?;
            let no_answer = match self.conversation.ask(unit, &request, care).await {
                Ok(answer) => return self.judge(unit, &request, &answer),
                Err(no_answer) => no_answer,
            };
            let was_silent =
                matches!(&no_answer, NoAnswer::TimedOut(heard) if heard.len() <= MAX_NOISE_BYTES);
            if was_silent || !may_retry {
                return Err(self.note_no_answer(unit, no_answer));
            }
            may_retry = false;
        }
    }

    /// Reads `span` in the unit and the table of `register`, and waits while the unit is busy.
    async fn read_span(
        &mut self,
        register: Register,
        span: Range<u32>,
        care: Care,
    ) -> Result<Verdict, Fault> {
        let mut verdict = self.ask(register, span.clone(), care).await?;
        let deadline = Instant::now() + self.conversation.timeout;
        let mut busy_count = 0;
        while matches!(verdict, Err(code) if BUSY.contains(&code)) && Instant::now() < deadline {
            busy_count += 1;
            let time_left = deadline.saturating_duration_since(Instant::now());
            sleep(BUSY_BACKOFF.delay(busy_count).min(time_left)).await;
            verdict = self.ask(register, span.clone(), care).await?;
        }

        match &verdict {
            Ok(words) if register.table == Table::HoldingRegisters => {
                self.recent
                    .note_read(register.unit, span.start as u16, words);
            }
            Err(code) if NO_ANSWER_BEHIND_GATEWAY.contains(code) => {
                self.set_up_units.remove(&register.unit);
                return Err(Fault::Unknown(exception_in_words(*code)));
            }
            _ => {}
        }
        Ok(verdict)
    }

    async fn sample(
        &mut self,
        points: &[&Wired<Register>],
        care: Care,
    ) -> Result<Vec<Sample>, Fault> {
        let Some(first) = points.first().map(|point| point.channel) else {
            return Ok(Vec::new());
        };
        let mut span = first.span();
        for point in points {
            let own = point.channel.span();
            span = span.start.min(own.start)..span.end.max(own.end);
        }
        let has_neighbours = points.iter().any(|point| point.channel.span() != span);

        let samples = match self.read_span(first, span.clone(), care).await? {
            Ok(words) => decode_each(points, span.start, &words),
            // One wrong address must not spoil its neighbours.
            Err(code) if has_neighbours && !BUSY.contains(&code) => {
                self.read_singly(points, care).await?
            }
            Err(code) => return Err(Fault::Refused(exception_in_words(code))),
        };
        self.set_up(first.unit).await?;
        Ok(samples)
    }

    async fn read_singly(
        &mut self,
        points: &[&Wired<Register>],
        care: Care,
    ) -> Result<Vec<Sample>, Fault> {
        let mut samples = Vec::new();
        for Wired { info, channel } in points {
            let sample = match self.read_span(*channel, channel.span(), care).await? {
                Ok(words) => channel.decode(&words, info),
                Err(code) => Err(exception_in_words(code)),
            };
            samples.push(sample);
        }
        Ok(samples)
    }

    /// What a bit's register holds, with the writes that it does not show yet.
    async fn words_around(&mut self, register: Register) -> Result<Vec<u16>, Fault> {
        let verdict = self
            .read_span(register, register.span(), Care::Proven)
            .await?;
        let mut words = verdict.map_err(|code| Fault::Refused(exception_in_words(code)))?;
        self.recent
            .correct(register.unit, register.address, &mut words);
        Ok(words)
    }

    /// Sends one request. An urgent one does not wait for late answers to end.
    async fn write_words(
        &mut self,
        register: Register,
        words: &[u16],
        urgency: Urgency,
    ) -> Result<(), Fault> {
        let Register {
            unit,
            table,
            address,
            ..
        } = register;
        let is_single = words.len() == 1 && !self.always_writes_multiple;
        let request = self.request(unit, |request, bytes| match (table.has_bits(), is_single) {
            (true, true) => request.generate_set_coil(address, words[0] != 0, bytes),
            (true, false) => request.generate_set_coils_bulk(address, &[words[0] != 0], bytes),
            (false, true) => request.generate_set_holding(address, words[0], bytes),
            (false, false) => request.generate_set_holdings_bulk(address, words, bytes),
        })?;

        // Noted first, since it may take effect although no answer comes.
        let recent_before = self.recent.clone();
        if table == Table::HoldingRegisters {
            self.recent
                .note_write(unit, address, words, &register.masks());
        }

        let answer = match self.conversation.ask_once(unit, &request, urgency).await {
            Ok(answer) => answer,
            Err(no_answer) => return Err(self.note_no_answer(unit, no_answer)),
        };
        if !self.conversation.is_in_step(unit) {
            return Err(Fault::Unknown(
                "its answer cannot be told from a late one".to_owned(),
            ));
        }
        match self.judge(unit, &request, &answer)? {
            Ok(_) => Ok(()),
            Err(code) if UNFINISHED.contains(&code) => {
                Err(Fault::Unknown(exception_in_words(code)))
            }
            Err(code) => {
                self.recent = recent_before;
                Err(Fault::Refused(exception_in_words(code)))
            }
        }
    }

    /// Whether one read of `block` may be stretched to `register`, which lies no lower.
    fn can_extend(&self, block: &Block, register: &Register) -> bool {
        let max_length = if block.table.has_bits() {
            MAX_BITS
        } else {
            self.max_registers.into()
        };
        let own = register.span();
        register.table == block.table
            && own.start <= block.span.end + u32::from(self.gap)
            && own.end - block.span.start <= max_length
    }
}

/// `words` begin at the address `first`, and cover all the points.
fn decode_each(points: &[&Wired<Register>], first: u32, words: &[u16]) -> Vec<Sample> {
    let mut samples = Vec::new();
    for Wired { info, channel } in points {
        let span = channel.span();
        let offset = (span.start - first) as usize;
        samples.push(channel.decode(&words[offset..offset + span.len()], info));
    }
    samples
}

#[async_trait]
impl Driver for Modbus {
    type Channel = Register;

    fn check(&self, point: &Wired<Register>) -> Result<Access, String> {
        if point.channel.unit == 0 && !self.conversation.framing.is_numbered() {
            return Err("unit 0 is RTU's broadcast, which nobody answers: use 1 to 247".to_owned());
        }
        point.channel.check(&point.info)
    }

    fn check_value(&self, point: &Wired<Register>, value: &Datum) -> Result<(), String> {
        point.channel.encode(value, &[]).map(drop)
    }

    async fn read(&mut self, points: &[&Wired<Register>]) -> Result<Vec<Sample>, Fault> {
        self.sample(points, Care::Usual).await
    }

    async fn read_proven(&mut self, points: &[&Wired<Register>]) -> Result<Vec<Sample>, Fault> {
        self.sample(points, Care::Proven).await
    }

    async fn prepare(&mut self, point: &Wired<Register>, is_urgent: bool) -> Result<(), Fault> {
        let register = point.channel;
        self.prepared = None;
        self.connect().await?;
        if register.bit.is_some() {
            self.prepared = Some(self.words_around(register).await?);
        }
        let settled = self
            .conversation
            .settle(register.unit, Urgency::of(is_urgent))
            .await;
        settled.map_err(|no_answer| self.note_no_answer(register.unit, no_answer))
    }

    async fn write(
        &mut self,
        point: &Wired<Register>,
        value: &Datum,
        is_urgent: bool,
    ) -> Result<(), Fault> {
        let register = point.channel;
        let present = match self.prepared.take() {
            _ if register.bit.is_none() => Vec::new(),
            Some(words) => words,
            // A driver that wraps this one need not have called `prepare`.
            None => self
                .words_around(register)
                .await
                .map_err(Fault::before_sending)?,
        };
        let words = register.encode(value, &present).map_err(Fault::Refused)?;
        self.write_words(register, &words, Urgency::of(is_urgent))
            .await
    }

    fn groups(&self, points: &[&Wired<Register>]) -> Vec<Vec<usize>> {
        let registers: Vec<Register> = points.iter().map(|point| point.channel).collect();
        let mut blocks = Vec::<Block>::new();
        for index in Register::in_address_order(&registers) {
            let register = &registers[index];
            match blocks.last_mut() {
                Some(block) if self.can_extend(block, register) => {
                    block.span.end = block.span.end.max(register.span().end);
                    block.points.push(index);
                }
                _ => blocks.push(Block {
                    table: register.table,
                    span: register.span(),
                    points: vec![index],
                }),
            }
        }
        blocks.into_iter().map(|block| block.points).collect()
    }

    fn unit(&self, register: &Register) -> u8 {
        register.unit
    }

    fn interruptible_after(&self) -> Option<Duration> {
        let character_time = self.conversation.connection.endpoint.character_time();
        Some(self.conversation.timeout + self.conversation.pause + character_time * MAX_FRAME_BYTES)
    }

    fn exchange_lock(&self) -> Option<ExchangeLock> {
        Some(self.conversation.exchange_lock.clone())
    }

    fn take_slip(&mut self) -> bool {
        std::mem::take(&mut self.conversation.has_slipped)
    }

    async fn finish(&mut self) {
        self.conversation.finish().await;
    }

    fn tap(&mut self, tap: Tap) {
        self.conversation.connection.tap = Some(tap);
    }
}
