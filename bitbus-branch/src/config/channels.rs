//! The keys of a `[[point]]` table that say where its value is in the instrument.

use super::instruments::Declared;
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
pub(super) const REGISTER_KEYS: [&str; 5] = ["format", "bit", "scale", "offset", "invalid"];
pub(super) const MODBUS_KEYS: [&str; 5] = [
    "holding_register",
    "input_register",
    "coil",
    "discrete_input",
    "word_order",
];
pub(super) const MCB_KEYS: [&str; 1] = ["register"];

fn scaling(table: &Table) -> Result<(f64, f64), Mistake> {
    Ok((
        table.get("scale", Entry::number)?.unwrap_or(1.0),
        table.get("offset", Entry::number)?.unwrap_or(0.0),
    ))
}

fn invalid_marks(table: &Table) -> Result<Vec<f64>, Mistake> {
    let mark = |entry: &Entry| {
        let text = entry.typed()?.to_lowercase();
        // TOML's own hex stops short of 64 bits, so that may come in quotes.
        let number = match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16)
                .ok()
                .map(|whole| whole as f64),
            None => text.parse().ok(),
        };
        number.ok_or_else(|| entry.mistake("write a number or a list, as in [0x8000, 888888]"))
    };
    table
        .find("invalid")
        .map_or(&[][..], Entry::list)
        .iter()
        .map(mark)
        .collect()
}

pub(super) fn text(table: &Table, is_read_only: bool) -> Result<Channel, Mistake> {
    let (scale, offset) = scaling(table)?;
    let mut channel = table.apply(
        Channel::new().scale(scale, offset),
        "read",
        Entry::text,
        Channel::read,
    )?;
    if !is_read_only {
        channel = table.apply(channel, "write", Entry::text, Channel::write)?;
    }
    channel = table.apply(channel, "answer", Entry::text, Channel::answer)?;
    channel = table.apply(channel, "field", |it| it.whole(1, 65_536), Channel::field)?;
    channel = table.apply(channel, "separator", Entry::exact_text, Channel::separator)?;
    channel = table.apply(channel, "pattern", Entry::exact_text, Channel::pattern)?;
    channel = table.apply(channel, "base", |it| it.whole(2, 16), Channel::base)?;
    channel = invalid_marks(table)?
        .into_iter()
        .fold(channel, Channel::invalid);
    let words = |entry: &Entry| {
        entry
            .list()
            .iter()
            .map(Entry::typed)
            .collect::<Result<Vec<_>, _>>()
    };
    table.apply(channel, "words", words, |it, words| {
        it.words(words.iter().map(String::as_str))
    })
}

pub(super) fn modbus(
    table: &Table,
    instrument: &Declared,
    is_read_only: bool,
) -> Result<Register, Mistake> {
    let makers = [
        Register::holding,
        Register::input,
        Register::coil,
        Register::discrete_input,
    ];
    let mut places = MODBUS_KEYS
        .into_iter()
        .zip(makers)
        .filter_map(|(key, make)| Some((table.find(key)?, make)));
    let register = match (places.next(), places.next()) {
        (Some((entry, make)), None) => make(entry.whole(0, 0xffff)?).unit(instrument.unit),
        (_, Some((second, _))) => {
            return Err(second.mistake("a point has one place: leave this out"));
        }
        (None, _) => {
            return Err(
                table.mistake("add holding_register, input_register, coil or discrete_input")
            );
        }
    };
    let orders = [
        ("high_first", false),
        ("low_first", true),
        ("big", false),
        ("little", true),
    ];
    let order = table
        .find("word_order")
        .or(instrument.table.find("word_order"));
    let register = register.low_word_first(order.map_or(Ok(false), |it| it.choice(&orders))?);
    with_format(table, register, is_read_only)
}

pub(super) fn mcb(table: &Table, is_read_only: bool) -> Result<crate::mcb::Register, Mistake> {
    let register = crate::mcb::Register::at(table.needed("register")?.whole(0, 0x7fff)?);
    with_format(table, register.0, is_read_only).map(crate::mcb::Register)
}

fn with_format(
    table: &Table,
    mut register: Register,
    is_read_only: bool,
) -> Result<Register, Mistake> {
    let (scale, offset) = scaling(table)?;
    register = table.apply(
        register.scale(scale, offset),
        "format",
        Entry::parsed,
        Register::format,
    )?;
    register = table.apply(register, "bit", |it| it.whole(0, 63), Register::bit)?;
    register = invalid_marks(table)?
        .into_iter()
        .fold(register, Register::invalid);
    Ok(if is_read_only {
        register.read_only()
    } else {
        register
    })
}
