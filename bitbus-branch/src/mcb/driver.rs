//! The controller as the driver of an [`Instrument`](crate::Instrument).

use super::codec::{ADDRESS_COUNT, FIRST_DEVICE_ADDRESS};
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
        if address < FIRST_DEVICE_ADDRESS {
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

fn write_fault(error: Error) -> Fault {
    match error {
        _ if error.may_have_run() => Fault::Unknown(error.to_string()),
        Error::Nak | Error::Dc2 => Fault::Refused(error.to_string()),
        _ => Fault::NeverSent(error.to_string()),
    }
}

#[async_trait]
impl Driver for Controller {
    type Channel = Register;

    fn check(&self, point: &Wired<Register>) -> Result<Access, String> {
        let Register(register) = point.channel;
        if register.address >= ADDRESS_COUNT {
            return Err(Error::BadAddress(register.address).to_string());
        }
        if register.span().len() > 1 {
            return Err("its registers have 16 bits: use u16 or i16".to_owned());
        }
        register.check(&point.info)
    }

    fn check_value(&self, point: &Wired<Register>, value: &Datum) -> Result<(), String> {
        let Register(register) = point.channel;
        register.encode(value, &[])?;
        Ok(())
    }

    async fn read(&mut self, points: &[&Wired<Register>]) -> Result<Vec<Sample>, Fault> {
        let Some(Register(first)) = points.first().map(|point| point.channel) else {
            return Ok(Vec::new());
        };
        let word = Controller::read(self, first.address)
            .await
            .map_err(read_fault)?;

        let mut samples = Vec::new();
        for Wired {
            info,
            channel: Register(register),
        } in points
        {
            samples.push(register.decode(&[word], info));
        }
        Ok(samples)
    }

    async fn write(
        &mut self,
        point: &Wired<Register>,
        value: &Datum,
        _is_urgent: bool,
    ) -> Result<(), Fault> {
        let Register(register) = point.channel;
        let mut present = Vec::new();
        if register.bit.is_some() {
            let word = self.read_to_modify(register.address).await;
            present.push(word.map_err(|error| Fault::NeverSent(error.to_string()))?);
        }
        let words = register.encode(value, &present).map_err(Fault::Refused)?;
        let masks = register.masks();
        self.write_masked(register.address, words[0], masks[0])
            .await
            .map_err(write_fault)
    }

    /// One read serves the points that are bits of one register.
    fn groups(&self, points: &[&Wired<Register>]) -> Vec<Vec<usize>> {
        let registers: Vec<_> = points.iter().map(|point| point.channel.0).collect();
        modbus::Register::in_address_order(&registers)
            .chunk_by(|&one, &next| registers[one].address == registers[next].address)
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
