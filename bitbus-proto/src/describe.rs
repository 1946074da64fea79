//! Frames and messages in words, for logs and traces.

use crate::extension::{self, MORE, Operation, TAG_MASK};
use crate::function::{Content, Function, Order, ParcelRef, ReplyRef};
use crate::message::{Header, Response};
use crate::rac::{self, NodeInfo, RacCommand};
use crate::service;
use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::{String, ToString};
use bitbus_link::Frame;
use bitbus_link::beacon::{Beacon, BeaconKind};

/// The bits of a header's flags that every real message has clear.
const RESERVED_FLAGS: u8 = 0x0f;

/// A frame's kind and its message. Information that is no message is shown as hex.
pub fn describe_frame(frame: &Frame) -> String {
    match describe_message(frame) {
        Some(message) => format!("{}  {message}", frame.kind()),
        None if frame.info().is_empty() => frame.kind().to_string(),
        None => format!("{}  {}", frame.kind(), hex::encode(frame.info())),
    }
}

/// The message in a frame, if it holds one.
pub fn describe_message(frame: &Frame) -> Option<String> {
    if let Some(beacon) = Beacon::parse(frame) {
        return Some(describe_beacon(beacon));
    }
    let (header, data) = Header::parse(frame.info()).ok()?;
    if header.flags & RESERVED_FLAGS != 0 || header.node != frame.address() {
        return None;
    }

    let direction = if header.is_reply() { "reply" } else { "order" };
    let meaning = describe_meaning(header, data)
        .unwrap_or_else(|| format!("code {:#04x} {}", header.code, hex::encode(data)));
    Some(format!(
        "{direction} task {}: {}",
        header.task(),
        meaning.trim_end()
    ))
}

/// `None` if the message is none that the protocol defines.
fn describe_meaning(header: Header, data: &[u8]) -> Option<String> {
    let response = Response(header.code);
    if header.is_reply() && response.is_error() {
        return Some(response.to_string());
    }
    match header.task() {
        rac::TASK if !header.is_for_extension() => describe_rac(header, data),
        _ if !header.is_for_extension() => None,
        extension::TASK => describe_extension(header, data),
        task if header.is_reply() => describe_reply(Function::from_task(task)?, data),
        task => describe_order(Function::from_task(task)?, header.code, data),
    }
}

fn describe_beacon(beacon: Beacon) -> String {
    let rank = beacon.rank;
    match beacon.kind {
        BeaconKind::Working => format!("beacon: rank {rank} is at work"),
        BeaconKind::Inviting(other) => {
            format!("beacon: rank {rank} is at work, and invites rank {other}")
        }
        BeaconKind::Claim => format!("beacon: rank {rank} claims the line"),
        BeaconKind::Release => format!("beacon: the line goes to rank {rank}"),
        BeaconKind::Busy => "beacon: the station serves another master".to_owned(),
    }
}

fn describe_rac(header: Header, data: &[u8]) -> Option<String> {
    if !header.is_reply() {
        let command = RacCommand::from_code(header.code)?;
        return Some(format!("RAC {} {}", command.name(), hex::encode(data)));
    }

    // A reply does not say what it answers, but node info begins with a name and a version in text.
    const TEXT_BYTES: usize = 8;
    let is_printable = |byte: &u8| (b' '..=b'~').contains(byte);
    if let Some(info) = NodeInfo::parse(data)
        && data.iter().take(TEXT_BYTES).all(is_printable)
    {
        return Some(format!(
            "RAC node {:?} version {} buffer {}",
            info.name(),
            info.version(),
            info.buffer()
        ));
    }
    let response = Response(header.code);
    Some(format!("RAC {response} {}", hex::encode(data)))
}

fn describe_extension(header: Header, data: &[u8]) -> Option<String> {
    let operation = Operation::from_code(header.source_task())?;
    if operation == Operation::Hello {
        let hello = extension::Hello::parse(data).ok()?;
        return Some(format!(
            "hello, buffer {} window {}",
            hello.buffer, hello.window
        ));
    }

    // Whether this is a call's first part, with its function code, only the two ends know.
    let name = operation.name();
    let tag = header.code & TAG_MASK;
    if header.code & MORE != 0 {
        return Some(format!("{name} #{tag} continues {}", hex::encode(data)));
    }
    let (data, _check) = data.split_last_chunk::<{ extension::CHECK_BYTES }>()?;
    Some(format!("{name} #{tag} {}", hex::encode(data)))
}

/// A function and its arguments.
fn describe_call(bytes: &[u8]) -> String {
    let Some((&function, args)) = bytes.split_first() else {
        return "empty".to_owned();
    };
    match service::name(function) {
        Some(name) => format!("{name} {}", hex::encode(args)),
        None => format!("function {function:#04x} {}", hex::encode(args)),
    }
}

fn describe_bytes(bytes: &[u8]) -> String {
    hex::encode(bytes)
}

fn describe_content(content: Content<'_>, describe_immediate: fn(&[u8]) -> String) -> String {
    match content {
        Content::Immediate(bytes) => describe_immediate(bytes),
        Content::Segment(segment) => format!("in segment {}", segment.0),
    }
}

fn describe_parcel(parcel: ParcelRef<'_>, describe_immediate: fn(&[u8]) -> String) -> String {
    match parcel {
        ParcelRef::Immediate(bytes) => describe_immediate(bytes),
        ParcelRef::Segment { token, size } => format!("{size} bytes in segment {}", token.0),
    }
}

fn describe_order(function: Function, command: u8, data: &[u8]) -> Option<String> {
    let detail = match Order::parse(function, command, data)? {
        Order::OpenLoop(call) | Order::ClosedLoop(call) => describe_content(call, describe_call),
        Order::FetchReply(mailbox) => format!("mailbox {}", mailbox.0),
        Order::CheckRequests => return Some(function.name().to_owned()),
        Order::DeliverResponse { mailbox, content } => {
            let response = describe_content(content, describe_bytes);
            format!("mailbox {}, {response}", mailbox.0)
        }
        Order::CreateSegment { size } => format!("{size} bytes"),
        Order::DeleteSegment(segment) => format!("segment {}", segment.0),
        Order::Upload {
            segment,
            offset,
            count,
        } => format!("segment {} at {offset}, {count} bytes", segment.0),
        Order::Download {
            segment,
            offset,
            bytes,
        } => format!("segment {} at {offset}, {}", segment.0, hex::encode(bytes)),
    };
    Some(format!("{}, {detail}", function.name()))
}

fn describe_reply(function: Function, data: &[u8]) -> Option<String> {
    let detail = match ReplyRef::parse(function, data)? {
        ReplyRef::Failed(status) => status.to_string(),
        ReplyRef::Done => "ok".to_owned(),
        ReplyRef::Accepted(mailbox) => format!("mailbox {}", mailbox.0),
        ReplyRef::Fetched(parcel) => describe_parcel(parcel, describe_bytes),
        ReplyRef::Request { parcel, service } => {
            let mailbox = service.map_or(0, |mailbox| mailbox.0);
            let request = describe_parcel(parcel, describe_call);
            format!("mailbox {mailbox}, {request}")
        }
        ReplyRef::Created(segment) => format!("segment {}", segment.0),
        ReplyRef::Bytes(bytes) => hex::encode(bytes),
    };
    Some(format!("{}, {detail}", function.name()))
}
