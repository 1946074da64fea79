//! Writes frames for Wireshark.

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
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if `out` fails.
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
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if what it writes to fails.
    pub fn write(&mut self, seconds: f64, frame: &Frame) -> Result<(), Error> {
        let shift = *self.shift.get_or_insert((-seconds).max(0.0));
        // pcap has 32 bits for the seconds.
        let seconds = (seconds + shift).min(u32::MAX.into());
        let time = Duration::from_micros((seconds * 1e6).round() as u64);

        let data = [&[frame.address(), frame.control()], frame.info()].concat();
        let packet = PcapPacket::new(time, data.len() as u32, data).map_err(write_error)?;
        self.writer.write_packet(&packet).map_err(write_error)?;
        Ok(())
    }

    /// Flushes what it writes to.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if that fails.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.writer.flush().map_err(write_error)
    }
}

/// The system's kind of error is passed on, so that a caller can tell a closed pipe from a full disk.
fn write_error(error: impl std::error::Error + 'static) -> Error {
    let outermost: &dyn std::error::Error = &error;
    let mut causes = std::iter::successors(Some(outermost), |cause| cause.source());
    let kind = causes.find_map(|cause| cause.downcast_ref().map(io::Error::kind));
    io::Error::new(kind.unwrap_or(io::ErrorKind::Other), with_sources(&error)).into()
}
