//! The arguments and replies of the three functions on points. The driver has the values.

use crate::fields::{Fields, Length, Put};
use crate::points::wire::{BATCH, put_declaration, take_value};
use crate::points::{Declaration, Value};
use crate::result::{self, Denial};

/// A station's list of points, as far as the protocol must know it.
#[derive(Clone, Copy, Debug)]
pub struct PointList {
    fingerprint: u32,
    count: usize,
}

impl PointList {
    /// The list of these checked declarations.
    pub fn new<'a>(points: impl ExactSizeIterator<Item = Declaration<'a>>) -> Self {
        Self {
            count: points.len(),
            fingerprint: crate::points::wire::fingerprint(points),
        }
    }

    /// A list of `count` points that is known by another fingerprint, such as a description's.
    pub fn known_as(fingerprint: u32, count: usize) -> Self {
        Self { fingerprint, count }
    }

    /// Answers "list points" with as many of `points` as fit in `room` bytes.
    pub fn page<'a, P: Put>(
        &self,
        points: impl Iterator<Item = Declaration<'a>>,
        args: &[u8],
        out: P,
        room: usize,
    ) -> Result<P, Denial> {
        let first = Fields(args).u16()?;
        let mut length = Length(0).u32(0).u16(0);
        let page = points.skip(first.into()).take(BATCH).take_while(|point| {
            length = put_declaration(length, *point);
            length.0 <= room
        });
        Ok(page.fold(
            out.u32(self.fingerprint).u16(self.count as u16),
            put_declaration,
        ))
    }

    /// The indices that "read points" asks for. All of them exist.
    pub fn to_read<'a>(
        &self,
        args: &'a [u8],
    ) -> Result<impl Iterator<Item = usize> + Clone + use<'a>, Denial> {
        let (runs, rest) = self.after_fingerprint(args)?.0.as_chunks::<4>();
        let runs = runs.iter().map(|&[a, b, c, d]| {
            let first = usize::from(u16::from_le_bytes([a, b]));
            first..first + usize::from(u16::from_le_bytes([c, d]))
        });
        let total = runs
            .clone()
            .fold(0, |total: usize, run| total.saturating_add(run.len()));
        if !rest.is_empty() || total > BATCH || runs.clone().any(|run| run.end > self.count) {
            return Err(Denial::new(
                result::BAD_ARGUMENTS,
                "ask for at most 500 points that exist",
            ));
        }
        Ok(runs.flatten())
    }

    /// The index, which exists, and the value of "write point".
    pub fn to_write(&self, args: &[u8]) -> Result<(usize, Value), Denial> {
        let (index, mut rest) = self.target(args)?;
        Ok((index, take_value(&mut rest)?))
    }

    /// The index, which exists, that follows the fingerprint, and the arguments after it.
    pub fn target<'a>(&self, args: &'a [u8]) -> Result<(usize, Fields<'a>), Denial> {
        let mut args = self.after_fingerprint(args)?;
        match usize::from(args.u16()?) {
            index if index < self.count => Ok((index, args)),
            _ => Err(Denial::new(result::NO_SUCH_POINT, "there is no such point")),
        }
    }

    fn after_fingerprint<'a>(&self, args: &'a [u8]) -> Result<Fields<'a>, Denial> {
        let mut args = Fields(args);
        let reason = "the station's points have changed: list them again";
        (args.u32()? == self.fingerprint)
            .then_some(args)
            .ok_or(Denial::new(result::STALE_LIST, reason))
    }
}
