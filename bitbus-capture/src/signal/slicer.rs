//! Removes glitches, and hands the runs between the remaining edges to a receiver.

use super::edges::Edge;
use super::synchronous::Synchronous;
use super::uart::Uart;
use crate::event::CapturedFrame;
use std::fmt;

/// A run shorter than this many bit times is a glitch.
const GLITCH: f64 = 0.3;
/// Bit times of idle line that are imagined after the last edge.
const TAIL: f64 = 20.0;

#[derive(Clone, Copy, Debug)]
pub enum Mode {
    Synchronous { gain: f64, needs_sync: bool },
    Uart { idles_high: bool },
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if matches!(self, Self::Uart { .. }) {
            "UART bytes"
        } else {
            "bit-synchronous"
        })
    }
}

enum Receiver {
    Synchronous(Synchronous),
    Uart(Uart),
}

pub struct Slicer {
    bit_time: f64,
    receiver: Receiver,
    /// Edges that a later one may yet show to be a glitch.
    doubtful: Vec<Edge>,
    last: Option<Edge>,
    /// In the capture's own unit of time.
    pub frames: Vec<CapturedFrame>,
}

impl Slicer {
    pub fn new(bit_time: f64, mode: Mode) -> Self {
        let receiver = match mode {
            Mode::Synchronous { gain, needs_sync } => {
                Receiver::Synchronous(Synchronous::new(bit_time, gain, needs_sync))
            }
            Mode::Uart { idles_high } => Receiver::Uart(Uart::new(bit_time, idles_high)),
        };
        Self {
            bit_time,
            receiver,
            doubtful: Vec::new(),
            last: None,
            frames: Vec::new(),
        }
    }

    pub fn push(&mut self, edge: Edge) {
        let Some(_) = self.last else {
            return self.last = Some(edge);
        };
        let is_short = |from: &Edge, to: &Edge| {
            (-self.bit_time..GLITCH * self.bit_time).contains(&(to.time - from.time))
        };
        match self.doubtful[..] {
            [first, second] if !is_short(&first, &second) => {
                self.doubtful = vec![second, edge];
                self.accept(first);
            }
            // A glitch beside an edge: one edge that keeps the time spent at each level.
            [first, second] if is_short(&second, &edge) => {
                self.doubtful = vec![Edge {
                    time: first.time - second.time + edge.time,
                    ..first
                }]
            }
            [_, _] => self.doubtful = vec![edge],
            _ => self.doubtful.push(edge),
        }
    }

    pub fn finish(&mut self) {
        if let Some(last) = self.doubtful.last().or(self.last.as_ref()).copied() {
            for step in 1..=3 {
                self.push(Edge {
                    time: last.time + f64::from(step) * TAIL * self.bit_time,
                    high: last.high == (step % 2 == 0),
                });
            }
        }
    }

    fn accept(&mut self, edge: Edge) {
        let Some(from) = self.last.replace(edge) else {
            return;
        };
        match &mut self.receiver {
            Receiver::Synchronous(receiver) => receiver.run(from, edge.time, &mut self.frames),
            Receiver::Uart(receiver) => receiver.run(from, edge.time, &mut self.frames),
        }
    }
}
