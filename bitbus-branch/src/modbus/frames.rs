//! Finds Modbus answers in what is heard, and takes them apart.

use crate::transport::Framing;
use rmodbus::{ModbusProto, guess_response_frame_len};

const CHECK: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
const MAX_RTU_FRAME: usize = 256;
/// The transaction, the protocol and the length, which come before the unit on TCP.
const TCP_HEADER: usize = 6;
const EXCEPTION: u8 = 0x80;

/// Each message is a function code and its data.
pub(super) struct Frames {
    pub protocol: ModbusProto,
    /// The adapter repeats what is sent.
    pub has_echo: bool,
    /// The last request, on TCP or until its echo has come.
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

    /// By its check, at any offset: pauses do not survive a USB adapter or a device server.
    fn take_rtu(&mut self, buffer: &mut Vec<u8>) -> Option<(u8, Vec<u8>)> {
        if self.has_echo && !self.request.is_empty() {
            let echo = buffer
                .windows(self.request.len())
                .position(|it| it == self.request)?;
            buffer.drain(..echo + std::mem::take(&mut self.request).len());
        }
        for start in 0..buffer.len() {
            let rest = &buffer[start..];
            let Ok(length) = guess_response_frame_len(rest, ModbusProto::Rtu) else {
                continue;
            };
            match rest.get(..length.into()) {
                Some(frame @ [unit, message @ .., _, _]) if CHECK.checksum(frame) == 0 => {
                    let found = (*unit, message.to_vec());
                    buffer.drain(..start + usize::from(length));
                    return Some(found);
                }
                // The data of an answer that is still arriving must not be searched for a frame.
                None if start == 0 && self.request.get(..2) == rest.get(..2) => return None,
                _ => {}
            }
        }
        buffer.drain(..buffer.len().saturating_sub(MAX_RTU_FRAME));
        None
    }

    /// Whatever has another transaction's number is late, and is dropped.
    fn take_tcp(&self, buffer: &mut Vec<u8>) -> Option<(u8, Vec<u8>)> {
        loop {
            let &[.., high, low] = buffer.first_chunk::<TCP_HEADER>()?;
            let end = TCP_HEADER + usize::from(u16::from_be_bytes([high, low]));
            let frame = buffer.get(..end)?.to_vec();
            buffer.drain(..end);
            if frame.get(..4) == self.request.get(..4) {
                // Many instruments answer as unit 0 or 255, whatever they were called.
                return Some((
                    *self.request.get(TCP_HEADER)?,
                    frame.get(TCP_HEADER + 1..)?.to_vec(),
                ));
            }
        }
    }

    /// The function code and data of a request.
    pub fn message_of<'a>(&self, request: &'a [u8]) -> &'a [u8] {
        let range = if self.is_numbered() {
            TCP_HEADER + 1..request.len()
        } else {
            1..request.len().saturating_sub(2)
        };
        request.get(range).unwrap_or_default()
    }
}

impl Framing for Frames {
    fn take(&mut self, buffer: &mut Vec<u8>) -> Option<(u8, Vec<u8>)> {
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
        let Some(head @ &[function, _, _, high, low]) = request.first_chunk() else {
            return Self::Misfit;
        };
        let count = usize::from(u16::from_be_bytes([high, low]));
        match (function, answer) {
            (_, &[code, exception]) if code == function | EXCEPTION => Self::Exception(exception),
            (1 | 2, [code, _, bits @ ..])
                if *code == function && bits.len() == count.div_ceil(8) =>
            {
                Self::Words(
                    (0..count)
                        .map(|bit| u16::from(bits[bit / 8] >> (bit % 8) & 1))
                        .collect(),
                )
            }
            (3 | 4, [code, _, bytes @ ..]) if *code == function && bytes.len() == 2 * count => {
                Self::Words(
                    bytes
                        .as_chunks()
                        .0
                        .iter()
                        .copied()
                        .map(u16::from_be_bytes)
                        .collect(),
                )
            }
            // Not its value, which some units give as they have taken it.
            (5.., _) if answer.len() == head.len() && answer[..3] == head[..3] => {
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
