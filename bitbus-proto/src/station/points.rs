//! The arguments and replies of the three functions on points. The driver has the values.

use crate::fields::{Fields, Length, Put};
use crate::points::wire::{BATCH, put_declaration, take_value};
use crate::points::{Declaration, Value};
use crate::result::{self, Denial};

/// A station's list of points, as far as the protocol must know it.
#[derive(Clone, Copy, Debug)]
pub struct PointList {
    /// The master repeats it in each read or write, which shows that it means the same list.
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
    ///
    /// # Errors
    ///
    /// A [`Denial`] with [`BAD_ARGUMENTS`](result::BAD_ARGUMENTS) if `args` lacks the first index.
    pub fn page<'a, P: Put>(
        &self,
        points: impl Iterator<Item = Declaration<'a>>,
        args: &[u8],
        out: P,
        room: usize,
    ) -> Result<P, Denial> {
        let first = Fields(args).u16()?;
        let mut out = out.u32(self.fingerprint).u16(self.count as u16);
        let mut length = Length(size_of::<u32>() + size_of::<u16>());
        for point in points.skip(first.into()).take(BATCH) {
            length = put_declaration(length, point);
            if length.0 > room {
                break;
            }
            out = put_declaration(out, point);
        }
        Ok(out)
    }

    /// The indices that "read points" asks for. All of them exist.
    ///
    /// # Errors
    ///
    /// A [`Denial`] with [`STALE_LIST`](result::STALE_LIST) if the fingerprint is not this list's.
    /// One with [`BAD_ARGUMENTS`](result::BAD_ARGUMENTS) if `args` is malformed, or asks for over 500
    /// points or for one that does not exist.
    pub fn to_read<'a>(
        &self,
        args: &'a [u8],
    ) -> Result<impl Iterator<Item = usize> + Clone + use<'a>, Denial> {
        let (runs, leftover) = self.after_fingerprint(args)?.rest().as_chunks();
        let runs = runs.iter().map(indices_of_run);

        let mut total: usize = 0;
        let mut all_exist = true;
        for run in runs.clone() {
            total = total.saturating_add(run.len());
            all_exist &= run.end <= self.count;
        }
        if !leftover.is_empty() || total > BATCH || !all_exist {
            let reason = "ask for at most 500 points that exist";
            return Err(Denial::new(result::BAD_ARGUMENTS, reason));
        }
        Ok(runs.flatten())
    }

    /// The index, which exists, and the value of "write point".
    ///
    /// # Errors
    ///
    /// As [`target`](Self::target), or [`BAD_ARGUMENTS`](result::BAD_ARGUMENTS) if no value follows.
    pub fn to_write(&self, args: &[u8]) -> Result<(usize, Value), Denial> {
        let (index, mut rest) = self.target(args)?;
        Ok((index, take_value(&mut rest)?))
    }

    /// The index, which exists, that follows the fingerprint, and the arguments after it.
    ///
    /// # Errors
    ///
    /// A [`Denial`] with [`STALE_LIST`](result::STALE_LIST) if the fingerprint is not this list's,
    /// [`NO_SUCH_POINT`](result::NO_SUCH_POINT) if the index is past its end, or
    /// [`BAD_ARGUMENTS`](result::BAD_ARGUMENTS) if `args` is too short.
    pub fn target<'a>(&self, args: &'a [u8]) -> Result<(usize, Fields<'a>), Denial> {
        let mut args = self.after_fingerprint(args)?;
        let index = usize::from(args.u16()?);
        if index >= self.count {
            return Err(Denial::new(result::NO_SUCH_POINT, "there is no such point"));
        }
        Ok((index, args))
    }

    fn after_fingerprint<'a>(&self, args: &'a [u8]) -> Result<Fields<'a>, Denial> {
        let mut args = Fields(args);
        if args.u32()? != self.fingerprint {
            let reason = "the station's points have changed: list them again";
            return Err(Denial::new(result::STALE_LIST, reason));
        }
        Ok(args)
    }
}

/// A run is a first index and a count, of 16 bits each.
fn indices_of_run(run: &[u8; 4]) -> core::ops::Range<usize> {
    let first = usize::from(u16::from_le_bytes([run[0], run[1]]));
    let count = usize::from(u16::from_le_bytes([run[2], run[3]]));
    first..first + count
}
