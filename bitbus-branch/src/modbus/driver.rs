use super::frames::{Answer, Frames, exception_in_words};
use crate::instrument::RecentWrites;
use super::register::{Register, Table};
use crate::instrument::{Access, Driver, ExchangeLock, Fault, Sample, Tap, Wired};
use crate::transport::{Care, Connection, Conversation, Endpoint, Framing, Silence};
use async_trait::async_trait;
use bitbus::points::Datum;
use rmodbus::ModbusProto;
use rmodbus::client::ModbusRequest;
use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;
use tokio::time::{Instant, sleep};

const MAX_REGISTERS: u16 = 125;
const MAX_BITS: u32 = 2000;
/// The standard's least silence between RTU frames, whatever the rate.
const MIN_GAP: Duration = Duration::from_micros(1750);
/// Bytes that an RS-485 driver may make as it turns round.
const NOISE: usize = 2;
/// After these exceptions, a write may have been carried out or may still be.
const UNFINISHED: [u8; 3] = [4, 5, 11];
const NO_ANSWER_BEHIND_GATEWAY: [u8; 2] = [10, 11];
/// "Acknowledge" and "busy". A read is tried again for up to a timeout, at doubling intervals.
const BUSY: [u8; 2] = [5, 6];
const FIRST_BUSY_PAUSE: Duration = Duration::from_millis(20);

/// The words, or the code of an exception.
type Verdict = Result<Vec<u16>, u8>;

/// The driver of the Modbus units on one port or at one address.
#[must_use]
pub struct Modbus {
    conversation: Conversation<Frames>,
    most_registers: u16,
    gap: u16,
    always_writes_multiple: bool,
    transaction: u16,
    recent: RecentWrites,
    /// The words around the bit that is about to be written.
    prepared: Option<Vec<u16>>,
    on_connect: Vec<(Register, u16)>,
    /// The units that have had those since they last may have restarted.
    set_up_units: BTreeSet<u8>,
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
        let conversation = Conversation::new(
            Connection::new(endpoint, crate::helpers::hex),
            Frames::new(protocol),
        );
        Self {
            conversation,
            most_registers: MAX_REGISTERS,
            gap: 0,
            always_writes_multiple: false,
            transaction: 0,
            recent: RecentWrites::default(),
            prepared: None,
            on_connect: Vec::new(),
            set_up_units: BTreeSet::new(),
        }
    }

    /// How long an answer may take. The default is 1 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.conversation.timeout = crate::helpers::bounded(timeout);
        self
    }

    /// The least time between an answer and the next request. RTU always has 3.5 characters.
    pub fn pause(mut self, pause: Duration) -> Self {
        let gap = (self.conversation.connection.endpoint.character_time() * 7 / 2).max(MIN_GAP);
        let least = if self.conversation.framing.is_numbered() {
            Duration::ZERO
        } else {
            gap
        };
        self.conversation.pause = crate::helpers::bounded(pause).max(least);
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
            most_registers: count.clamp(1, MAX_REGISTERS),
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
        self.on_connect
            .push((Register::holding(address).unit(unit), word));
    }

    fn request(
        &mut self,
        unit: u8,
        generate: impl FnOnce(&mut ModbusRequest, &mut Vec<u8>) -> Result<(), rmodbus::ErrorKind>,
    ) -> Result<Vec<u8>, Fault> {
        let (mut request, mut bytes) = (
            ModbusRequest::new(unit, self.conversation.framing.protocol),
            Vec::new(),
        );
        self.transaction = self.transaction.wrapping_add(1);
        request.tr_id = self.transaction;
        generate(&mut request, &mut bytes).map_err(|error| Fault::Refused(error.to_string()))?;
        Ok(bytes)
    }

    fn fault(&mut self, unit: u8, silence: Silence) -> Fault {
        self.set_up_units.remove(&unit);
        Fault::Unknown(match silence {
            Silence::Drowned => {
                format!(
                    "unit {unit} sends answers that nobody asked for: look for a second master, or a twin"
                )
            }
            Silence::Closed(reason) => reason,
            Silence::TimedOut(_) if !self.conversation.recent_lateness().is_zero() => {
                format!(
                    "unit {unit} gave no answer in time, and answers have come late: raise timeout"
                )
            }
            Silence::TimedOut(heard) if heard.len() <= NOISE => {
                let timeout = self.conversation.timeout;
                format!(
                    "unit {unit} gave no answer in {timeout:?}: check its power, unit_id, wiring and url"
                )
            }
            Silence::TimedOut(_) => {
                "its answer is garbled: check the protocol, baud and parity".to_owned()
            }
        })
    }

    fn judge(&mut self, unit: u8, request: &[u8], answer: &[u8]) -> Result<Verdict, Fault> {
        match Answer::parse(self.conversation.framing.message_of(request), answer) {
            Answer::Words(words) => Ok(Ok(words)),
            Answer::Exception(code) => Ok(Err(code)),
            Answer::Misfit => {
                self.conversation.doubt(unit);
                Err(Fault::Unknown(
                    "its answer does not fit the request: check echo, and unit_id".to_owned(),
                ))
            }
        }
    }

    async fn connect(&mut self) -> Result<(), Fault> {
        if self.conversation.connect().await? {
            self.set_up_units.clear();
        }
        Ok(())
    }

    /// Follows a read, so that a dead unit costs no more for it.
    async fn set_up(&mut self, unit: u8) -> Result<(), Fault> {
        if self.set_up_units.contains(&unit) {
            return Ok(());
        }
        for (register, word) in self.on_connect.clone() {
            if register.unit != unit {
                continue;
            }
            self.connect().await?;
            match self.write_words(register, &[word], false).await {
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
            let silence = match self.conversation.ask(unit, &request, care).await {
                Ok(answer) => return self.judge(unit, &request, &answer),
                Err(silence) => silence,
            };
            let was_silent = matches!(&silence, Silence::TimedOut(heard) if heard.len() <= NOISE);
            if was_silent || !may_retry {
                return Err(self.fault(unit, silence));
            }
            may_retry = false;
        }
    }

    async fn read_span(
        &mut self,
        register: Register,
        span: Range<u32>,
        care: Care,
    ) -> Result<Verdict, Fault> {
        let mut verdict = self.ask(register, span.clone(), care).await?;
        let deadline = Instant::now() + self.conversation.timeout;
        let mut pause = FIRST_BUSY_PAUSE;
        while verdict.as_ref().is_err_and(|code| BUSY.contains(code)) && Instant::now() < deadline {
            sleep(pause.min(deadline.saturating_duration_since(Instant::now()))).await;
            pause *= 2;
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
        let spans = points.iter().map(|point| point.channel.span());
        let Some(span) = spans.reduce(|all, own| all.start.min(own.start)..all.end.max(own.end))
        else {
            return Ok(Vec::new());
        };
        let has_neighbours = points.iter().any(|point| point.channel.span() != span);
        let mut samples = Vec::new();
        match self
            .read_span(points[0].channel, span.clone(), care)
            .await?
        {
            Ok(words) => {
                for point in points {
                    let own = point.channel.span();
                    let words = &words[(own.start - span.start) as usize..][..own.len()];
                    samples.push(point.channel.decode(words, &point.info));
                }
            }
            // One wrong address must not spoil its neighbours.
            Err(code) if has_neighbours && !BUSY.contains(&code) => {
                for Wired { info, channel } in points {
                    samples.push(
                        match self.read_span(*channel, channel.span(), care).await? {
                            Ok(words) => channel.decode(&words, info),
                            Err(code) => Err(exception_in_words(code)),
                        },
                    );
                }
            }
            Err(code) => return Err(Fault::Refused(exception_in_words(code))),
        }
        self.set_up(points[0].channel.unit).await?;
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

    /// Sends one request. In haste, it does not wait for late answers to end.
    async fn write_words(
        &mut self,
        register: Register,
        words: &[u16],
        is_in_haste: bool,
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
        let answer = if is_in_haste {
            self.conversation.exchange(unit, &request).await
        } else {
            self.conversation.order(unit, &request).await
        };
        let answer = answer.map_err(|silence| self.fault(unit, silence))?;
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
        let settled = self.conversation.settle(register.unit, is_urgent).await;
        settled.map_err(|silence| self.fault(register.unit, silence))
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
        self.write_words(register, &words, is_urgent).await
    }

    fn groups(&self, points: &[&Wired<Register>]) -> Vec<Vec<usize>> {
        let mut places: Vec<usize> = (0..points.len()).collect();
        places.sort_by_key(|&place| (points[place].channel.table, points[place].channel.address));
        let mut groups: Vec<(Table, Range<u32>, Vec<usize>)> = Vec::new();
        for place in places {
            let (table, own) = (points[place].channel.table, points[place].channel.span());
            let most = if table.has_bits() {
                MAX_BITS
            } else {
                self.most_registers.into()
            };
            match groups.last_mut().filter(|(same, span, _)| {
                *same == table
                    && own.start <= span.end + u32::from(self.gap)
                    && own.end - span.start <= most
            }) {
                Some((_, span, members)) => {
                    span.end = span.end.max(own.end);
                    members.push(place);
                }
                None => groups.push((table, own, vec![place])),
            }
        }
        groups.into_iter().map(|(.., members)| members).collect()
    }

    fn unit(&self, register: &Register) -> u8 {
        register.unit
    }

    fn interruptible_after(&self) -> Option<Duration> {
        let longest_frame = self.conversation.connection.endpoint.character_time() * 256;
        Some(self.conversation.timeout + self.conversation.pause + longest_frame)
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
