//! The keys of an `[[instrument]]` table that set up its driver.

use crate::Endpoint;
use crate::mcb::Controller;
use crate::mcb::codec::Scheme;
use crate::modbus::Modbus;
use crate::text::Text;
use bitbus_config::{Entry, Mistake, Table};
use std::ops::RangeInclusive;
use std::time::Duration;

const TIMEOUTS: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(60);
const SCHEMES: [(&str, Scheme); 2] = [("original", Scheme::Original), ("revised", Scheme::Revised)];

pub(super) fn timeout(entry: &Entry) -> Result<Duration, Mistake> {
    let time = entry.time()?;
    if !TIMEOUTS.contains(&time) {
        return Err(entry.mistake("use 1ms to 60s. A number alone is seconds"));
    }
    Ok(time)
}

/// Like a timeout, but it may be 0.
pub(super) fn pause(entry: &Entry) -> Result<Duration, Mistake> {
    if entry.time()?.is_zero() {
        return Ok(Duration::ZERO);
    }
    timeout(entry)
}

pub(super) fn text(table: &Table, mut driver: Text) -> Result<Text, Mistake> {
    // An empty terminator raises the pause, so that is set first.
    if let Some(entry) = table.find("pause") {
        driver = driver.pause(pause(entry)?);
    }
    for line in table.list("ignore") {
        driver = driver.ignore(&line.typed()?);
    }
    if let Some(entry) = table.find("terminator") {
        driver = driver.terminator(&terminator(entry)?);
    }
    if let Some(entry) = table.find("answer_terminator") {
        driver = driver.answer_terminator(&terminator(entry)?);
    }
    driver = driver.echo(table.is_on("echo")?);
    if let Some(entry) = table.find("prompt") {
        driver = driver.prompt(entry.text()?);
    }
    if let Some(entry) = table.find("greeting_time") {
        driver = driver.greeting_time(pause(entry)?);
    }
    if let Some(entry) = table.find("answer") {
        driver = driver.answer(entry.text()?);
    }
    if let Some(entry) = table.find("sync_query") {
        driver = driver.sync_query(entry.text()?);
    }
    if let Some(entry) = table.find("error_query") {
        driver = driver.error_query(entry.text()?, table.get("no_error", Entry::text)?);
    } else if let Some(entry) = table.find("no_error") {
        return Err(entry.mistake("give error_query too"));
    }
    for command in table.list("on_connect") {
        driver = driver.on_connect(command.text()?);
    }
    Ok(driver)
}

/// Also as manuals write it, `<CR><LF>`, or with backslashes that single quotes have left alone.
fn terminator(entry: &Entry) -> Result<String, Mistake> {
    let text = entry.exact_text()?;
    let letters = text.to_uppercase().replace(['<', '>', ' ', '+', '/'], "");
    let terminator = match letters.as_str() {
        "CR" => "\r".to_owned(),
        "LF" => "\n".to_owned(),
        "CRLF" => "\r\n".to_owned(),
        _ => text.replace("\\r", "\r").replace("\\n", "\n"),
    };
    Ok(terminator)
}

/// The keys that hold for the whole port.
pub(super) fn modbus(table: &Table, mut driver: Modbus) -> Result<Modbus, Mistake> {
    if let Some(entry) = table.find("pause") {
        driver = driver.pause(pause(entry)?);
    }
    driver = driver.echo(table.is_on("echo")?);
    if let Some(entry) = table.find("most_registers") {
        driver = driver.most_registers(entry.whole(1..=125)?);
    }
    if let Some(entry) = table.find("gap") {
        driver = driver.gap(entry.whole(0..=2000)?);
    }
    Ok(driver.write_multiple(table.is_on("write_multiple")?))
}

/// The registers that one unit is to be given on connecting.
pub(super) fn add_modbus_setup(
    table: &Table,
    unit: u8,
    driver: &mut Modbus,
) -> Result<(), Mistake> {
    for entry in table.list("on_connect") {
        let advice = "on Modbus, write on_connect = [{ holding_register = 0x1120, value = 5000 }]";
        let write = entry.table().map_err(|_| entry.mistake(advice))?;
        write.only("a write on connecting", &[&["holding_register", "value"]])?;
        let address = write.needed("holding_register")?.whole(0..=0xffff)?;
        let word = write.needed("value")?.whole(0..=0xffff)?;
        driver.add_on_connect(unit, address, word);
    }
    Ok(())
}

pub(super) fn mcb(table: &Table, endpoint: Endpoint) -> Result<Controller, Mistake> {
    let scheme = table.get("scheme", |entry| entry.choice(&SCHEMES))?;
    let mut builder = Controller::builder(scheme.unwrap_or(Scheme::Original));
    if let Some(entry) = table.find("timeout") {
        builder = builder.timeout(timeout(entry)?);
    }
    for interface in table.tables("interfaces")? {
        interface.only("an interface", &[&["id", "start", "length"]])?;
        let start: u16 = interface.needed("start")?.whole(0x100..=0x7fff)?;
        let room = 0x8000 - i64::from(start);
        let length: u16 = interface.needed("length")?.whole(1..=room)?;
        let id = interface.needed("id")?.whole(0..=127)?;
        builder = builder.interface(id, start..start + length);
    }
    builder
        .connect(endpoint)
        .map_err(|error| table.mistake(error))
}
