//! `bitbus alarms`: a running master's alarms, and what a person does about them.

use crate::client::Client;
use crate::output::Output;
use crate::output::text::Text;
use crate::parse;
use crate::server::ServerArgs;
use bitbus::printable;
use bitbus_service::internal::Problem;
use bitbus_service::internal::report::{ActReport, AlarmReport, LogEntryReport};
use clap::{Args, Subcommand};
use std::time::Duration;

// `--server` and `--token` may also follow the action.
#[derive(Args)]
#[command(mut_args(|arg| arg.global(true)))]
pub struct AlarmsArgs {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    server: ServerArgs,
}

#[derive(Subcommand)]
enum Action {
    /// List the alarms that are raised, unacknowledged or shelved. This is the default
    List,
    /// Acknowledge alarms, to show that someone has seen them
    #[command(visible_alias = "ack")]
    Acknowledge {
        /// Their numbers in the list
        #[arg(required_unless_present = "all")]
        numbers: Vec<u64>,
        /// All alarms that are unacknowledged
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
    /// End an alarm's shelving early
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
    /// A remark, for the log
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
    let action = args.action.unwrap_or(Action::List);
    client.while_alive(perform(action, &client, output)).await
}

async fn perform(action: Action, client: &Client, output: Output) -> anyhow::Result<()> {
    match action {
        Action::List => output.print_list(&client.alarms().await?, "No alarm is listed.")?,
        Action::Log => {
            output.print_list(&client.alarm_log().await?, "Nothing has happened yet.")?;
        }
        Action::Acknowledge {
            numbers,
            all,
            person,
        } => {
            let ids = if all {
                unacknowledged_ids(client).await?
            } else {
                numbers
            };
            let alarms = client.acknowledge(&ids, &person.by, &person.note).await?;
            output.print_list(&alarms, "No alarm is unacknowledged.")?;
        }
        Action::Shelve {
            number,
            time,
            person,
        } => {
            let alarm = client
                .shelve(number, time, &person.by, &person.note)
                .await?;
            output.print(&vec![alarm])?;
        }
        Action::Unshelve { number, person } => {
            let alarm = client.unshelve(number, &person.by, &person.note).await?;
            output.print(&vec![alarm])?;
        }
    }
    Ok(())
}

async fn unacknowledged_ids(client: &Client) -> Result<Vec<u64>, Problem> {
    let alarms = client.alarms().await?;
    let unacknowledged = alarms.iter().filter(|alarm| alarm.acknowledged.is_none());
    Ok(unacknowledged.filter_map(|alarm| alarm.id).collect())
}

/// A field that an older master may not send.
fn optional(field: &Option<String>) -> String {
    printable(field.as_deref().unwrap_or_default())
}

/// Cuts the fraction off a time in RFC 3339 and UTC.
fn whole_seconds(time: &str) -> String {
    let seconds = time.get(.."2026-03-14T09:30:00".len()).unwrap_or(time);
    printable(&format!("{seconds}Z"))
}

/// Who did it, and their remark.
fn signature(act: &ActReport) -> String {
    if act.note.is_empty() {
        printable(&format!("by {}", act.by))
    } else {
        printable(&format!("by {}: {}", act.by, act.note))
    }
}

impl Text for AlarmReport {
    fn text(&self) -> String {
        let id = self.id.unwrap_or_default();
        let level = optional(&self.level);
        let stage = optional(&self.stage);
        let since = whole_seconds(&optional(&self.since));
        let description = optional(&self.text);
        let mut text = format!("{id:4}  {level:7}  {stage:12}  {since}  {description}");

        if let Some(count @ 2..) = self.count {
            text += &format!(" ({count} times)");
        }
        if let Some(act) = &self.acknowledged {
            let time = whole_seconds(&act.time);
            text += &format!("\n      acknowledged at {time} {}", signature(act));
        }
        if let Some(act) = &self.shelved {
            let end = whole_seconds(&optional(&act.until));
            text += &format!("\n      shelved until {end} {}", signature(act));
        }
        text
    }
}

impl Text for LogEntryReport {
    fn text(&self) -> String {
        let time = whole_seconds(&self.time);
        let id = self.alarm.id.unwrap_or_default();
        let level = optional(&self.alarm.level);
        let change = printable(&self.change);
        let description = optional(&self.alarm.text);
        let mut text = format!("{time}  {id:4}  {level:7}  {change:12}  {description}");

        if let Some(act) = &self.act {
            text += &format!(" ({})", signature(act));
        }
        text
    }
}
