//! pcap and pcapng with link type 268, SDLC: address, control and information, without the FCS.

use crate::error::Error;
use crate::event::{CapturedFrame, Sink};
use crate::hints::{Format, Hints};
use crate::input::Input;
use bitbus::wire::{Damage, Damaged, Decoded, Frame, bitsync};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};
use std::ops::ControlFlow;
use std::time::Duration;

const MOST_INTERFACES: usize = 1024;

fn captured(time: Duration, data: &[u8], original_length: u32, hints: &Hints) -> CapturedFrame {
    let decoded = match data {
        _ if (data.len() as u64) < original_length.into() => Err(Damage::Broken),
        [address, control, info @ ..] => {
            Frame::new(*address, *control, info).map_err(|_| Damage::TooLong)
        }
        _ => Err(Damage::TooShort),
    };
    let bit_times = |frame: &Frame| bitsync::Encoder::new().encode(frame, &mut Vec::new()) as f64;
    CapturedFrame {
        time: time.as_secs_f64(),
        duration: hints
            .rate
            .zip(decoded.as_ref().ok())
            .map(|(rate, frame)| bit_times(frame) / rate),
        decoded: decoded
            .map_or_else(|damage| Decoded::Damaged(Damaged::new(damage, data)), Decoded::Frame),
    }
}

pub fn read(
    input: &mut dyn Input,
    format: Format,
    hints: &Hints,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    input.rewind()?;
    let (mut frames, mut other_link) = (0_u64, None);
    let mut take = |link: DataLink, time: Duration, data: &[u8], original_length: u32| {
        if link != DataLink::SDLC {
            other_link = Some(link);
            return ControlFlow::Continue(());
        } else if frames == 0 {
            sink.remark("a packet capture, which holds no FCS and no damaged frames".to_owned());
        }
        frames += 1;
        sink.frame(captured(time, data, original_length, hints))
    };
    let broke_off = if format == Format::Pcap {
        let mut reader = PcapReader::new(input)
            .map_err(|error| Error::malformed("it is no whole pcap file", &error))?;
        let link = reader.header().datalink;
        loop {
            match reader.next_packet() {
                Some(Ok(packet)) => {
                    if take(link, packet.timestamp(), packet.data(), packet.orig_len()).is_break() {
                        return Ok(());
                    }
                }
                end => break end.is_some(),
            }
        }
    } else {
        let mut reader = PcapNgReader::new(input)
            .map_err(|error| Error::malformed("it is no whole pcapng file", &error))?;
        loop {
            let (interface, time, data, original_length) = match reader.next_block() {
                Some(Ok((Block::EnhancedPacket(packet), _))) => (
                    packet.interface_id,
                    packet.timestamp,
                    packet.data.into_owned(),
                    packet.original_len,
                ),
                Some(Ok((Block::SimplePacket(packet), _))) => (
                    0,
                    Duration::ZERO,
                    packet.data.iter().copied().take(packet.original_len as usize).collect(),
                    packet.original_len,
                ),
                Some(Ok(_)) => (u32::MAX, Duration::ZERO, Vec::new(), 0),
                end => break end.is_some(),
            };
            if reader.interfaces().len() > MOST_INTERFACES {
                return Err(Error::Malformed(format!(
                    "it declares over {MOST_INTERFACES} interfaces: keep one with editcap"
                )));
            } else if let Some(described) = reader.interfaces().get(interface as usize)
                && take(described.linktype, time, &data, original_length).is_break()
            {
                return Ok(());
            }
        }
    };
    match (frames, other_link) {
        (0, Some(link)) => {
            return Err(Error::NoFrames(format!(
                "no frames: its link type is {link:?}, not SDLC (268). For a TCP line, save the stream's raw bytes and decode those"
            )));
        }
        (0, None) => {
            return Err(Error::NoFrames(
                "no frames: it is a packet capture with no whole packet in it".to_owned(),
            ));
        }
        _ if broke_off => sink.remark(format!("it is cut short or damaged after {frames} frames")),
        _ => {}
    }
    Ok(())
}
