//! Numbers and texts as they travel.

use crate::text::cut_to;

/// Bytes that do not have the layout expected of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the bytes do not have the expected layout")]
pub struct Malformed;

/// Reads fields, low byte first, from the front of some bytes. A read fails as [`Malformed`] if too
/// few are left.
#[derive(Clone, Copy, Debug)]
pub struct Fields<'a>(pub &'a [u8]);

#[allow(missing_docs, reason = "each reads what it is named after")]
#[allow(
    clippy::missing_errors_doc,
    reason = "all fail alike, as the type says"
)]
impl<'a> Fields<'a> {
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (field, rest) = self.0.split_first_chunk().ok_or(Malformed)?;
        self.0 = rest;
        Ok(*field)
    }

    pub fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        let (field, rest) = self.0.split_at_checked(count).ok_or(Malformed)?;
        self.0 = rest;
        Ok(field)
    }

    /// A length byte and that much UTF-8. Other bytes are [`Malformed`] too.
    pub fn text(&mut self) -> Result<&'a str, Malformed> {
        str::from_utf8(self.counted()?).map_err(|_| Malformed)
    }

    /// A length byte and that many bytes.
    pub fn counted(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u8()?;
        self.bytes(length.into())
    }

    pub fn rest(&mut self) -> &'a [u8] {
        core::mem::take(&mut self.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Appends what [`Fields`] reads.
#[allow(missing_docs, reason = "each writes what it is named after")]
pub trait Put: Sized {
    fn bytes(self, bytes: &[u8]) -> Self;

    fn u8(self, value: u8) -> Self {
        self.bytes(&[value])
    }

    fn u16(self, value: u16) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    fn u32(self, value: u32) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    fn u64(self, value: u64) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    /// Up to 255 bytes of `text`.
    fn text(self, text: &str) -> Self {
        let text = cut_to(text, 255).as_bytes();
        self.u8(text.len() as u8).bytes(text)
    }
}

/// Counts the bytes that fields would take.
#[derive(Clone, Copy, Debug, Default)]
pub struct Length(pub usize);

impl Put for Length {
    fn bytes(self, bytes: &[u8]) -> Self {
        Self(self.0 + bytes.len())
    }
}

#[cfg(feature = "alloc")]
impl Put for alloc::vec::Vec<u8> {
    fn bytes(mut self, bytes: &[u8]) -> Self {
        self.extend_from_slice(bytes);
        self
    }
}
