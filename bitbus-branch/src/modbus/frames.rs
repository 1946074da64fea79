//! Finds Modbus answers in what is heard, and takes them apart.

use crate::transport::{Framing, Message};
use rmodbus::{ModbusProto, guess_response_frame_len};

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const CRC_LENGTH: usize = 2;
const MAX_RTU_FRAME: usize = 256;
/// The transaction, the protocol and the length, which come before the unit on TCP.
const TCP_HEADER: usize = 6;
/// The first two of those, which an answer repeats.
const TCP_IDENTITY: usize = 4;
/// Is set in the function code of an answer that is an exception.
const EXCEPTION: u8 = 0x80;

/// Each message is a function code and its data.
pub(super) struct Frames {
    pub protocol: ModbusProto,
    /// The adapter repeats what is sent.
    pub has_echo: bool,
    /// The last request. On RTU it is cleared when its echo has come.
    request: Vec<u8>,
}

impl Frames {
    pub fn new(protocol: ModbusProto) -> Self {
        Self {
            protocol,
            has_echo: false,
            request: Vec::new(),
        }
    }

    /// Finds a frame by its CRC, at any offset. The standard's pauses between frames do not survive
    /// a USB adapter or a device server.
    fn take_rtu(&mut self, buffer: &mut Vec<u8>) -> Option<Message> {
        if self.has_echo && !self.request.is_empty() {
            let mut windows = buffer.windows(self.request.len());
            let echo_start = windows.position(|window| window == self.request)?;
            buffer.drain(..echo_start + self.request.len());
            self.request.clear();
        }
        for start in 0..buffer.len() {
            let rest = &buffer[start..];
            let Ok(length) = guess_response_frame_len(rest, ModbusProto::Rtu) else {
                continue;
            };
            match rest.get(..length.into()) {
                Some(frame @ [unit, bytes @ .., _, _]) if CRC.checksum(frame) == 0 => {
                    let message = Message {
                        unit: *unit,
                        bytes: bytes.to_vec(),
                    };
                    buffer.drain(..start + usize::from(length));
                    return Some(message);
                }
                // The data of an answer that is still arriving must not be searched for a frame.
                None if start == 0 && self.request.get(..2) == rest.get(..2) => return None,
                _ => {}
            }
        }
        // No frame can begin further back than this.
        buffer.drain(..buffer.len().saturating_sub(MAX_RTU_FRAME));
        None
    }

    /// Whatever has another transaction's number is late, and is dropped.
    fn take_tcp(&self, buffer: &mut Vec<u8>) -> Option<Message> {
        loop {
            let &[.., high, low] = buffer.first_chunk::<TCP_HEADER>()?;
            let end = TCP_HEADER + usize::from(u16::from_be_bytes([high, low]));
            let frame = buffer.get(..end)?.to_vec();
            buffer.drain(..end);
            if frame.get(..TCP_IDENTITY) == self.request.get(..TCP_IDENTITY) {
                // Many instruments answer as unit 0 or 255, whatever they were called.
                return Some(Message {
                    unit: *self.request.get(TCP_HEADER)?,
                    bytes: frame.get(TCP_HEADER + 1..)?.to_vec(),
                });
            }
        }
    }

    /// The function code and data of a request.
    pub fn message_of<'a>(&self, request: &'a [u8]) -> &'a [u8] {
        let range = if self.is_numbered() {
            TCP_HEADER + 1..request.len()
        } else {
            1..request.len().saturating_sub(CRC_LENGTH)
        };
        request.get(range).unwrap_or_default()
    }
}

impl Framing for Frames {
    fn take(&mut self, buffer: &mut Vec<u8>) -> Option<Message> {
        if self.is_numbered() {
            self.take_tcp(buffer)
        } else {
            self.take_rtu(buffer)
        }
    }

    fn sending(&mut self, request: &[u8], buffer: &mut Vec<u8>) {
        request.clone_into(&mut self.request);
        if !self.is_numbered() {
            buffer.clear();
        }
    }

    fn is_numbered(&self) -> bool {
        self.protocol == ModbusProto::TcpUdp
    }
}

const READ_COILS: u8 = 1;
const READ_DISCRETE_INPUTS: u8 = 2;
const READ_HOLDING_REGISTERS: u8 = 3;
const READ_INPUT_REGISTERS: u8 = 4;
/// All the later functions that are used here are writes.
const FIRST_WRITE: u8 = 5;

/// What a unit said to a request.
pub(super) enum Answer {
    /// Registers, or a 0 or 1 for each bit. Nothing for a write.
    Words(Vec<u16>),
    Exception(u8),
    /// It is sound, but not an answer to this request.
    Misfit,
}

impl Answer {
    /// Both are a function code and its data.
    pub fn parse(request: &[u8], answer: &[u8]) -> Self {
        // Every request begins with its function, an address, and a count or a value.
        let Some(head @ &[function, _, _, high, low]) = request.first_chunk() else {
            return Self::Misfit;
        };
        let count = usize::from(u16::from_be_bytes([high, low]));
        let [code, second, data @ ..] = answer else {
            return Self::Misfit;
        };
        if *code == function | EXCEPTION && data.is_empty() {
            return Self::Exception(*second);
        }
        if *code != function {
            return Self::Misfit;
        }

        match function {
            READ_COILS | READ_DISCRETE_INPUTS if data.len() == count.div_ceil(8) => {
                let bit = |index: usize| u16::from((data[index / 8] >> (index % 8)) & 1);
                Self::Words((0..count).map(bit).collect())
            }
            READ_HOLDING_REGISTERS | READ_INPUT_REGISTERS if data.len() == 2 * count => {
                let (pairs, _) = data.as_chunks();
                Self::Words(pairs.iter().copied().map(u16::from_be_bytes).collect())
            }
            // The address must be repeated, but not the value: some give it as they have taken it.
            FIRST_WRITE.. if answer.len() == head.len() && answer[..3] == head[..3] => {
                Self::Words(Vec::new())
            }
            _ => Self::Misfit,
        }
    }
}

pub(super) fn exception_in_words(code: u8) -> String {
    let words = match code {
        1 => "illegal function: try the other table, or write_multiple",
        2 => "illegal data address: addresses count from 0, so 40001 is holding register 0",
        3 => "illegal data value: it does not take this value, or this many registers",
        4 => "device failure",
        5 => "acknowledge: it is still at work",
        6 => "device busy",
        7 => "negative acknowledge",
        8 => "memory parity error",
        10 => "gateway path unavailable: check unit_id",
        11 => "gateway target did not respond: check unit_id and the wiring",
        _ => "which the standard does not name",
    };
    format!("exception {code}, {words}")
}
