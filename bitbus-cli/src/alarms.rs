//! `bitbus alarms`: a running master's alarms, and what a person does about them.

use crate::client::Client;
use crate::http::ServerArgs;
use crate::output::text::{List, Text};
use crate::output::{Output, note};
use crate::parse;
use bitbus::printable;
use bitbus_service::internal::report::{ActReport, AlarmReport, LogEntryReport};
use clap::{Args, Subcommand};
use std::fmt::{self, Write};
use std::time::Duration;

#[derive(Args)]
pub struct AlarmsArgs {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    server: ServerArgs,
}

#[derive(Subcommand)]
enum Action {
    /// List those that are raised, unacknowledged or shelved. This is the default
    List,
    /// Say that you know of alarms
    #[command(visible_alias = "ack")]
    Acknowledge {
        /// Their numbers in the list
        #[arg(required_unless_present = "all")]
        numbers: Vec<u64>,
        /// All that are unacknowledged
        #[arg(long, conflicts_with = "numbers")]
        all: bool,
        #[command(flatten)]
        person: Person,
    },
    /// Keep an alarm listed, but send no notices of it for a time
    Shelve {
        /// Its number in the list
        number: u64,
        /// For how long, as in 2h: up to 30 days
        #[arg(value_parser = parse::duration)]
        time: Duration,
        #[command(flatten)]
        person: Person,
    },
    /// End that time early
    Unshelve {
        /// Its number in the list
        number: u64,
        #[command(flatten)]
        person: Person,
    },
    /// Show what has happened to alarms, and who did what
    Log,
}

#[derive(Args)]
struct Person {
    /// Your name, for the log
    #[arg(
        long,
        value_name = "NAME",
        env = "USER",
        default_value = "",
        hide_default_value = true
    )]
    by: String,
    /// Your words, for the log
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    note: String,
}

pub async fn run(args: AlarmsArgs, output: Output) -> anyhow::Result<()> {
    let client = args.server.client()?;
    client
        .while_alive(perform(
            args.action.unwrap_or(Action::List),
            &client,
            output,
        ))
        .await
}

async fn perform(action: Action, client: &Client, output: Output) -> anyhow::Result<()> {
    let alarms = match action {
        Action::List => client.alarms().await?,
        Action::Log => {
            return print(
                client.alarm_log().await?,
                "Nothing has happened yet.",
                output,
            );
        }
        Action::Acknowledge {
            mut numbers,
            all,
            person,
        } => {
            if all {
                let waiting = client
                    .alarms()
                    .await?
                    .into_iter()
                    .filter(|it| it.acknowledged.is_none());
                numbers = waiting.filter_map(|alarm| alarm.id).collect();
            }
            let acknowledged = client
                .acknowledge(&numbers, &person.by, &person.note)
                .await?;
            return print(acknowledged, "No alarm is unacknowledged.", output);
        }
        Action::Shelve {
            number,
            time,
            person,
        } => {
            vec![
                client
                    .shelve(number, Some(time), &person.by, &person.note)
                    .await?,
            ]
        }
        Action::Unshelve { number, person } => {
            vec![
                client
                    .shelve(number, None, &person.by, &person.note)
                    .await?,
            ]
        }
    };
    print(alarms, "No alarm is listed.", output)
}

fn print<T: Text + serde::Serialize>(
    items: Vec<T>,
    if_none: &str,
    output: Output,
) -> anyhow::Result<()> {
    match items.is_empty() && !output.json {
        true => note(if_none),
        false => output.print(&List(items))?,
    }
    Ok(())
}

fn word(text: &Option<String>) -> String {
    printable(text.as_deref().unwrap_or_default())
}

/// To the second, in UTC.
fn moment(time: &str) -> String {
    printable(&format!("{}Z", time.get(..19).unwrap_or(time)))
}

fn signature(act: &ActReport) -> String {
    let note = if act.note.is_empty() {
        String::new()
    } else {
        format!(": {}", act.note)
    };
    printable(&format!("by {}{note}", act.by))
}

impl Text for AlarmReport {
    fn write(&self, f: &mut String) -> fmt::Result {
        let (level, stage, since) = (
            word(&self.level),
            word(&self.stage),
            moment(&word(&self.since)),
        );
        write!(
            f,
            "{:4}  {level:7}  {stage:12}  {since}  {}",
            self.id.unwrap_or_default(),
            word(&self.text)
        )?;
        self.count
            .filter(|count| *count > 1)
            .iter()
            .try_for_each(|count| write!(f, " ({count} times)"))?;
        if let Some(act) = &self.acknowledged {
            write!(
                f,
                "\n      acknowledged at {} {}",
                moment(&act.time),
                signature(act)
            )?;
        }
        if let Some(act) = &self.shelved {
            write!(
                f,
                "\n      shelved until {} {}",
                moment(&word(&act.until)),
                signature(act)
            )?;
        }
        Ok(())
    }
}

impl Text for LogEntryReport {
    fn write(&self, f: &mut String) -> fmt::Result {
        let (alarm, change) = (&self.alarm, printable(&self.change));
        let (id, level) = (alarm.id.unwrap_or_default(), word(&alarm.level));
        write!(
            f,
            "{}  {id:4}  {level:7}  {change:12}  {}",
            moment(&self.time),
            word(&alarm.text)
        )?;
        self.act
            .iter()
            .try_for_each(|act| write!(f, " ({})", signature(act)))
    }
}
