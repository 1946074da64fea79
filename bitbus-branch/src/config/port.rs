//! A serial port or a TCP connection with its instruments, whatever their protocol.

use crate::instrument::RecentWrites;
use crate::mcb::Controller;
use crate::modbus::Modbus;
use crate::text::Text;
use crate::{Instrument, Probed, RunningInstrument};
use bitbus::ConfigError;
use bitbus::points::Datum;
use std::collections::HashSet;

/// One task serves each. Only a Modbus port can have several of the file's instruments.
pub(super) enum Port {
    Text(Instrument<Text>),
    Modbus(Instrument<Modbus>),
    Mcb(Instrument<Controller>),
}

impl Port {
    /// `inherited` is what its predecessor wrote just before a reload.
    pub fn start(self, inherited: RecentWrites) -> RunningInstrument {
        match self {
            Self::Text(instrument) => instrument.start(),
            Self::Modbus(instrument) => instrument.succeed(inherited, Modbus::swap_recent_writes),
            Self::Mcb(instrument) => instrument.succeed(inherited, Controller::swap_recent_writes),
        }
    }

    pub fn check_value(&self, point: &str, value: Datum) -> Result<(), ConfigError> {
        match self {
            Self::Text(instrument) => instrument.check_value(point, value),
            Self::Modbus(instrument) => instrument.check_value(point, value),
            Self::Mcb(instrument) => instrument.check_value(point, value),
        }
    }

    pub fn mark_inputs(&mut self, names: &HashSet<String>) -> usize {
        match self {
            Self::Text(instrument) => instrument.mark_inputs(names),
            Self::Modbus(instrument) => instrument.mark_inputs(names),
            Self::Mcb(instrument) => instrument.mark_inputs(names),
        }
    }

    pub async fn probe(self, show: &mut (dyn FnMut(Probed) + Send)) {
        match self {
            Self::Text(instrument) => instrument.probe(show).await,
            Self::Modbus(instrument) => instrument.probe(show).await,
            Self::Mcb(instrument) => instrument.probe(show).await,
        }
    }
}
