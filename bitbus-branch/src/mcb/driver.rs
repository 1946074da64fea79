//! The controller as the driver of an [`Instrument`](crate::Instrument).

use super::controller::RESERVED;
use super::{Controller, Error};
use crate::instrument::{Access, Driver, Fault, Sample, Tap, Wired};
use crate::modbus::{self, Format};
use async_trait::async_trait;
use bitbus::points::Datum;

/// One of the bus's 16-bit registers.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Register(pub(crate) modbus::Register);

impl Register {
    /// The register at this 15-bit address. It can be written unless it is below 256.
    pub fn at(address: u16) -> Self {
        let register = Self(modbus::Register::holding(address));
        if address < RESERVED {
            register.read_only()
        } else {
            register
        }
    }

    /// Takes it as two's complement.
    pub fn signed(self) -> Self {
        Self(self.0.format(Format::I16))
    }

    /// Takes one bit, from 0 for the lowest. A write reads the others first.
    pub fn bit(self, bit: u8) -> Self {
        Self(self.0.bit(bit))
    }

    /// The point's value is the number times `scale`, plus `offset`.
    pub fn scale(self, scale: f64, offset: f64) -> Self {
        Self(self.0.scale(scale, offset))
    }

    /// See [`modbus::Register::invalid`].
    pub fn invalid(self, number: f64) -> Self {
        Self(self.0.invalid(number))
    }

    /// Keeps the point from being written.
    pub fn read_only(self) -> Self {
        Self(self.0.read_only())
    }
}

fn read_fault(error: Error) -> Fault {
    match error {
        Error::Unplugged(_) => Fault::NeverSent(error.to_string()),
        Error::Interface(_, cause) if matches!(*cause, Error::Unplugged(_)) => read_fault(*cause),
        error => Fault::Unknown(error.to_string()),
    }
}

#[async_trait]
impl Driver for Controller {
    type Channel = Register;

    fn check(&self, Wired { info, channel }: &Wired<Register>) -> Result<Access, String> {
        match channel.0.span() {
            span if span.start >= 0x8000 => Err(Error::BadAddress(channel.0.address).to_string()),
            span if span.len() > 1 => Err("its registers have 16 bits: use u16 or i16".to_owned()),
            _ => channel.0.check(info),
        }
    }

    fn check_value(&self, point: &Wired<Register>, value: &Datum) -> Result<(), String> {
        point.channel.0.encode(value, &[]).map(drop)
    }

    async fn read(&mut self, points: &[&Wired<Register>]) -> Result<Vec<Sample>, Fault> {
        let Some(first) = points.first() else {
            return Ok(Vec::new());
        };
        let word = Controller::read(self, first.channel.0.address)
            .await
            .map_err(read_fault)?;
        Ok(points
            .iter()
            .map(|point| point.channel.0.decode(&[word], &point.info))
            .collect())
    }

    async fn write(
        &mut self,
        point: &Wired<Register>,
        value: &Datum,
        _: bool,
    ) -> Result<(), Fault> {
        let (register, mut present) = (point.channel.0, Vec::new());
        if register.bit.is_some() {
            let word = self.read_to_modify(register.address).await;
            present.push(word.map_err(|error| Fault::NeverSent(error.to_string()))?);
        }
        let words = register.encode(value, &present).map_err(Fault::Refused)?;
        let written = self
            .write_masked(register.address, words[0], register.masks()[0])
            .await;
        written.map_err(|error| match error {
            _ if error.may_have_run() => Fault::Unknown(error.to_string()),
            Error::Nak | Error::Dc2 => Fault::Refused(error.to_string()),
            _ => Fault::NeverSent(error.to_string()),
        })
    }

    fn groups(&self, points: &[&Wired<Register>]) -> Vec<Vec<usize>> {
        let address = |place: &usize| points[*place].channel.0.address;
        let mut places: Vec<usize> = (0..points.len()).collect();
        places.sort_by_key(address);
        places
            .chunk_by(|one, next| address(one) == address(next))
            .map(<[usize]>::to_vec)
            .collect()
    }

    async fn finish(&mut self) {
        self.settle().await;
    }

    fn tap(&mut self, tap: Tap) {
        self.set_tap(tap);
    }
}
