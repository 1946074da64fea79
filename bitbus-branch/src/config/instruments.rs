//! The `[[instrument]]` tables. Modbus units with one URL share a port, and so a task.

use crate::mcb::{Controller, codec::Scheme};
use crate::modbus::Modbus;
use crate::text::Text;
use crate::{Endpoint, Instrument, Probed, RunningInstrument};
use bitbus::{ConfigError, points::Datum};
use bitbus_config::{Entry, Mistake, Table, nearest};
use std::collections::BTreeSet;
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
/// The units on one port have these in common.
const MODBUS_PORT_KEYS: [&str; 6] = [
    "timeout",
    "pause",
    "echo",
    "most_registers",
    "gap",
    "write_multiple",
];
const MODBUS_UNIT_KEYS: [&str; 3] = ["unit_id", "word_order", "on_connect"];
const MCB_KEYS: [&str; 2] = ["scheme", "interfaces"];
const USUAL_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Protocol {
    Text,
    ModbusRtu,
    ModbusTcp,
    Mcb,
}

pub(super) enum Port {
    Text(Instrument<Text>),
    Modbus(Instrument<Modbus>),
    Mcb(Instrument<Controller>),
}

impl Port {
    pub fn start(self) -> RunningInstrument {
        match self {
            Self::Text(instrument) => instrument.start(),
            Self::Modbus(instrument) => instrument.start(),
            Self::Mcb(instrument) => instrument.start(),
        }
    }

    pub fn check_value(&self, point: &str, value: Datum) -> Result<(), ConfigError> {
        match self {
            Self::Text(instrument) => instrument.check_value(point, value),
            Self::Modbus(instrument) => instrument.check_value(point, value),
            Self::Mcb(instrument) => instrument.check_value(point, value),
        }
    }

    pub fn mark_inputs(&mut self, names: &BTreeSet<String>) -> usize {
        let names = names.iter().cloned().collect();
        match self {
            Self::Text(instrument) => instrument.mark_inputs(&names),
            Self::Modbus(instrument) => instrument.mark_inputs(&names),
            Self::Mcb(instrument) => instrument.mark_inputs(&names),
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

/// What a point must know of its instrument.
#[derive(Clone)]
pub(super) struct Declared {
    pub table: Table,
    pub port: usize,
    pub unit: u8,
    pub timeout: Duration,
    name: String,
    protocol: Protocol,
    pub endpoint: Endpoint,
}

#[derive(Default)]
pub(super) struct Instruments {
    pub ports: Vec<Port>,
    pub declared: Vec<Declared>,
}

impl Instruments {
    pub fn new(tables: &[Table], warnings: &mut Vec<Mistake>) -> Result<Self, Mistake> {
        let mut instruments = Self::default();
        for table in tables {
            instruments.add(table)?;
            let commands = table.find("on_connect").map_or(&[][..], Entry::list).iter();
            let resets =
                commands.filter(|it| it.text().is_ok_and(|it| it.to_uppercase().contains("*RST")));
            let advice = "this is sent again after any timeout, and would then end a running test";
            warnings.extend(resets.map(|entry| entry.mistake(advice)));
        }
        Ok(instruments)
    }

    pub fn find(&self, mention: &Entry) -> Result<Declared, Mistake> {
        let name = mention.typed()?;
        self.declared
            .iter()
            .find(|it| it.name.eq_ignore_ascii_case(&name))
            .cloned()
            .ok_or_else(|| {
                let mend = nearest(&name, self.declared.iter().map(|it| &*it.name))
                    .map_or("add an [[instrument]] table".to_owned(), |it| {
                        format!("did you mean {it:?}?")
                    });
                mention.mistake(format!("no instrument has this name: {mend}"))
            })
    }

    fn add(&mut self, table: &Table) -> Result<(), Mistake> {
        let protocols = [
            ("text", Protocol::Text),
            ("modbus-rtu", Protocol::ModbusRtu),
            ("modbus-tcp", Protocol::ModbusTcp),
            ("mcb", Protocol::Mcb),
            ("scpi", Protocol::Text),
        ];
        let modbus_keys = [&MODBUS_UNIT_KEYS[..], &MODBUS_PORT_KEYS[1..]].concat();
        let protocol = table.get("protocol", |it| it.choice(&protocols))?;
        match protocol {
            Some(Protocol::Text) => table.only("a text instrument", &[&COMMON_KEYS, &TEXT_KEYS])?,
            Some(Protocol::Mcb) => table.only("an MCB", &[&COMMON_KEYS, &MCB_KEYS])?,
            Some(_) => table.only("a Modbus instrument", &[&COMMON_KEYS, &modbus_keys])?,
            None => table.only(
                "an instrument",
                &[&COMMON_KEYS, &TEXT_KEYS, &modbus_keys, &MCB_KEYS],
            )?,
        }
        let protocol = protocol.ok_or_else(|| {
            table.mistake("add the key protocol: text, modbus-rtu, modbus-tcp or mcb")
        })?;
        let (name, url) = (table.needed("name")?, table.needed("url")?);
        let lowest_unit = i64::from(protocol == Protocol::ModbusRtu);
        let mut declared = Declared {
            table: table.clone(),
            port: self.ports.len(),
            unit: table
                .get("unit_id", |it| it.whole(lowest_unit, 255))?
                .unwrap_or(1),
            timeout: table.get("timeout", timeout)?.unwrap_or(USUAL_TIMEOUT),
            name: name.typed()?,
            protocol,
            endpoint: url.parsed()?,
        };
        if !(1..=64).contains(&declared.name.len())
            || bitbus::printable(&declared.name) != declared.name
        {
            return Err(name.mistake("a name needs 1 to 64 bytes, and no control character"));
        } else if self.find(name).is_ok() {
            return Err(name.mistake("another instrument has this name: choose another"));
        } else if protocol == Protocol::ModbusTcp && !declared.endpoint.is_tcp() {
            return Err(url.mistake("a serial port needs the protocol modbus-rtu"));
        }
        let sharers: Vec<_> = self
            .declared
            .iter()
            .filter(|it| it.shares_port_with(&declared))
            .collect();
        match sharers.first() {
            Some(first) => {
                declared.check_sharing(&sharers, url)?;
                (declared.port, declared.timeout) = (first.port, first.timeout);
            }
            None => self.ports.push(declared.open()?),
        }
        if let Port::Modbus(instrument) = &mut self.ports[declared.port] {
            instrument.name_unit(declared.unit, &declared.name);
            for (address, word) in registers_on_connect(table)? {
                instrument
                    .driver_mut()
                    .add_on_connect(declared.unit, address, word);
            }
        }
        self.declared.push(declared);
        Ok(())
    }
}

impl Declared {
    /// The longest that one exchange on its port takes, if it is answered.
    pub fn longest_exchange(&self) -> Result<Duration, Mistake> {
        Ok(self.timeout + self.table.get("pause", pause)?.unwrap_or_default())
    }

    fn is_modbus(&self) -> bool {
        matches!(self.protocol, Protocol::ModbusRtu | Protocol::ModbusTcp)
    }

    fn shares_port_with(&self, other: &Self) -> bool {
        let place = |it: &Self| match it
            .endpoint
            .device()
            .and_then(|device| device.canonicalize().ok())
        {
            Some(device) => device.display().to_string(),
            None => it.endpoint.to_string(),
        };
        // Anything else on TCP has a connection of its own.
        let can_share = !self.endpoint.is_tcp() || self.is_modbus() && other.is_modbus();
        can_share && place(self) == place(other)
    }

    fn check_sharing(&self, sharers: &[&Self], url: &Entry) -> Result<(), Mistake> {
        let (first, name) = (sharers[0], &sharers[0].name);
        if !self.is_modbus() || self.protocol != first.protocol {
            return Err(url.mistake(format!(
                "{name} has this port, and only Modbus units can share one"
            )));
        } else if self.endpoint.serial != first.endpoint.serial {
            return Err(url.mistake(format!(
                "{name} has this port with other options: give both the same"
            )));
        } else if let Some(twin) = sharers.iter().find(|it| it.unit == self.unit) {
            let place = self.table.find("unit_id").unwrap_or(url);
            return Err(place.mistake(format!(
                "{} has this unit_id on this port: give each its own",
                twin.name
            )));
        }
        for (key, entry) in MODBUS_PORT_KEYS
            .into_iter()
            .filter_map(|key| Some((key, self.table.find(key)?)))
        {
            if first.table.get(key, Entry::typed)? != Some(entry.typed()?) {
                return Err(entry.mistake(format!(
                    "this holds for the whole port: give it to {name}, the first on it"
                )));
            }
        }
        Ok(())
    }

    fn open(&self) -> Result<Port, Mistake> {
        let (table, name, endpoint) = (&self.table, &self.name, self.endpoint.clone());
        Ok(match self.protocol {
            Protocol::Text => Port::Text(Instrument::new(
                name,
                text(table, Text::new(endpoint).timeout(self.timeout))?,
            )),
            Protocol::Mcb => Port::Mcb(Instrument::new(name, mcb(table, endpoint)?)),
            protocol => {
                let driver = if protocol == Protocol::ModbusTcp {
                    Modbus::tcp
                } else {
                    Modbus::rtu
                };
                Port::Modbus(Instrument::new(
                    name,
                    modbus(table, driver(endpoint).timeout(self.timeout))?,
                ))
            }
        })
    }
}

fn timeout(entry: &Entry) -> Result<Duration, Mistake> {
    match entry.time()? {
        time if (Duration::from_millis(1)..=Duration::from_secs(60)).contains(&time) => Ok(time),
        _ => Err(entry.mistake("use 1ms to 60s. A number alone is seconds")),
    }
}

fn pause(entry: &Entry) -> Result<Duration, Mistake> {
    if entry.time()?.is_zero() {
        Ok(Duration::ZERO)
    } else {
        timeout(entry)
    }
}

/// Also as manuals write it, or with backslashes that single quotes have left alone.
fn terminator(entry: &Entry) -> Result<String, Mistake> {
    let text = entry.exact_text()?;
    Ok(
        match text
            .to_uppercase()
            .replace(['<', '>', ' ', '+', '/'], "")
            .as_str()
        {
            "CR" => "\r".to_owned(),
            "LF" => "\n".to_owned(),
            "CRLF" => "\r\n".to_owned(),
            _ => text.replace("\\r", "\r").replace("\\n", "\n"),
        },
    )
}

fn text(table: &Table, mut driver: Text) -> Result<Text, Mistake> {
    driver = table.apply(driver, "pause", pause, Text::pause)?;
    for line in table.find("ignore").map_or(&[][..], Entry::list) {
        driver = driver.ignore(&line.typed()?);
    }
    driver = table.apply(driver, "terminator", terminator, |it, text| {
        it.terminator(&text)
    })?;
    driver = table.apply(driver, "answer_terminator", terminator, |it, text| {
        it.answer_terminator(&text)
    })?;
    driver = table.apply(driver, "echo", Entry::flag, Text::echo)?;
    driver = table.apply(driver, "prompt", Entry::text, Text::prompt)?;
    driver = table.apply(driver, "greeting_time", pause, Text::greeting_time)?;
    driver = table.apply(driver, "answer", Entry::text, Text::answer)?;
    driver = table.apply(driver, "sync_query", Entry::text, Text::sync_query)?;
    let no_error = table.get("no_error", Entry::text)?;
    driver = table.apply(driver, "error_query", Entry::text, |it, query| {
        it.error_query(query, no_error)
    })?;
    if let (Some(entry), None) = (table.find("no_error"), table.find("error_query")) {
        return Err(entry.mistake("give error_query too"));
    }
    let commands = table.find("on_connect").map_or(&[][..], Entry::list);
    commands.iter().try_fold(driver, |driver, command| {
        Ok(driver.on_connect(command.text()?))
    })
}

fn modbus(table: &Table, mut driver: Modbus) -> Result<Modbus, Mistake> {
    driver = table.apply(driver, "pause", pause, Modbus::pause)?;
    driver = table.apply(driver, "echo", Entry::flag, Modbus::echo)?;
    driver = table.apply(
        driver,
        "most_registers",
        |it| it.whole(1, 125),
        Modbus::most_registers,
    )?;
    driver = table.apply(driver, "gap", |it| it.whole(0, 2000), Modbus::gap)?;
    table.apply(
        driver,
        "write_multiple",
        Entry::flag,
        Modbus::write_multiple,
    )
}

/// Each address with its word.
fn registers_on_connect(table: &Table) -> Result<Vec<(u16, u16)>, Mistake> {
    let mut registers = Vec::new();
    for entry in table.find("on_connect").map_or(&[][..], Entry::list) {
        let advice = "on Modbus, write on_connect = [{ holding_register = 0x1120, value = 5000 }]";
        let write = entry.table().map_err(|_| entry.mistake(advice))?;
        write.only("a write on connecting", &[&["holding_register", "value"]])?;
        let address = write.needed("holding_register")?.whole(0, 0xffff)?;
        registers.push((address, write.needed("value")?.whole(0, 0xffff)?));
    }
    Ok(registers)
}

fn mcb(table: &Table, endpoint: Endpoint) -> Result<Controller, Mistake> {
    let schemes = [("original", Scheme::Original), ("revised", Scheme::Revised)];
    let scheme = table
        .get("scheme", |it| it.choice(&schemes))?
        .unwrap_or(Scheme::Original);
    let mut builder = table.apply(
        Controller::builder(scheme),
        "timeout",
        timeout,
        |it, time| it.timeout(time),
    )?;
    for interface in table.tables("interfaces")? {
        interface.only("an interface", &[&["id", "start", "length"]])?;
        let start: u16 = interface.needed("start")?.whole(0x100, 0x7fff)?;
        let length: u16 = interface
            .needed("length")?
            .whole(1, 0x8000 - i64::from(start))?;
        builder = builder.interface(
            interface.needed("id")?.whole(0, 127)?,
            start..start + length,
        );
    }
    builder
        .connect(endpoint)
        .map_err(|error| table.mistake(error))
}
