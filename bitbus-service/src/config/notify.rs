//! The `[[notify]]` tables and `[heartbeat]`.

use super::values::{MAX_NAME_LENGTH, folded_key};
use bitbus::monitor::Level;
use bitbus::printable;
use bitbus_config::{Entry, Item, Mistake, Table};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri};

const KEYS: [&str; 7] = [
    "name", "url", "headers", "command", "format", "level", "repeat",
];
const FORMATS: [(&str, Format); 3] = [
    ("json", Format::Json),
    ("text", Format::Text),
    ("slack", Format::Slack),
];
const LEVELS: [(&str, Level); 2] = [("warning", Level::Warning), ("alarm", Level::Alarm)];
const MAX_NOTIFIERS: usize = 64;
const MAX_HEADERS: usize = 100;
const DEFAULT_REPEAT: Duration = Duration::from_secs(30 * 60);
const MIN_REPEAT: Duration = Duration::from_secs(1);
const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(60);
const MIN_HEARTBEAT: Duration = Duration::from_millis(100);

/// Who is told of alarms.
#[derive(Clone, Default, PartialEq)]
pub struct NoticeConfig {
    pub notifiers: Vec<NotifierConfig>,
    /// The URL that is called to show that the master lives, and how often.
    pub heartbeat: Option<(Url, Duration)>,
}

/// One `[[notify]]` table.
#[derive(Clone, PartialEq)]
pub struct NotifierConfig {
    /// Unique. What has been delivered is stored under this name.
    pub name: String,
    /// What the notices call the laboratory.
    pub lab: String,
    pub target: Target,
    pub format: Format,
    /// The lowest that it tells of.
    pub level: Level,
    /// How often an alarm that nobody has acknowledged is told again.
    pub repeat: Option<Duration>,
}

/// Where notices go.
#[derive(Clone, PartialEq)]
pub enum Target {
    Url(Url, HeaderMap),
    Command {
        program: PathBuf,
        arguments: Vec<String>,
        directory: PathBuf,
    },
}

/// The form of a notice.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Text,
    Slack,
}

/// An HTTP or HTTPS URL. It has no `Display`, since a hook's path is its secret.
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
        if let Ok(uri) = text.parse::<Uri>()
            && matches!(uri.scheme_str(), Some("http" | "https"))
            && uri.host().is_some_and(|host| !host.is_empty())
        {
            return Ok(Self(uri));
        }
        Err("write a whole URL with no spaces, as in https://example.org/hook")
    }
}

/// `lab` is the laboratory's name, and `base` the folder of the file.
pub(super) fn read(file: &Table, lab: &str, base: &Path) -> Result<NoticeConfig, Mistake> {
    let tables = file.array_of_tables("notify")?;
    if let Some(extra) = tables.get(MAX_NOTIFIERS) {
        return Err(extra.mistake(format!(
            "there may be {MAX_NOTIFIERS} of these: let one program tell the rest"
        )));
    }
    let mut notifiers = Vec::new();
    for table in tables {
        notifiers.push(notifier(table, lab, base, &notifiers)?);
    }
    Ok(NoticeConfig {
        notifiers,
        heartbeat: file.get("heartbeat", heartbeat)?,
    })
}

fn heartbeat(entry: &Entry) -> Result<(Url, Duration), Mistake> {
    let table = entry.table()?;
    table.expect_keys(&["url", "period"])?;
    let url = table.needed("url")?.parsed_joined()?;
    let period = table
        .get("period", Entry::time)?
        .unwrap_or(DEFAULT_HEARTBEAT);
    if period < MIN_HEARTBEAT {
        return Err(table.mistake("use a period of 100 ms or more"));
    }
    Ok((url, period))
}

fn notifier(
    table: &Table,
    lab: &str,
    base: &Path,
    earlier: &[NotifierConfig],
) -> Result<NotifierConfig, Mistake> {
    table.expect_keys(&KEYS)?;
    let target = target(table, base)?;
    let name = match table.find("name") {
        Some(entry) => given_name(entry, earlier)?,
        None => default_name(&target, earlier),
    };
    let format = table.get("format", |entry| entry.choice(&FORMATS))?;
    let level = table.get("level", |entry| entry.choice(&LEVELS))?;
    Ok(NotifierConfig {
        name,
        lab: lab.to_owned(),
        target,
        format: format.unwrap_or(Format::Json),
        level: level.unwrap_or(Level::Warning),
        repeat: repeat(table)?,
    })
}

fn target(table: &Table, base: &Path) -> Result<Target, Mistake> {
    let headers = headers(table)?;
    match (table.find("url"), table.find("command")) {
        (Some(url), None) => Ok(Target::Url(url.parsed_joined()?, headers)),
        (None, Some(entry)) => match table.find("headers") {
            Some(headers) => Err(headers.mistake("a command takes no headers: remove them")),
            None => command(entry, base),
        },
        _ => {
            Err(table.mistake("give either url or command. For both, write two [[notify]] tables"))
        }
    }
}

fn is_taken(name: &str, earlier: &[NotifierConfig]) -> bool {
    earlier.iter().any(|other| other.name == name)
}

fn given_name(entry: &Entry, earlier: &[NotifierConfig]) -> Result<String, Mistake> {
    let name = printable(entry.text()?);
    // The alarm of the heartbeat goes by the name `[heartbeat]`.
    let is_reserved = name.starts_with('[');
    if is_reserved || is_taken(&name, earlier) || !(1..=MAX_NAME_LENGTH).contains(&name.len()) {
        return Err(entry
            .mistake("use a name of 1 to 64 bytes that no other notifier has, with no [ first"));
    }
    Ok(name)
}

/// The host or the program, and a number from 2 up if another notifier has that name.
fn default_name(target: &Target, earlier: &[NotifierConfig]) -> String {
    let stem = match target {
        Target::Url(url, _) => url.host().trim_matches(['[', ']']).to_owned(),
        Target::Command { program, .. } => {
            printable(&program.file_name().unwrap_or_default().to_string_lossy())
        }
    };
    let mut name = stem.clone();
    let mut number = 1;
    while is_taken(&name, earlier) {
        number += 1;
        name = format!("{stem} {number}");
    }
    name
}

fn repeat(table: &Table) -> Result<Option<Duration>, Mistake> {
    let Some(entry) = table.find("repeat") else {
        return Ok(Some(DEFAULT_REPEAT));
    };
    match entry.time()? {
        Duration::ZERO => Ok(None),
        time if time >= MIN_REPEAT => Ok(Some(time)),
        _ => Err(entry.mistake("use 1 s or more, or 0 for never")),
    }
}

/// The key `headers` of a `[[notify]]` or a `[[forward]]`.
pub(super) fn headers(table: &Table) -> Result<HeaderMap, Mistake> {
    let mut headers = HeaderMap::new();
    let Some(entry) = table.find("headers") else {
        return Ok(headers);
    };
    if let Item::Text(_) = entry.item {
        return Err(entry
            .mistake("write headers = { Name = \"value\" }: invalid type: text, expected a map"));
    }
    let written = entry.table()?;
    written.check_spellings()?;
    if written.entries.len() > MAX_HEADERS {
        return Err(entry.mistake(format!("there may be {MAX_HEADERS} headers: remove some")));
    }

    for header in &written.entries {
        let name = folded_key(header).replace('_', "-");
        let value = header.joined()?;
        match (HeaderName::try_from(&name), HeaderValue::try_from(&value)) {
            (Ok(sent_name), Ok(sent_value)) if value.is_ascii() => {
                headers.append(sent_name, sent_value);
            }
            // Not at the header's own line, which would be shown and may hold a secret.
            _ => {
                return Err(entry.mistake(format!(
                    "the header {name:?} cannot be sent: use ASCII, on one line"
                )));
            }
        }
    }
    Ok(headers)
}

fn command(entry: &Entry, base: &Path) -> Result<Target, Mistake> {
    let no_shell = || {
        entry.mistake(
            "no shell is used: list the program and each argument, \
             as in [\"mail\", \"-s\", \"lab alarm\", \"root\"]",
        )
    };
    let mut words = Vec::new();
    for word in entry.list() {
        match &word.item {
            Item::Text(text) if !text.contains('\0') => words.push(text.clone()),
            Item::Integer(number) => words.push(number.to_string()),
            _ => return Err(no_shell()),
        }
    }
    let (program, arguments) = words.split_first().ok_or_else(no_shell)?;
    if program.starts_with('~') {
        return Err(entry.mistake("only a shell knows ~: write the path in full"));
    }

    let directory = std::path::absolute(base.join(".")).map_err(|error| entry.mistake(error))?;
    let is_command_line = program.contains(' ') && !directory.join(program).is_file();
    if program.is_empty() || is_command_line {
        return Err(no_shell());
    }
    // As in a shell, a bare name is looked for on the PATH.
    let program = if program.contains('/') {
        directory.join(program)
    } else {
        PathBuf::from(program)
    };
    Ok(Target::Command {
        program,
        arguments: arguments.to_vec(),
        directory,
    })
}
