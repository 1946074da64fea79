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

/// A kind of signalling, and how to receive it.
#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// See [`Synchronous`] for the fields.
    Synchronous {
        gain: f64,
        needs_sync: bool,
    },
    Uart {
        idles_high: bool,
    },
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Uart { .. } => "UART bytes",
            Self::Synchronous { .. } => "bit-synchronous",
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
    /// Up to two edges that a later one may yet show to be a glitch.
    undecided: Vec<Edge>,
    /// The last edge that was accepted.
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
            undecided: Vec::new(),
            last: None,
            frames: Vec::new(),
        }
    }

    pub fn push(&mut self, edge: Edge) {
        if self.last.is_none() {
            self.last = Some(edge);
            return;
        }
        let [first, second] = self.undecided[..] else {
            self.undecided.push(edge);
            return;
        };

        self.undecided.clear();
        if !self.is_glitch(first, second) {
            self.accept(first);
            self.undecided.extend([second, edge]);
        } else if self.is_glitch(second, edge) {
            // A glitch beside an edge: one edge that keeps the time spent at each level.
            let time = first.time - second.time + edge.time;
            self.undecided.push(Edge { time, ..first });
        } else {
            self.undecided.push(edge);
        }
    }

    fn is_glitch(&self, from: Edge, to: Edge) -> bool {
        (-self.bit_time..GLITCH * self.bit_time).contains(&(to.time - from.time))
    }

    /// Pushes the last real edges through, with three made-up ones far apart.
    pub fn finish(&mut self) {
        let Some(last) = self.undecided.last().copied().or(self.last) else {
            return;
        };
        let mut high = last.high;
        for step in 1..=3 {
            high = !high;
            let time = last.time + f64::from(step) * TAIL * self.bit_time;
            self.push(Edge { time, high });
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
