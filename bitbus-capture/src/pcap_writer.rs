use crate::error::{Error, with_sources};
use bitbus::wire::Frame;
use pcap_file::DataLink;
use pcap_file::pcap::{self, PcapHeader, PcapPacket};
use std::io::{self, Write};
use std::time::Duration;

/// Writes frames as pcap with link type 268, SDLC, which has no FCS and so no damaged frames.
pub struct PcapWriter<W: Write> {
    writer: pcap::PcapWriter<W>,
    /// Seconds added to every time, fixed by the first frame.
    shift: Option<f64>,
}

impl<W: Write> PcapWriter<W> {
    /// Writes the file's header. Frames are written in small pieces, so give a file a buffer.
    pub fn new(out: W) -> Result<Self, Error> {
        let header = PcapHeader {
            datalink: DataLink::SDLC,
            ..PcapHeader::default()
        };
        let writer = pcap::PcapWriter::with_header(out, header).map_err(write_error)?;
        Ok(Self {
            writer,
            shift: None,
        })
    }

    /// Adds a frame that began at `seconds`. pcap has no negative times, so a capture that begins
    /// before 0 is moved to begin there.
    pub fn write(&mut self, seconds: f64, frame: &Frame) -> Result<(), Error> {
        let seconds = seconds + *self.shift.get_or_insert((-seconds).max(0.0));
        let time = Duration::from_micros((seconds.min(u32::MAX.into()) * 1e6).round() as u64);
        let data = [&[frame.address(), frame.control()], frame.info()].concat();
        let packet = PcapPacket::new(time, data.len() as u32, data).map_err(write_error)?;
        self.writer
            .write_packet(&packet)
            .map(drop)
            .map_err(write_error)
    }

    /// Flushes what it writes to.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.writer.flush().map_err(write_error)
    }
}

fn write_error(error: impl std::error::Error + 'static) -> Error {
    let mut causes =
        std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
    let kind = causes.find_map(|cause| cause.downcast_ref().map(io::Error::kind));
    io::Error::new(kind.unwrap_or(io::ErrorKind::Other), with_sources(&error)).into()
}
