//! The `[[instrument]]` tables. Modbus units with one URL share a port, and so a task.

use super::outline::PortOutline;
use super::port::Port;
use super::{drivers, signature};
use crate::modbus::Modbus;
use crate::text::Text;
use crate::{Endpoint, Instrument};
use bitbus_config::{Entry, Mistake, Table, nearest};
use std::time::Duration;

const COMMON_KEYS: [&str; 7] = [
    "name", "protocol", "url", "model", "prefix", "period", "timeout",
];
const TEXT_KEYS: [&str; 12] = [
    "terminator",
    "answer_terminator",
    "echo",
    "ignore",
    "prompt",
    "on_connect",
    "greeting_time",
    "pause",
    "answer",
    "error_query",
    "no_error",
    "sync_query",
];
const MODBUS_UNIT_KEYS: [&str; 3] = ["unit_id", "word_order", "on_connect"];
/// The units on one port have these in common, and `timeout` too.
const MODBUS_PORT_KEYS: [&str; 5] = ["pause", "echo", "most_registers", "gap", "write_multiple"];
const MCB_KEYS: [&str; 2] = ["scheme", "interfaces"];

const PROTOCOLS: [(&str, Protocol); 5] = [
    ("text", Protocol::Text),
    ("modbus-rtu", Protocol::ModbusRtu),
    ("modbus-tcp", Protocol::ModbusTcp),
    ("mcb", Protocol::Mcb),
    ("scpi", Protocol::Text),
];
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_NAME_LENGTH: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Protocol {
    Text,
    ModbusRtu,
    ModbusTcp,
    Mcb,
}

/// An instrument, as its points must know it.
pub(super) struct DeclaredInstrument {
    /// With what it inherits from its model.
    pub table: Table,
    /// An index into [`Instruments::ports`].
    pub port: usize,
    /// Its `unit_id`, which only Modbus uses.
    pub unit: u8,
    /// That of its port.
    pub timeout: Duration,
    pub endpoint: Endpoint,
    name: String,
    protocol: Protocol,
}

#[derive(Default)]
pub(super) struct Instruments {
    /// In the order of their first instruments. They have no points yet.
    pub ports: Vec<Port>,
    /// In the file's order.
    pub declared: Vec<DeclaredInstrument>,
}

impl Instruments {
    pub fn new(tables: Vec<Table>, warnings: &mut Vec<Mistake>) -> Result<Self, Mistake> {
        let mut instruments = Self::default();
        for table in tables {
            warn_of_resets(&table, warnings);
            instruments.add(table)?;
        }
        Ok(instruments)
    }

    /// One for each port, without its points.
    pub fn outlines(&self) -> Vec<PortOutline> {
        let mut outlines = Vec::new();
        outlines.resize_with(self.ports.len(), PortOutline::default);
        for instrument in &self.declared {
            let outline = &mut outlines[instrument.port];
            outline.endpoint = instrument.endpoint.to_string();
            outline.signatures.insert(signature::of(&instrument.table));
        }
        outlines
    }

    fn add(&mut self, table: Table) -> Result<(), Mistake> {
        let mut new = DeclaredInstrument::read(table, self.ports.len())?;
        if self.declared.iter().any(|other| other.is_called(&new.name)) {
            let name = new.table.needed("name")?;
            return Err(name.mistake("another instrument has this name: choose another"));
        }

        let sharers: Vec<_> = self
            .declared
            .iter()
            .filter(|other| other.shares_port_with(&new))
            .collect();
        if let Some(first) = sharers.first() {
            new.check_sharing(first, &sharers)?;
            new.port = first.port;
            new.timeout = first.timeout;
        } else {
            self.ports.push(new.make_port()?);
        }

        if let Port::Modbus(port) = &mut self.ports[new.port] {
            port.name_unit(new.unit, &new.name);
            drivers::add_modbus_setup(&new.table, new.unit, port.driver_mut())?;
        }
        self.declared.push(new);
        Ok(())
    }
}

fn warn_of_resets(table: &Table, warnings: &mut Vec<Mistake>) {
    for entry in table.list("on_connect") {
        if entry
            .text()
            .is_ok_and(|command| command.to_uppercase().contains("*RST"))
        {
            let advice = "this is sent again after any timeout, and would then end a running test";
            warnings.push(entry.mistake(advice));
        }
    }
}

/// The table's protocol, once its keys are known to suit that.
fn checked_protocol(table: &Table) -> Result<Protocol, Mistake> {
    let modbus_keys = [&MODBUS_UNIT_KEYS[..], &MODBUS_PORT_KEYS].concat();
    let Some(entry) = table.find("protocol") else {
        // It may be there and misspelt, which is the better thing to say.
        table.only(
            "an instrument",
            &[&COMMON_KEYS, &TEXT_KEYS, &modbus_keys, &MCB_KEYS],
        )?;
        return Err(table.mistake("add the key protocol: text, modbus-rtu, modbus-tcp or mcb"));
    };
    let protocol = entry.choice(&PROTOCOLS)?;
    match protocol {
        Protocol::Text => table.only("a text instrument", &[&COMMON_KEYS, &TEXT_KEYS])?,
        Protocol::Mcb => table.only("an MCB", &[&COMMON_KEYS, &MCB_KEYS])?,
        Protocol::ModbusRtu | Protocol::ModbusTcp => {
            table.only("a Modbus instrument", &[&COMMON_KEYS, &modbus_keys])?;
        }
    }
    Ok(protocol)
}

impl DeclaredInstrument {
    fn read(table: Table, port: usize) -> Result<Self, Mistake> {
        let protocol = checked_protocol(&table)?;

        let name_entry = table.needed("name")?;
        let name = name_entry.typed()?;
        if !(1..=MAX_NAME_LENGTH).contains(&name.len()) || bitbus::printable(&name) != name {
            return Err(name_entry.mistake("a name needs 1 to 64 bytes, and no control character"));
        }

        let url = table.needed("url")?;
        let endpoint: Endpoint = url.parsed()?;
        if protocol == Protocol::ModbusTcp && !endpoint.is_tcp() {
            return Err(url.mistake("a serial port needs the protocol modbus-rtu"));
        }

        // On RTU, unit 0 is the broadcast.
        let min_unit = i64::from(protocol == Protocol::ModbusRtu);
        let unit = table.get("unit_id", |entry| entry.whole(min_unit..=255))?;
        let timeout = table.get("timeout", drivers::timeout)?;
        Ok(Self {
            table,
            port,
            unit: unit.unwrap_or(1),
            timeout: timeout.unwrap_or(DEFAULT_TIMEOUT),
            endpoint,
            name,
            protocol,
        })
    }

    /// The one among `all` that a point's key `instrument` names.
    pub fn find<'a>(all: &'a [Self], mention: &Entry) -> Result<&'a Self, Mistake> {
        let name = mention.typed()?;
        if let Some(instrument) = all.iter().find(|instrument| instrument.is_called(&name)) {
            return Ok(instrument);
        }
        let names: Vec<&str> = all
            .iter()
            .map(|instrument| instrument.name.as_str())
            .collect();
        let remedy = match nearest(&name, &names) {
            Some(meant) => format!("did you mean {meant:?}?"),
            None => "add an [[instrument]] table".to_owned(),
        };
        Err(mention.mistake(format!("no instrument has this name: {remedy}")))
    }

    /// The longest that one exchange on its port takes, if it is answered.
    pub fn max_exchange_time(&self) -> Result<Duration, Mistake> {
        let pause = self.table.get("pause", drivers::pause)?;
        Ok(self.timeout + pause.unwrap_or_default())
    }

    fn is_called(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    fn is_modbus(&self) -> bool {
        matches!(self.protocol, Protocol::ModbusRtu | Protocol::ModbusTcp)
    }

    fn shares_port_with(&self, other: &Self) -> bool {
        // Anything else on TCP has a connection of its own.
        let can_share = !self.endpoint.is_tcp() || (self.is_modbus() && other.is_modbus());
        can_share && self.port_identity() == other.port_identity()
    }

    /// A device may have several names, such as a link in `/dev/serial/by-id`.
    fn port_identity(&self) -> String {
        if let Some(device) = self.endpoint.device()
            && let Ok(real_path) = device.canonicalize()
        {
            return real_path.display().to_string();
        }
        self.endpoint.to_string()
    }

    /// `sharers` are the earlier instruments on its port, of which `first` has set the port up.
    fn check_sharing(&self, first: &Self, sharers: &[&Self]) -> Result<(), Mistake> {
        let url = self.table.needed("url")?;
        let first_name = &first.name;
        if !self.is_modbus() || self.protocol != first.protocol {
            return Err(url.mistake(format!(
                "{first_name} has this port, and only Modbus units can share one"
            )));
        }
        if self.endpoint.serial != first.endpoint.serial {
            return Err(url.mistake(format!(
                "{first_name} has this port with other options: give both the same"
            )));
        }
        if let Some(twin) = sharers.iter().find(|other| other.unit == self.unit) {
            let entry = self.table.find("unit_id").unwrap_or(url);
            return Err(entry.mistake(format!(
                "{} has this unit_id on this port: give each its own",
                twin.name
            )));
        }
        for key in ["timeout"].into_iter().chain(MODBUS_PORT_KEYS) {
            if let Some(entry) = self.table.find(key)
                && first.table.get(key, Entry::typed)? != Some(entry.typed()?)
            {
                return Err(entry.mistake(format!(
                    "this holds for the whole port: give it to {first_name}, the first on it"
                )));
            }
        }
        Ok(())
    }

    fn make_port(&self) -> Result<Port, Mistake> {
        let endpoint = self.endpoint.clone();
        let modbus_port = |driver: Modbus| {
            let driver = drivers::modbus(&self.table, driver.timeout(self.timeout))?;
            Ok(Port::Modbus(Instrument::new(&self.name, driver)))
        };
        match self.protocol {
            Protocol::ModbusRtu => modbus_port(Modbus::rtu(endpoint)),
            Protocol::ModbusTcp => modbus_port(Modbus::tcp(endpoint)),
            Protocol::Text => {
                let driver = drivers::text(&self.table, Text::new(endpoint).timeout(self.timeout))?;
                Ok(Port::Text(Instrument::new(&self.name, driver)))
            }
            Protocol::Mcb => {
                let driver = drivers::mcb(&self.table, endpoint)?;
                Ok(Port::Mcb(Instrument::new(&self.name, driver)))
            }
        }
    }
}
