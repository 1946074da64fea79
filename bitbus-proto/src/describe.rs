//! Frames and messages in words, for logs and traces.

use crate::extension::{self, MORE, Operation, TAG_MASK};
use crate::function::{Content, Function, Order, Parcel, Reply};
use crate::message::{Header, Response};
use crate::rac::{self, NodeInfo, RacCommand};
use crate::service;
use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::{String, ToString};
use bitbus_link::Frame;
use bitbus_link::beacon::{Beacon, BeaconKind};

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
    if header.flags & 0x0f != 0 || header.node != frame.address() {
        return None;
    }
    let direction = if header.is_reply() { "reply" } else { "order" };
    let to_extension = header.flags & Header::DESTINATION_EXTENSION != 0;
    let meaning = match (header.task(), Function::from_task(header.task())) {
        _ if header.is_reply() && header.code >= 0x80 => Some(Response(header.code).to_string()),
        (rac::TASK, _) if !to_extension => describe_rac(header, data),
        (extension::TASK, _) if to_extension => describe_extension(header, data),
        (_, Some(function)) if to_extension && header.is_reply() => describe_reply(function, data),
        (_, Some(function)) if to_extension => describe_order(function, header.code, data),
        _ => None,
    };
    let meaning =
        meaning.unwrap_or_else(|| format!("code {:#04x} {}", header.code, hex::encode(data)));
    Some(format!(
        "{direction} task {}: {}",
        header.task(),
        meaning.trim_end()
    ))
}

fn describe_beacon(Beacon { kind, rank, .. }: Beacon) -> String {
    match kind {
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
        return Some(format!(
            "RAC {} {}",
            RacCommand::from_code(header.code)?.name(),
            hex::encode(data)
        ));
    }
    // A reply does not say what it answers, but node info is easy to know by its shape.
    let is_node_info = data.len() >= 9 && data[..8].iter().all(|byte| (b' '..=b'~').contains(byte));
    Some(match NodeInfo::parse(data).filter(|_| is_node_info) {
        Some(info) => format!(
            "RAC node {:?} version {} buffer {}",
            info.name(),
            info.version(),
            info.buffer()
        ),
        None => format!("RAC {} {}", Response(header.code), hex::encode(data)),
    })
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
    let (more, data) = match header.code & MORE {
        0 => (
            "",
            data.get(..data.len().checked_sub(extension::CHECK_BYTES)?)?,
        ),
        _ => (" continues", data),
    };
    Some(format!(
        "{} #{}{more} {}",
        operation.name(),
        header.code & TAG_MASK,
        hex::encode(data)
    ))
}

fn describe_call(bytes: &[u8]) -> String {
    let Some((&function, args)) = bytes.split_first() else {
        return "empty".to_owned();
    };
    match service::name(function) {
        Some(name) => format!("{name} {}", hex::encode(args)),
        None => format!("function {function:#04x} {}", hex::encode(args)),
    }
}

fn describe_order(function: Function, command: u8, data: &[u8]) -> Option<String> {
    let content = |content: Content<'_>, immediate: fn(&[u8]) -> String| match content {
        Content::Immediate(bytes) => immediate(bytes),
        Content::Segment(segment) => format!("in segment {}", segment.0),
    };
    let detail = match Order::parse(function, command, data)? {
        Order::OpenLoop(call) | Order::ClosedLoop(call) => content(call, describe_call),
        Order::FetchReply(mailbox) => format!("mailbox {}", mailbox.0),
        Order::CheckRequests => return Some(function.name().to_owned()),
        Order::DeliverResponse {
            mailbox,
            content: response,
        } => {
            format!(
                "mailbox {}, {}",
                mailbox.0,
                content(response, |bytes| hex::encode(bytes))
            )
        }
        Order::CreateSegment { size } => format!("{size} bytes"),
        Order::DeleteSegment(segment) => format!("segment {}", segment.0),
        Order::Upload {
            segment,
            offset,
            count,
        } => {
            format!("segment {} at {offset}, {count} bytes", segment.0)
        }
        Order::Download {
            segment,
            offset,
            bytes,
        } => {
            format!("segment {} at {offset}, {}", segment.0, hex::encode(bytes))
        }
    };
    Some(format!("{}, {detail}", function.name()))
}

fn describe_reply(function: Function, data: &[u8]) -> Option<String> {
    let parcel = |parcel: Parcel, immediate: fn(&[u8]) -> String| match parcel {
        Parcel::Immediate(bytes) => immediate(&bytes),
        Parcel::Segment { token, size } => format!("{size} bytes in segment {}", token.0),
    };
    let detail = match Reply::parse(function, data)? {
        Reply::Failed(status) => status.to_string(),
        Reply::Done => "ok".to_owned(),
        Reply::Accepted(mailbox) => format!("mailbox {}", mailbox.0),
        Reply::Fetched(reply) => parcel(reply, |bytes| hex::encode(bytes)),
        Reply::Request {
            parcel: request,
            service,
        } => {
            format!(
                "mailbox {}, {}",
                service.map_or(0, |mailbox| mailbox.0),
                parcel(request, describe_call)
            )
        }
        Reply::Created(segment) => format!("segment {}", segment.0),
        Reply::Bytes(bytes) => hex::encode(bytes),
    };
    Some(format!("{}, {detail}", function.name()))
}
