//! pcap and pcapng with link type 268, SDLC: address, control and information, without the FCS.

use crate::error::Error;
use crate::event::{CapturedFrame, Sink};
use crate::hints::{Format, Hints};
use crate::input::Input;
use crate::text::numbered_label;
use bitbus::wire::{Damage, Damaged, Decoded, Frame, bitsync};
use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::{Block, PcapNgReader};
use std::cmp::Reverse;
use std::ops::ControlFlow;
use std::time::Duration;

const MAX_INTERFACES: usize = 1024;

struct Packet<'a> {
    /// Counted through the whole file.
    interface: usize,
    /// Empty if it has none.
    interface_name: &'a str,
    link: DataLink,
    time: Duration,
    data: &'a [u8],
    /// More than `data` has, if that was cut to the capture's limit.
    original_length: u32,
}

impl Packet<'_> {
    fn frame(&self) -> Result<Frame, Damage> {
        if (self.data.len() as u64) < self.original_length.into() {
            return Err(Damage::Broken);
        }
        let [address, control, info @ ..] = self.data else {
            return Err(Damage::TooShort);
        };
        Frame::new(*address, *control, info).map_err(|_| Damage::TooLong)
    }

    /// A good frame has a duration if the line's `rate` is known.
    fn captured(&self, rate: Option<f64>) -> CapturedFrame {
        let time = self.time.as_secs_f64();
        match self.frame() {
            Ok(frame) => {
                let bit_times = || bitsync::Encoder::new().encode(&frame, &mut Vec::new());
                let duration = rate.map(|rate| bit_times() as f64 / rate);
                CapturedFrame::new(time, duration, Decoded::Frame(frame))
            }
            Err(damage) => {
                let damaged = Damaged::new(damage, self.data);
                CapturedFrame::new(time, None, Decoded::Damaged(damaged))
            }
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(Packet<'_>) -> ControlFlow<()>;

/// Why the packets ended.
#[derive(PartialEq)]
enum Ending {
    /// The file did, or the visitor wanted no more.
    Clean,
    BrokenOff,
}

fn for_each_packet(
    input: &mut dyn Input,
    format: Format,
    visit: Visit<'_>,
) -> Result<Ending, Error> {
    input.rewind()?;
    if format == Format::Pcap {
        read_pcap(input, visit)
    } else {
        read_pcapng(input, visit)
    }
}

fn read_pcap(input: &mut dyn Input, visit: Visit<'_>) -> Result<Ending, Error> {
    let mut reader = PcapReader::new(input)
        .map_err(|error| Error::malformed("it is no whole pcap file", &error))?;
    let link = reader.header().datalink;
    while let Some(next) = reader.next_packet() {
        let Ok(stored) = next else {
            return Ok(Ending::BrokenOff);
        };
        let packet = Packet {
            interface: 0,
            interface_name: "",
            link,
            time: stored.timestamp(),
            data: stored.data(),
            original_length: stored.orig_len(),
        };
        if visit(packet).is_break() {
            break;
        }
    }
    Ok(Ending::Clean)
}

/// A packet that has been copied out of pcapng's reader, so that its interface can be looked up there.
struct PacketBlock {
    /// Counted within its section.
    interface: usize,
    time: Duration,
    data: Vec<u8>,
    original_length: u32,
}

impl PacketBlock {
    fn of(block: Block<'_>) -> Option<Self> {
        match block {
            Block::EnhancedPacket(packet) => Some(Self {
                interface: packet.interface_id as usize,
                time: packet.timestamp,
                data: packet.data.into_owned(),
                original_length: packet.original_len,
            }),
            Block::SimplePacket(packet) => {
                let mut data = packet.data.into_owned();
                // The rest is padding.
                data.truncate(packet.original_len as usize);
                Some(Self {
                    interface: 0,
                    time: Duration::ZERO,
                    data,
                    original_length: packet.original_len,
                })
            }
            _ => None,
        }
    }
}

fn read_pcapng(input: &mut dyn Input, visit: Visit<'_>) -> Result<Ending, Error> {
    let mut reader = PcapNgReader::new(input)
        .map_err(|error| Error::malformed("it is no whole pcapng file", &error))?;
    // Each section numbers its own interfaces from 0, as where two files were joined.
    let mut in_earlier_sections = 0;
    let mut in_this_section = 0;
    loop {
        let block = match reader.next_block() {
            None => return Ok(Ending::Clean),
            Some(Err(_)) => return Ok(Ending::BrokenOff),
            Some(Ok((Block::SectionHeader(_), _))) => {
                in_earlier_sections += in_this_section;
                in_this_section = 0;
                continue;
            }
            Some(Ok((block, _))) => PacketBlock::of(block),
        };
        in_this_section = reader.interfaces().len();
        if in_earlier_sections + in_this_section > MAX_INTERFACES {
            return Err(Error::Malformed(format!(
                "it declares over {MAX_INTERFACES} interfaces: keep one with editcap"
            )));
        }

        let Some(block) = block else { continue };
        let Some(described) = reader.interfaces().get(block.interface) else {
            continue;
        };
        let name = described.options.iter().find_map(|option| match option {
            InterfaceDescriptionOption::IfName(name) => Some(&**name),
            _ => None,
        });
        let packet = Packet {
            interface: in_earlier_sections + block.interface,
            interface_name: name.unwrap_or_default(),
            link: described.linktype,
            time: block.time,
            data: &block.data,
            original_length: block.original_length,
        };
        if visit(packet).is_break() {
            return Ok(Ending::Clean);
        }
    }
}

/// An interface that has SDLC frames.
struct Interface {
    number: usize,
    name: String,
    frames: u64,
}

/// The interfaces that have SDLC frames, in order of number. There is at least one.
fn survey(input: &mut dyn Input, format: Format) -> Result<Vec<Interface>, Error> {
    let mut found = Vec::<Interface>::new();
    let mut other_link = None;
    for_each_packet(input, format, &mut |packet| {
        if packet.link == DataLink::SDLC {
            count_frame(&mut found, &packet);
        } else {
            other_link = Some(packet.link);
        }
        // A pcap file has only one.
        if format == Format::Pcap {
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    })?;

    if !found.is_empty() {
        return Ok(found);
    }
    Err(Error::NoFrames(match other_link {
        Some(link) => format!(
            "no frames: its link type is {link:?}, not SDLC (268). For a TCP line, save the stream's raw bytes and decode those"
        ),
        None => "no frames: it is a packet capture with no whole packet in it".to_owned(),
    }))
}

fn count_frame(interfaces: &mut Vec<Interface>, packet: &Packet<'_>) {
    match interfaces.binary_search_by_key(&packet.interface, |interface| interface.number) {
        Ok(index) => interfaces[index].frames += 1,
        Err(index) => {
            let interface = Interface {
                number: packet.interface,
                name: packet.interface_name.to_owned(),
                frames: 1,
            };
            interfaces.insert(index, interface);
        }
    }
}

fn list<'a>(interfaces: impl IntoIterator<Item = &'a Interface>) -> String {
    let labels: Vec<_> = interfaces
        .into_iter()
        .map(|interface| numbered_label("interface", interface.number, &interface.name))
        .collect();
    labels.join(", ")
}

/// Each interface is a line of its own, unless the user says otherwise. `None` stands for all.
fn choose(
    interfaces: &[Interface],
    hints: &Hints,
    sink: &mut Sink<'_>,
) -> Result<Option<usize>, Error> {
    if interfaces.len() == 1 {
        if hints.channel.is_some() {
            sink.remark(
                "it has only one interface with frames, so --channel has no effect".to_owned(),
            );
        }
        return Ok(None);
    }
    let Some(wanted) = hints.channel.as_deref().map(str::trim) else {
        return Ok(choose_busiest(interfaces, sink));
    };
    if wanted.eq_ignore_ascii_case("all") {
        return Ok(None);
    }

    let by_name = interfaces
        .iter()
        .find(|interface| interface.name.eq_ignore_ascii_case(wanted));
    let by_number = interfaces
        .iter()
        .find(|interface| wanted.parse() == Ok(interface.number));
    match by_name.or(by_number) {
        Some(interface) => Ok(Some(interface.number)),
        None => Err(Error::BadHint(format!(
            "it has no frames on {wanted:?}, but on {}",
            list(interfaces)
        ))),
    }
}

/// Of equals, the first.
fn choose_busiest(interfaces: &[Interface], sink: &mut Sink<'_>) -> Option<usize> {
    let busiest = interfaces
        .iter()
        .min_by_key(|interface| Reverse(interface.frames))?;
    let shown = list([busiest]);
    let others = list(
        interfaces
            .iter()
            .filter(|other| other.number != busiest.number),
    );
    sink.remark(format!(
        "this is {shown}. There are frames on {others} too: choose with --channel, or merge with --channel all"
    ));
    Some(busiest.number)
}

pub fn read(
    input: &mut dyn Input,
    format: Format,
    hints: &Hints,
    sink: &mut Sink<'_>,
) -> Result<(), Error> {
    let interfaces = survey(input, format)?;
    sink.remark("a packet capture, which holds no FCS and no damaged frames".to_owned());
    let chosen = choose(&interfaces, hints, sink)?;

    let mut frames = 0_u64;
    let ending = for_each_packet(input, format, &mut |packet| {
        let is_chosen = chosen.is_none_or(|number| number == packet.interface);
        if packet.link != DataLink::SDLC || !is_chosen {
            return ControlFlow::Continue(());
        }
        frames += 1;
        sink.frame(packet.captured(hints.rate))
    })?;
    if ending == Ending::BrokenOff {
        sink.remark(format!("it is cut short or damaged after {frames} frames"));
    }
    Ok(())
}
