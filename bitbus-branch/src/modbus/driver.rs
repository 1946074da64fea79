use super::frames::{Answer, Frames, exception_in_words};
use super::register::{Register, Table};
use crate::instrument::{Access, Driver, Fault, Sample, Tap, Wired};
use crate::transport::{Connection, Conversation, Endpoint, Framing, Silence};
use async_trait::async_trait;
use bitbus::points::Datum;
use rmodbus::ModbusProto;
use rmodbus::client::ModbusRequest;
use std::ops::Range;
use std::time::Duration;

const MOST_REGISTERS: u16 = 125;
const MOST_BITS: u32 = 2000;
/// The standard's least silence between RTU frames, whatever the rate.
const SHORTEST_GAP: Duration = Duration::from_micros(1750);
/// Bytes that an RS-485 driver may make as it turns round.
const NOISE: usize = 2;
/// After these exceptions, a write may have been carried out or may still be.
const UNFINISHED: [u8; 3] = [4, 5, 11];
const NO_ANSWER_BEHIND_GATEWAY: [u8; 2] = [10, 11];

/// The driver of the Modbus units on one port or at one address.
#[must_use]
pub struct Modbus {
    conversation: Conversation<Frames>,
    most_registers: u16,
    gap: u16,
    always_writes_multiple: bool,
    transaction: u16,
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
            most_registers: MOST_REGISTERS,
            gap: 0,
            always_writes_multiple: false,
            transaction: 0,
        }
    }

    /// How long an answer may take. The default is 1 s.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.conversation.timeout = crate::helpers::bounded(timeout);
        self
    }

    /// The least time between an answer and the next request. RTU always has 3.5 characters.
    pub fn pause(mut self, pause: Duration) -> Self {
        let gap =
            (self.conversation.connection.endpoint.character_time() * 7 / 2).max(SHORTEST_GAP);
        let least = if self.conversation.framing.is_numbered() { Duration::ZERO } else { gap };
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
        Self { most_registers: count.clamp(1, MOST_REGISTERS), ..self }
    }

    /// How many unwanted addresses one read may span between two points. The default is none, since
    /// reading some registers changes them.
    pub fn gap(self, gap: u16) -> Self {
        Self { gap, ..self }
    }

    /// Writes even one register or coil with function 16 or 15, and not with 6 or 5.
    pub fn write_multiple(self, always_writes_multiple: bool) -> Self {
        Self { always_writes_multiple, ..self }
    }

    fn request(
        &mut self,
        unit: u8,
        generate: impl FnOnce(&mut ModbusRequest, &mut Vec<u8>) -> Result<(), rmodbus::ErrorKind>,
    ) -> Result<Vec<u8>, Fault> {
        let (mut request, mut bytes) =
            (ModbusRequest::new(unit, self.conversation.framing.protocol), Vec::new());
        self.transaction = self.transaction.wrapping_add(1);
        request.tr_id = self.transaction;
        generate(&mut request, &mut bytes).map_err(|error| Fault::Refused(error.to_string()))?;
        Ok(bytes)
    }

    fn fault(&self, unit: u8, silence: Silence) -> Fault {
        Fault::Unknown(match silence {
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

    /// The words, or the code of an exception.
    fn judge(
        &mut self,
        unit: u8,
        request: &[u8],
        answer: &[u8],
    ) -> Result<Result<Vec<u16>, u8>, Fault> {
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

    /// Noise and a dropped connection get a second try, and silence does not.
    async fn read_span(
        &mut self,
        Register { unit, table, .. }: Register,
        span: Range<u32>,
    ) -> Result<Vec<u16>, Fault> {
        let (first, count, mut may_retry) = (span.start as u16, span.len() as u16, true);
        loop {
            let request = self.request(unit, |request, bytes| match table {
                Table::Coils => request.generate_get_coils(first, count, bytes),
                Table::DiscreteInputs => request.generate_get_discretes(first, count, bytes),
                Table::HoldingRegisters => request.generate_get_holdings(first, count, bytes),
                Table::InputRegisters => request.generate_get_inputs(first, count, bytes),
            })?;
            self.conversation.connect().await?;
            let silence = match self.conversation.ask(unit, &request).await {
                Ok(answer) => {
                    return self.judge(unit, &request, &answer)?.map_err(|code| {
                        let is_silence = NO_ANSWER_BEHIND_GATEWAY.contains(&code);
                        (if is_silence { Fault::Unknown } else { Fault::Refused })(
                            exception_in_words(code),
                        )
                    });
                }
                Err(silence) => silence,
            };
            let was_silent = matches!(&silence, Silence::TimedOut(heard) if heard.len() <= NOISE);
            if was_silent || !std::mem::take(&mut may_retry) {
                return Err(self.fault(unit, silence));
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
        let spans = points.iter().map(|point| point.channel.span());
        let Some(span) = spans.reduce(|all, it| all.start.min(it.start)..all.end.max(it.end))
        else {
            return Ok(Vec::new());
        };
        let words = match self.read_span(points[0].channel, span.clone()).await {
            // One wrong address must not spoil its neighbours.
            Err(Fault::Refused(_)) if points.iter().any(|it| it.channel.span() != span) => {
                let mut samples = Vec::new();
                for point in points {
                    samples.extend(match self.read(&[point]).await {
                        Err(Fault::Refused(reason)) => vec![Err(reason)],
                        result => result?,
                    });
                }
                return Ok(samples);
            }
            words => words?,
        };
        let decode = |point: &&Wired<Register>| {
            let own = &words[(point.channel.span().start - span.start) as usize..];
            point.channel.decode(&own[..point.channel.span().len()], &point.info)
        };
        Ok(points.iter().map(decode).collect())
    }

    async fn prepare(&mut self, point: &Wired<Register>, is_urgent: bool) -> Result<(), Fault> {
        self.conversation.connect().await?;
        let unit = point.channel.unit;
        self.conversation.settle(unit, is_urgent).await.map_err(|it| self.fault(unit, it))
    }

    async fn write(
        &mut self,
        point: &Wired<Register>,
        value: &Datum,
        _: bool,
    ) -> Result<(), Fault> {
        let register @ Register { unit, table, address, .. } = point.channel;
        let present = match register.bit {
            Some(_) => {
                self.read_span(register, register.span()).await.map_err(|fault| match fault {
                    Fault::Unknown(reason) => Fault::NeverSent(reason),
                    fault => fault,
                })?
            }
            None => Vec::new(),
        };
        let words = register.encode(value, &present).map_err(Fault::Refused)?;
        let is_single = words.len() == 1 && !self.always_writes_multiple;
        let request = self.request(unit, |request, bytes| match (table.has_bits(), is_single) {
            (true, true) => request.generate_set_coil(address, words[0] != 0, bytes),
            (true, false) => request.generate_set_coils_bulk(address, &[words[0] != 0], bytes),
            (false, true) => request.generate_set_holding(address, words[0], bytes),
            (false, false) => request.generate_set_holdings_bulk(address, &words, bytes),
        })?;
        let answer =
            self.conversation.order(unit, &request).await.map_err(|it| self.fault(unit, it))?;
        if !self.conversation.is_in_step(unit) {
            return Err(Fault::Unknown("its answer cannot be told from a late one".to_owned()));
        }
        self.judge(unit, &request, &answer)?.map(drop).map_err(|code| {
            (if UNFINISHED.contains(&code) { Fault::Unknown } else { Fault::Refused })(
                exception_in_words(code),
            )
        })
    }

    fn groups(&self, points: &[&Wired<Register>]) -> Vec<Vec<usize>> {
        let mut places: Vec<usize> = (0..points.len()).collect();
        places.sort_by_key(|&place| (points[place].channel.table, points[place].channel.address));
        let mut groups: Vec<(Table, Range<u32>, Vec<usize>)> = Vec::new();
        for place in places {
            let (table, own) = (points[place].channel.table, points[place].channel.span());
            let most = if table.has_bits() { MOST_BITS } else { self.most_registers.into() };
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

    async fn finish(&mut self) {
        self.conversation.finish().await;
    }

    fn tap(&mut self, tap: Tap) {
        self.conversation.connection.tap = Some(tap);
    }
}
