//! The SDLC frame: an address, a control byte, information, and a frame check sequence (FCS).

use arrayvec::ArrayVec;
use core::fmt;
use crc::{CRC_16_IBM_SDLC, Crc, Table};

/// The longest information field. The largest message, 255 bytes in memory, needs 253.
pub const MAX_INFO: usize = 255;
/// Address, control and the two FCS bytes.
pub(crate) const OVERHEAD: usize = 4;
/// The most bytes between two flags.
pub(crate) const MAX_BODY: usize = MAX_INFO + OVERHEAD;
/// The byte that opens and closes a frame.
pub const FLAG: u8 = 0x7e;
/// Zero bits ahead of a synchronous frame, whose transitions let a receiver lock its clock.
pub(crate) const PREFRAME_BITS: u32 = 16;
/// The bit of the control byte that hands the line to the other end.
const POLL_FINAL: u8 = 0x10;

/// Sixteen tables are several times as fast as one, but would take 8 kB of a microcontroller.
const TABLES: usize = if cfg!(target_os = "none") { 1 } else { 16 };
static X25: Crc<u16, Table<TABLES>> = Crc::<u16, Table<TABLES>>::new(&CRC_16_IBM_SDLC);

/// The frame check sequence, CRC-16/X-25. It travels low byte first.
#[inline]
pub fn fcs(bytes: &[u8]) -> u16 {
    X25.checksum(bytes)
}

/// What a control byte says, apart from its poll/final bit. Sequence numbers are 0 to 7.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FrameKind {
    /// Carries a message.
    Information {
        /// This frame's number.
        ns: u8,
        /// The number that the sender expects next.
        nr: u8,
    },
    /// Receive ready: a poll, or an answer with nothing to say.
    Rr {
        /// The number that the sender expects next.
        nr: u8,
    },
    /// Receive not ready: the sender has no room for a message.
    Rnr {
        /// The number that the sender expects next.
        nr: u8,
    },
    /// Disconnect.
    Disc,
    /// Set normal response mode, which opens the link.
    Snrm,
    /// Acknowledges DISC or SNRM.
    Ua,
    /// Frame reject: the station has no open link.
    Frmr,
    /// Unnumbered information: a broadcast.
    Ui,
    /// Any other control byte, with poll/final clear.
    Other(u8),
}

impl FrameKind {
    /// Reads a control byte.
    #[inline]
    pub const fn of(control: u8) -> Self {
        let nr = control >> 5;
        match control & !POLL_FINAL {
            bits if bits & 1 == 0 => Self::Information {
                ns: (bits >> 1) & 7,
                nr,
            },
            bits if bits & 0x0f == 0x01 => Self::Rr { nr },
            bits if bits & 0x0f == 0x05 => Self::Rnr { nr },
            0x43 => Self::Disc,
            0x83 => Self::Snrm,
            0x63 => Self::Ua,
            0x87 => Self::Frmr,
            0x03 => Self::Ui,
            bits => Self::Other(bits),
        }
    }

    /// The control byte, with the poll/final bit set if this frame ends its sender's turn.
    #[inline]
    pub const fn control(self, ends_turn: bool) -> u8 {
        let bits = match self {
            Self::Information { ns, nr } => (nr & 7) << 5 | (ns & 7) << 1,
            Self::Rr { nr } => (nr & 7) << 5 | 0x01,
            Self::Rnr { nr } => (nr & 7) << 5 | 0x05,
            Self::Disc => 0x43,
            Self::Snrm => 0x83,
            Self::Ua => 0x63,
            Self::Frmr => 0x87,
            Self::Ui => 0x03,
            Self::Other(bits) => bits & !POLL_FINAL,
        };
        if ends_turn { bits | POLL_FINAL } else { bits }
    }
}

impl fmt::Display for FrameKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Information { ns, nr } => write!(f, "I ns={ns} nr={nr}"),
            Self::Rr { nr } => write!(f, "RR nr={nr}"),
            Self::Rnr { nr } => write!(f, "RNR nr={nr}"),
            Self::Disc => f.write_str("DISC"),
            Self::Snrm => f.write_str("SNRM"),
            Self::Ua => f.write_str("UA"),
            Self::Frmr => f.write_str("FRMR"),
            Self::Ui => f.write_str("UI"),
            Self::Other(bits) => write!(f, "control {bits:#04x}"),
        }
    }
}

/// An information field longer than [`MAX_INFO`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} bytes do not fit in a frame: split them into parts of at most {MAX_INFO}")]
pub struct FrameTooLong(usize);

/// One SDLC frame, without flags or FCS. It is held inline and never allocates.
#[derive(Debug, PartialEq, Eq)]
pub struct Frame {
    address: u8,
    control: u8,
    info: ArrayVec<u8, MAX_INFO>,
}

impl Frame {
    /// A frame from its three fields.
    ///
    /// # Errors
    ///
    /// [`FrameTooLong`] if `info` has more than [`MAX_INFO`] bytes.
    pub fn new(address: u8, control: u8, info: &[u8]) -> Result<Self, FrameTooLong> {
        let mut frame = Self {
            address,
            control,
            info: ArrayVec::new(),
        };
        frame.extend(info)?;
        Ok(frame)
    }

    /// A frame with no information, whose poll/final bit is set.
    #[inline]
    pub fn bare(address: u8, kind: FrameKind) -> Self {
        Self {
            address,
            control: kind.control(true),
            info: ArrayVec::new(),
        }
    }

    /// A frame whose fields are all still to be filled in.
    #[inline]
    pub(crate) fn blank() -> Self {
        Self::bare(0, FrameKind::Ui)
    }

    /// Appends to the information field.
    ///
    /// # Errors
    ///
    /// [`FrameTooLong`] if the field would pass [`MAX_INFO`] bytes. Nothing is appended then.
    #[inline]
    pub fn extend(&mut self, bytes: &[u8]) -> Result<(), FrameTooLong> {
        let wanted = self.info.len() + bytes.len();
        self.info
            .try_extend_from_slice(bytes)
            .map_err(|_| FrameTooLong(wanted))
    }

    /// The station's address, in both directions.
    pub fn address(&self) -> u8 {
        self.address
    }

    /// The control byte.
    #[inline]
    pub fn control(&self) -> u8 {
        self.control
    }

    /// What the control byte says.
    #[inline]
    pub fn kind(&self) -> FrameKind {
        FrameKind::of(self.control)
    }

    /// Whether the poll/final bit is set, which hands the line to the other end.
    pub fn ends_turn(&self) -> bool {
        self.control & POLL_FINAL != 0
    }

    /// The information field.
    pub fn info(&self) -> &[u8] {
        &self.info
    }

    /// Makes it a frame with these fields, without moving it.
    #[inline]
    pub(crate) fn assign(
        &mut self,
        address: u8,
        control: u8,
        info: &[u8],
    ) -> Result<(), FrameTooLong> {
        self.set_header(address, control);
        self.info.clear();
        self.extend(info)
    }

    /// Appends a copy to `out`. It is filled in place, since moving a frame copies all 255 bytes.
    ///
    /// `bitbus-station` needs it to queue an answer for its line.
    #[cfg(feature = "alloc")]
    #[doc(hidden)]
    pub fn copy_to(&self, out: &mut alloc::vec::Vec<Self>) {
        out.resize_with(out.len() + 1, || Self {
            info: ArrayVec::new(),
            ..*self
        });
        if let Some(copy) = out.last_mut() {
            let _ = copy.extend(&self.info);
        }
    }

    pub(crate) fn set_header(&mut self, address: u8, control: u8) {
        self.address = address;
        self.control = control;
    }

    /// The FCS as it travels.
    pub(crate) fn check_bytes(&self) -> [u8; 2] {
        let mut check = X25.digest();
        check.update(&[self.address, self.control]);
        check.update(&self.info);
        check.finalize().to_le_bytes()
    }

    /// Writes what travels between the flags and returns its length.
    #[cfg(feature = "alloc")]
    pub(crate) fn write_body<const N: usize>(&self, body: &mut [u8; N]) -> usize {
        const { assert!(N >= MAX_BODY) };
        let end = 2 + self.info.len();
        body[0] = self.address;
        body[1] = self.control;
        body[2..end].copy_from_slice(&self.info);
        let check = fcs(&body[..end]);
        body[end..end + 2].copy_from_slice(&check.to_le_bytes());
        end + 2
    }
}

impl Clone for Frame {
    /// A block copy, where the derived one goes byte by byte.
    fn clone(&self) -> Self {
        let mut frame = Self {
            info: ArrayVec::new(),
            ..*self
        };
        let _ = frame.extend(&self.info);
        frame
    }
}

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.address, self.kind())?;
        for byte in &self.info {
            write!(f, " {byte:02x}")?;
        }
        Ok(())
    }
}
