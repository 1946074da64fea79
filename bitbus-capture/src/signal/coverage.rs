//! Counts the edges that no frame accounts for, so that frames are not lost without a word.

use crate::event::CapturedFrame;
use std::collections::VecDeque;

/// More than the longest frame has.
const MAX_WAITING: usize = 8192;
/// Fewer stray edges would not make up a frame.
const MIN_STRAYS: u64 = 30;
/// Bit times around a frame that count as its own.
const MARGIN: f64 = 4.0;

pub struct Coverage {
    margin: f64,
    /// The times of the edges that a frame may yet account for.
    waiting: VecDeque<f64>,
    edges: u64,
    /// Edges that none can any more.
    strays: u64,
}

impl Coverage {
    pub fn new(bit_time: f64) -> Self {
        Self {
            margin: MARGIN * bit_time,
            waiting: VecDeque::new(),
            edges: 0,
            strays: 0,
        }
    }

    pub fn edge(&mut self, time: f64) {
        self.edges += 1;
        if self
            .waiting
            .back()
            .is_some_and(|last| time < *last - self.margin)
        {
            // Two captures were joined here.
            self.waiting.clear();
        }
        if self.waiting.len() == MAX_WAITING {
            self.waiting.pop_front();
            self.strays += 1;
        }
        self.waiting.push_back(time);
    }

    pub fn frame(&mut self, captured: &CapturedFrame) {
        let end = captured.end() + self.margin;
        while let Some(&time) = self.waiting.front()
            && time <= end
        {
            self.waiting.pop_front();
            if time < captured.time - self.margin {
                self.strays += 1;
            }
        }
    }

    /// A remark, if over a tenth of the edges are strays.
    pub fn remark(&self) -> Option<String> {
        let strays = self.strays + self.waiting.len() as u64;
        if strays < MIN_STRAYS || strays * 10 <= self.edges {
            return None;
        }
        Some(format!(
            "{strays} of {} edges belong to no frame. That is idle noise, or else frames are missing: \
             check for a second bit rate, a weak station, or times with too few digits",
            self.edges
        ))
    }
}
