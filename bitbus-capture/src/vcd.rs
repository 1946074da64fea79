//! Value change dumps. Wires and real numbers are channels; wider vectors are not.

use crate::error::Error;
use crate::input::Input;
use crate::signal::{Signals, Visit};
use crate::text;
use crate::units::{TimeBase, parse_time_unit};
use std::collections::BTreeMap;
use std::ops::ControlFlow;

/// Words of a declaration that are looked at.
const MAX_WORDS: usize = 8;
const MAX_WIRES: usize = 100_000;

pub struct Vcd<'a> {
    input: &'a mut dyn Input,
    header: Header,
}

/// What the declarations at a file's start say.
struct Header {
    time_base: TimeBase,
    names: Vec<String>,
    /// The channels by the codes that stand for them in the file's body.
    by_code: BTreeMap<String, usize>,
}

impl Header {
    fn declare(&mut self, words: &[String]) {
        match words {
            [keyword, unit @ ..] if keyword == "$timescale" => {
                self.time_base =
                    parse_time_unit(&unit.concat()).map_or(TimeBase::Unnamed, TimeBase::Seconds);
            }
            [keyword, kind, width, code, name @ ..] if keyword == "$var" => {
                let is_channel = width == "1" || kind == "real";
                // One wire may be declared in several scopes.
                let is_new = !self.by_code.contains_key(code);
                if is_channel && is_new && self.names.len() <= MAX_WIRES {
                    self.by_code.insert(code.clone(), self.names.len());
                    self.names.push(name.join(" "));
                }
            }
            _ => {}
        }
    }
}

/// What the next word of a file is.
#[derive(Clone, Copy)]
enum Expecting {
    EndOfHeader,
    EndOfComment,
    /// A time, a change or a keyword.
    Anything,
    /// The code of the channel that gets this vector's or real number's value.
    Code(Option<f64>),
}

fn for_each_word(
    input: &mut dyn Input,
    mut visit: impl FnMut(&str) -> ControlFlow<()>,
) -> std::io::Result<()> {
    text::for_each_line(input, |line| {
        for word in line.split_ascii_whitespace() {
            visit(word)?;
        }
        ControlFlow::Continue(())
    })
}

impl<'a> Vcd<'a> {
    pub fn open(input: &'a mut dyn Input) -> Result<Self, Error> {
        let mut header = Header {
            time_base: TimeBase::Unnamed,
            names: Vec::new(),
            by_code: BTreeMap::new(),
        };
        let mut words = Vec::new();
        for_each_word(input, |word| {
            match word {
                "$enddefinitions" => return ControlFlow::Break(()),
                "$end" => {
                    header.declare(&words);
                    words.clear();
                }
                // Some writers put lines of their own ahead of the first keyword.
                _ if words.is_empty() && !word.starts_with('$') => {}
                _ if words.len() < MAX_WORDS => words.push(word.to_owned()),
                _ => {}
            }
            ControlFlow::Continue(())
        })?;

        if header.names.len() > MAX_WIRES {
            return Err(Error::Malformed(format!(
                "it declares over {MAX_WIRES} wires: export fewer"
            )));
        }
        if header.names.is_empty() {
            let text = "it is a VCD file that declares no one-bit wire: export the bus as a channel of its own";
            return Err(Error::Malformed(text.to_owned()));
        }
        Ok(Self { input, header })
    }
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

impl Signals for Vcd<'_> {
    fn describe(&self) -> String {
        "a VCD file".to_owned()
    }

    fn channels(&self) -> &[String] {
        &self.header.names
    }

    fn time_base(&self) -> TimeBase {
        self.header.time_base
    }

    fn scan(&mut self, _only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error> {
        let mut values = vec![f64::NAN; self.header.names.len()];
        let mut time = 0.0;
        let mut expecting = Expecting::EndOfHeader;
        let mut flow = ControlFlow::Continue(());
        for_each_word(self.input, |word| {
            let mut set = |code: &str, value: Option<f64>| {
                // Unknown and floating levels leave the last one standing.
                if let Some(value) = value
                    && let Some(&channel) = self.header.by_code.get(code)
                {
                    values[channel] = value;
                }
            };
            match expecting {
                Expecting::EndOfHeader if word != "$enddefinitions" => {}
                Expecting::EndOfComment if word != "$end" => {}
                Expecting::EndOfHeader | Expecting::EndOfComment => expecting = Expecting::Anything,
                Expecting::Code(value) => {
                    set(word, value);
                    expecting = Expecting::Anything;
                }
                Expecting::Anything => match word.split_at_checked(1).unwrap_or_default() {
                    ("$", "comment") => expecting = Expecting::EndOfComment,
                    ("0", code) => set(code, Some(0.0)),
                    ("1", code) => set(code, Some(1.0)),
                    ("b" | "B" | "r" | "R", value) => expecting = Expecting::Code(finite(value)),
                    // A new time shows that the values of the last are complete.
                    ("#", next) => {
                        flow = visit(time, &values);
                        time = finite(next).unwrap_or(time);
                    }
                    _ => {}
                },
            }
            flow
        })?;
        if flow.is_continue() {
            let _ = visit(time, &values);
        }
        Ok(Vec::new())
    }
}
