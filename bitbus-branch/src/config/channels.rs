//! The keys of a `[[point]]` table that say where its value is in the instrument.

use super::instruments::DeclaredInstrument;
use crate::instrument::Scaling;
use crate::mcb;
use crate::modbus::Register;
use crate::text::Channel;
use bitbus_config::{Entry, Mistake, Table};

pub(super) const TEXT_KEYS: [&str; 11] = [
    "read",
    "write",
    "answer",
    "field",
    "separator",
    "pattern",
    "words",
    "base",
    "scale",
    "offset",
    "invalid",
];
/// Modbus and the MCB have these in common.
pub(super) const REGISTER_KEYS: [&str; 5] = ["format", "bit", "scale", "offset", "invalid"];
pub(super) const MODBUS_KEYS: [&str; 5] = [
    "holding_register",
    "input_register",
    "coil",
    "discrete_input",
    "word_order",
];
pub(super) const MCB_KEYS: [&str; 1] = ["register"];

/// Makes the register at an address of one of Modbus's four tables.
type RegisterAt = fn(u16) -> Register;

const MODBUS_TABLES: [(&str, RegisterAt); 4] = [
    ("holding_register", Register::holding),
    ("input_register", Register::input),
    ("coil", Register::coil),
    ("discrete_input", Register::discrete_input),
];
/// Each with whether the low word comes first.
const WORD_ORDERS: [(&str, bool); 4] = [
    ("high_first", false),
    ("low_first", true),
    ("big", false),
    ("little", true),
];

pub(super) fn text(table: &Table) -> Result<Channel, Mistake> {
    let Scaling { scale, offset } = scaling(table)?;
    let mut channel = Channel::new().scale(scale, offset);
    if let Some(entry) = table.find("read") {
        channel = channel.read(entry.text()?);
    }
    // With `writable = false`, a bench ignores the command that a model has for the point.
    if !is_read_only(table)?
        && let Some(entry) = table.find("write")
    {
        channel = channel.write(entry.text()?);
    }
    if let Some(entry) = table.find("answer") {
        channel = channel.answer(entry.text()?);
    }
    if let Some(entry) = table.find("field") {
        channel = channel.field(entry.whole(1..=65_536)?);
    }
    if let Some(entry) = table.find("separator") {
        channel = channel.separator(entry.exact_text()?);
    }
    if let Some(entry) = table.find("pattern") {
        channel = channel.pattern(entry.exact_text()?);
    }
    if let Some(entry) = table.find("base") {
        channel = channel.base(entry.whole(2..=16)?);
    }
    for entry in table.list("invalid") {
        channel = channel.invalid(invalid_mark(entry)?);
    }

    let mut words = Vec::new();
    for entry in table.list("words") {
        words.push(entry.typed()?);
    }
    Ok(channel.words(words.iter().map(String::as_str)))
}

pub(super) fn modbus(table: &Table, instrument: &DeclaredInstrument) -> Result<Register, Mistake> {
    let mut register = modbus_address(table)?.unit(instrument.unit);
    if let Some(entry) = table
        .find("word_order")
        .or(instrument.table.find("word_order"))
    {
        register = register.low_word_first(entry.choice(&WORD_ORDERS)?);
    }
    with_register_keys(table, register)
}

fn modbus_address(table: &Table) -> Result<Register, Mistake> {
    let mut register = None;
    for (key, register_at) in MODBUS_TABLES {
        let Some(entry) = table.find(key) else {
            continue;
        };
        if register.is_some() {
            return Err(entry.mistake("a point has one place: leave this out"));
        }
        register = Some(register_at(entry.whole(0..=0xffff)?));
    }
    register.ok_or_else(|| {
        table.mistake("add holding_register, input_register, coil or discrete_input")
    })
}

pub(super) fn mcb(table: &Table) -> Result<mcb::Register, Mistake> {
    let address = table.needed("register")?.whole(0..=0x7fff)?;
    let mcb::Register(register) = mcb::Register::at(address);
    Ok(mcb::Register(with_register_keys(table, register)?))
}

fn with_register_keys(table: &Table, mut register: Register) -> Result<Register, Mistake> {
    let Scaling { scale, offset } = scaling(table)?;
    register = register.scale(scale, offset);
    if let Some(entry) = table.find("format") {
        register = register.format(entry.parsed()?);
    }
    if let Some(entry) = table.find("bit") {
        register = register.bit(entry.whole(0..=63)?);
    }
    for entry in table.list("invalid") {
        register = register.invalid(invalid_mark(entry)?);
    }
    if is_read_only(table)? {
        register = register.read_only();
    }
    Ok(register)
}

/// Whether the file says `writable = false`. Without that, a point is writable if it can be.
pub(super) fn is_read_only(table: &Table) -> Result<bool, Mistake> {
    Ok(table.get("writable", Entry::flag)? == Some(false))
}

fn scaling(table: &Table) -> Result<Scaling, Mistake> {
    Ok(Scaling {
        scale: table.get("scale", Entry::number)?.unwrap_or(1.0),
        offset: table.get("offset", Entry::number)?.unwrap_or(0.0),
    })
}

fn invalid_mark(entry: &Entry) -> Result<f64, Mistake> {
    let text = entry.typed()?.to_lowercase();
    // TOML's own hex stops short of 64 bits, so that may come in quotes.
    let number = match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16)
            .ok()
            .map(|whole| whole as f64),
        None => text.parse().ok(),
    };
    number.ok_or_else(|| entry.mistake("write a number or a list, as in [0x8000, 888888]"))
}
