//! pcap and pcapng with link type 268, SDLC: address, control and information, without the FCS.

use crate::error::Error;
use crate::event::{CapturedFrame, Sink};
use crate::hints::{Format, Hints};
use crate::input::Input;
use bitbus::wire::{Damage, Damaged, Decoded, Frame, bitsync};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

const MAX_INTERFACES: usize = 1024;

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
        decoded: decoded.map_or_else(
            |damage| Decoded::Damaged(Damaged::new(damage, data)),
            Decoded::Frame,
        ),
    }
}

struct Packet<'a> {
    /// Its number, and its name if it has one.
    interface: (usize, &'a str),
    link: DataLink,
    time: Duration,
    data: &'a [u8],
    original_length: u32,
}

/// Returns whether the file broke off.
fn for_each_packet(
    input: &mut dyn Input,
    format: Format,
    mut visit: impl FnMut(Packet<'_>) -> ControlFlow<()>,
) -> Result<bool, Error> {
    input.rewind()?;
    if format == Format::Pcap {
        let mut reader = PcapReader::new(input)
            .map_err(|error| Error::malformed("it is no whole pcap file", &error))?;
        let link = reader.header().datalink;
        loop {
            let packet = match reader.next_packet() {
                Some(Ok(packet)) => packet,
                end => return Ok(end.is_some()),
            };
            let (time, data, original_length) =
                (packet.timestamp(), packet.data(), packet.orig_len());
            if visit(Packet {
                interface: (0, ""),
                link,
                time,
                data,
                original_length,
            })
            .is_break()
            {
                return Ok(false);
            }
        }
    }
    let mut reader = PcapNgReader::new(input)
        .map_err(|error| Error::malformed("it is no whole pcapng file", &error))?;
    // Each section numbers its own from 0, as where two files were joined.
    let (mut earlier, mut known) = (0, 0);
    loop {
        let (number, time, data, original_length) = match reader.next_block() {
            Some(Ok((Block::EnhancedPacket(packet), _))) => (
                packet.interface_id as usize,
                packet.timestamp,
                packet.data.into_owned(),
                packet.original_len,
            ),
            Some(Ok((Block::SimplePacket(packet), _))) => (
                0,
                Duration::ZERO,
                packet
                    .data
                    .iter()
                    .copied()
                    .take(packet.original_len as usize)
                    .collect(),
                packet.original_len,
            ),
            Some(Ok((Block::SectionHeader(_), _))) => {
                earlier += std::mem::take(&mut known);
                continue;
            }
            Some(Ok(_)) => (usize::MAX, Duration::ZERO, Vec::new(), 0),
            end => return Ok(end.is_some()),
        };
        known = reader.interfaces().len();
        if earlier + known > MAX_INTERFACES {
            return Err(Error::Malformed(format!(
                "it declares over {MAX_INTERFACES} interfaces: keep one with editcap"
            )));
        }
        let Some(described) = reader.interfaces().get(number) else {
            continue;
        };
        let name = described.options.iter().find_map(|option| match option {
            InterfaceDescriptionOption::IfName(name) => Some(&**name),
            _ => None,
        });
        let (interface, link) = (
            (earlier + number, name.unwrap_or_default()),
            described.linktype,
        );
        if visit(Packet {
            interface,
            link,
            time,
            data: &data,
            original_length,
        })
        .is_break()
        {
            return Ok(false);
        }
    }
}

/// The interfaces that have SDLC frames, by number: each one's name and count.
struct Interfaces(BTreeMap<usize, (String, u64)>);

impl Interfaces {
    fn survey(input: &mut dyn Input, format: Format) -> Result<Self, Error> {
        let (mut found, mut other_link) = (BTreeMap::new(), None);
        for_each_packet(
            input,
            format,
            |Packet {
                 interface: (number, name),
                 link,
                 ..
             }| {
                match link {
                    DataLink::SDLC => {
                        found
                            .entry(number)
                            .or_insert_with(|| (name.to_owned(), 0))
                            .1 += 1
                    }
                    _ => other_link = Some(link),
                }
                // A pcap file has only one.
                if format == Format::Pcap {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            },
        )?;
        match other_link {
            _ if !found.is_empty() => Ok(Self(found)),
            Some(link) => Err(Error::NoFrames(format!(
                "no frames: its link type is {link:?}, not SDLC (268). For a TCP line, save the stream's raw bytes and decode those"
            ))),
            None => Err(Error::NoFrames(
                "no frames: it is a packet capture with no whole packet in it".to_owned(),
            )),
        }
    }

    fn list(&self, is_wanted: impl Fn(usize) -> bool) -> String {
        let label = |(number, (name, _)): (&usize, &(String, u64))| match name.as_str() {
            "" => format!("interface {number}"),
            name => format!(
                "interface {number} ({:?})",
                name.chars().take(40).collect::<String>()
            ),
        };
        self.0
            .iter()
            .filter(|it| is_wanted(*it.0))
            .map(label)
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// Each is a line of its own, unless the user says otherwise. `None` stands for all.
    fn choose(&self, hints: &Hints, sink: &mut Sink<'_>) -> Result<Option<usize>, Error> {
        let wanted = hints.channel.as_deref().map(str::trim);
        if self.0.len() == 1 || wanted.is_some_and(|it| it.eq_ignore_ascii_case("all")) {
            return Ok(None);
        }
        let Some(wanted) = wanted else {
            let busiest = self
                .0
                .iter()
                .rev()
                .max_by_key(|(_, (_, frames))| *frames)
                .map(|it| *it.0);
            let [shown, others] =
                [true, false].map(|is| self.list(|number| (Some(number) == busiest) == is));
            sink.remark(format!("this is {shown}. There are frames on {others} too: choose with --channel, or merge with --channel all"));
            return Ok(busiest);
        };
        let named = self
            .0
            .iter()
            .find(|(_, (name, _))| name.eq_ignore_ascii_case(wanted))
            .map(|it| *it.0);
        let chosen = named.or(wanted
            .parse()
            .ok()
            .filter(|number| self.0.contains_key(number)));
        chosen.map(Some).ok_or_else(|| {
            Error::BadHint(format!(
                "it has no frames on {wanted:?}, but on {}",
                self.list(|_| true)
            ))
        })
    }
}

pub fn read(
    input: &mut dyn Input,
    format: Format,
    hints: &Hints,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let interfaces = Interfaces::survey(input, format)?;
    sink.remark("a packet capture, which holds no FCS and no damaged frames".to_owned());
    if interfaces.0.len() == 1 && hints.channel.is_some() {
        sink.remark("it has only one interface with frames, so --channel has no effect".to_owned());
    }
    let (chosen, mut frames) = (interfaces.choose(hints, sink)?, 0_u64);
    let broke_off = for_each_packet(input, format, |packet| {
        if packet.link != DataLink::SDLC || chosen.is_some_and(|it| it != packet.interface.0) {
            return ControlFlow::Continue(());
        }
        frames += 1;
        sink.frame(captured(
            packet.time,
            packet.data,
            packet.original_length,
            hints,
        ))
    })?;
    if broke_off {
        sink.remark(format!("it is cut short or damaged after {frames} frames"));
    }
    Ok(())
}
