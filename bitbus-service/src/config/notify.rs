//! The `[[notify]]` tables and `[heartbeat]`.

use bitbus::monitor::Level;
use bitbus_config::{Mistake, Parsed, Time};
use serde::Deserialize;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use toml::{Spanned, Value};
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri};

const MAX_NOTIFIERS: usize = 64;
const USUAL_REPEAT: Duration = Duration::from_secs(30 * 60);
const USUAL_HEARTBEAT: Duration = Duration::from_secs(60);

#[derive(Clone, Default, PartialEq)]
pub struct NoticeConfig {
    pub notifiers: Vec<NotifierConfig>,
    pub heartbeat: Option<(Url, Duration)>,
}

#[derive(Clone, PartialEq)]
pub struct NotifierConfig {
    /// No other has it. What has been delivered is remembered by it.
    pub name: String,
    /// What the notices call the laboratory.
    pub lab: String,
    pub target: Target,
    pub format: Format,
    /// The lowest that it tells of.
    pub level: Level,
    pub repeat: Option<Duration>,
}

#[derive(Clone, PartialEq)]
pub enum Target {
    Url(Url, HeaderMap),
    Command {
        program: PathBuf,
        arguments: Vec<String>,
        directory: PathBuf,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Text,
    Slack,
}

/// It has no `Display`, since a hook's path is its secret.
#[derive(Clone, PartialEq)]
pub struct Url(pub Uri);

impl Url {
    pub fn host(&self) -> &str {
        self.0.host().unwrap_or_default()
    }
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_whole = |uri: &Uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.host().is_some_and(|it| !it.is_empty())
        };
        text.parse()
            .ok()
            .filter(is_whole)
            .map(Self)
            .ok_or("write a whole URL with no spaces, as in https://example.org/hook")
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NotifyTable {
    name: Option<Spanned<String>>,
    url: Option<Parsed<Url>>,
    headers: Option<Spanned<BTreeMap<String, Parsed<String>>>>,
    command: Option<Spanned<Value>>,
    format: Option<Spanned<String>>,
    level: Option<Spanned<String>>,
    repeat: Option<Spanned<Time>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HeartbeatConfig {
    url: Parsed<Url>,
    period: Option<Time>,
}

pub fn check_notices(
    lab: &str,
    tables: &[Spanned<NotifyTable>],
    heartbeat: Option<Spanned<HeartbeatConfig>>,
    base: &Path,
) -> Result<NoticeConfig, Mistake> {
    if let Some(table) = tables.get(MAX_NOTIFIERS) {
        return Err(Mistake::at(
            table,
            "there may be 64 of these: let one program tell the rest",
        ));
    }
    let mut notifiers = Vec::new();
    for table in tables {
        notifiers.push(check_notifier(table, lab, base, &notifiers)?);
    }
    let check_heartbeat = |table: Spanned<HeartbeatConfig>| match table
        .get_ref()
        .period
        .map_or(USUAL_HEARTBEAT, |period| period.0)
    {
        period if period >= Duration::from_millis(100) => Ok((table.into_inner().url.0, period)),
        _ => Err(Mistake::at(&table, "use a period of 100 ms or more")),
    };
    Ok(NoticeConfig {
        notifiers,
        heartbeat: heartbeat.map(check_heartbeat).transpose()?,
    })
}

fn check_notifier(
    spanned: &Spanned<NotifyTable>,
    lab: &str,
    base: &Path,
    earlier: &[NotifierConfig],
) -> Result<NotifierConfig, Mistake> {
    let table = spanned.get_ref();
    let target = match (&table.url, &table.command, &table.headers) {
        (Some(url), None, headers) => Target::Url(
            url.0.clone(),
            headers
                .as_ref()
                .map(check_headers)
                .transpose()?
                .unwrap_or_default(),
        ),
        (None, Some(command), None) => check_command(command, base)?,
        (None, Some(_), Some(headers)) => {
            return Err(Mistake::at(
                headers,
                "a command takes no headers: remove them",
            ));
        }
        _ => {
            return Err(Mistake::at(
                spanned,
                "give either url or command. For both, write two [[notify]] tables",
            ));
        }
    };
    let is_free = |name: &String| earlier.iter().all(|other| other.name != *name);
    let name = match (&table.name, &target) {
        (Some(given), _) => Some(bitbus::printable(given.get_ref().trim()))
            .filter(|name| {
                is_free(name) && (1..=64).contains(&name.len()) && !name.starts_with('[')
            })
            .ok_or_else(|| {
                Mistake::at(
                    given,
                    "use a name of 1 to 64 bytes that no other notifier has, with no [ first",
                )
            })?,
        (None, Target::Url(url, _)) => url.host().trim_matches(['[', ']']).to_owned(),
        (None, Target::Command { program, .. }) => {
            bitbus::printable(&program.file_name().unwrap_or_default().to_string_lossy())
        }
    };
    let numbered = (2..).map(|number| format!("{name} {number}"));
    let repeat = match &table.repeat {
        None => Some(USUAL_REPEAT),
        Some(time) if time.get_ref().0.is_zero() => None,
        Some(time) if time.get_ref().0 >= Duration::from_secs(1) => Some(time.get_ref().0),
        Some(time) => return Err(Mistake::at(time, "use 1 s or more, or 0 for never")),
    };
    Ok(NotifierConfig {
        name: [name.clone()]
            .into_iter()
            .chain(numbered)
            .find(is_free)
            .unwrap_or_default(),
        lab: lab.to_owned(),
        target,
        format: choose(
            &table.format,
            &[
                ("json", Format::Json),
                ("text", Format::Text),
                ("slack", Format::Slack),
            ],
        )?,
        level: choose(
            &table.level,
            &[("warning", Level::Warning), ("alarm", Level::Alarm)],
        )?,
        repeat,
    })
}

/// The first choice is the default.
fn choose<T: Copy>(word: &Option<Spanned<String>>, choices: &[(&str, T)]) -> Result<T, Mistake> {
    let Some(word) = word else {
        return Ok(choices[0].1);
    };
    let chosen = choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(word.get_ref().trim()));
    let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
    chosen
        .map(|it| it.1)
        .ok_or_else(|| Mistake::at(word, format!("use one of {}", names.join(", "))))
}

pub fn check_headers(
    headers: &Spanned<BTreeMap<String, Parsed<String>>>,
) -> Result<HeaderMap, Mistake> {
    let check = |(name, value): (&String, &Parsed<String>)| {
        // The reader has turned each - of a key into _.
        let header = HeaderName::try_from(name.replace('_', "-"))
            .ok()
            .zip(HeaderValue::try_from(&value.0).ok());
        header.filter(|_| value.0.is_ascii()).ok_or_else(|| {
            Mistake::at(
                headers,
                format!("the header {name:?} cannot be sent: use ASCII, on one line"),
            )
        })
    };
    match headers.get_ref().len() {
        0..=100 => headers.get_ref().iter().map(check).collect(),
        _ => Err(Mistake::at(
            headers,
            "there may be 100 headers: remove some",
        )),
    }
}

fn check_command(command: &Spanned<Value>, base: &Path) -> Result<Target, Mistake> {
    let directory =
        std::path::absolute(base.join(".")).map_err(|error| Mistake::at(command, error))?;
    let word = |value: &Value| match value {
        Value::String(text) if !text.contains('\0') => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        _ => None,
    };
    let words: Option<Vec<String>> = match command.get_ref() {
        Value::Array(items) => items.iter().map(word).collect(),
        value => word(value).map(|program| vec![program]),
    };
    let is_one_word = |program: &str| !program.contains(' ') || directory.join(program).is_file();
    match words.as_deref() {
        Some([program, ..]) if program.starts_with('~') => Err(Mistake::at(
            command,
            "only a shell knows ~: write the path in full",
        )),
        Some([program, arguments @ ..]) if !program.is_empty() && is_one_word(program) => {
            Ok(Target::Command {
                program: if program.contains('/') {
                    directory.join(program)
                } else {
                    program.into()
                },
                arguments: arguments.to_vec(),
                directory,
            })
        }
        _ => Err(Mistake::at(
            command,
            "no shell is used: list the program and each argument, as in [\"mail\", \"-s\", \"lab alarm\", \"root\"]",
        )),
    }
}
