//! The troubles that only the service can see: its disk, its history, its stations' clocks and its
//! own death.

use crate::lab::{ALIVE, Lab, LabLine};
use crate::report::timestamp;
use bitbus::alarms::{AlarmBoard, Bookmark, Subject};
use bitbus::monitor::{AlarmKind, Level};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep};

const PERIOD: Duration = Duration::from_secs(1);
const DISK_PERIOD: Duration = Duration::from_secs(5);
/// Until then, all may seem well only because it has not been tried yet.
const SETTLING: Duration = Duration::from_secs(10);
/// A station asks for the time every few minutes, so only a lasting offset is a trouble.
const CLOCK_OFF_FOR: Duration = Duration::from_secs(600);
const LARGEST_OFFSET_SECONDS: f64 = 2.0;
/// A disk is short of room when both its free share and its free bytes are below these.
const NEARLY_FULL: [(Level, f64, f64); 2] =
    [(Level::Alarm, 0.02, 1e9), (Level::Warning, 0.10, 10e9)];
/// The room must grow this many times past the mark before the alarm eases.
const MARGIN: f64 = 1.2;
const ALIVE_PERIOD: Duration = Duration::from_secs(30);
/// A crash that is mended sooner has cost nothing, since stations keep their samples.
const ABSENCE_TOLERATED: Duration = Duration::from_secs(90);

/// Tells of the time since an earlier run died, and leaves the signs by which the next one will.
pub async fn leave_signs_of_life(board: AlarmBoard) {
    let is_long_ago = |it: &Bookmark| {
        board
            .now()
            .duration_since(it.reminded)
            .is_ok_and(|it| it > ABSENCE_TOLERATED)
    };
    if let Some(last) = board.bookmark(ALIVE).filter(is_long_ago) {
        let [from, to] =
            [last.reminded, board.now()].map(|time| timestamp(time)[..16].replace('T', " "));
        let subject = Subject::new(AlarmKind::MasterTrouble, "absence");
        board.raise(
            &subject,
            Level::Alarm,
            &format!("the master died, and checked nothing from {from} to {to} UTC"),
        );
        board.clear(&subject);
    }
    loop {
        board
            .set_bookmark(
                ALIVE,
                Bookmark {
                    number: 0,
                    reminded: board.now(),
                },
            )
            .await;
        sleep(ALIVE_PERIOD).await;
    }
}

pub async fn watch_lines(lab: Arc<Lab>) {
    let (started, mut clocks_off_since) = (Instant::now(), None);
    loop {
        sleep(PERIOD).await;
        let report = |subject: Subject, level, reason: Option<String>| match reason {
            Some(reason) => lab.board.raise(&subject, level, &reason),
            None if started.elapsed() >= SETTLING => lab.board.clear(&subject),
            None => {}
        };
        let lines = lab.lines();
        let reason = lab.history.as_ref().and_then(|it| it.store.trouble());
        report(
            Subject::new(AlarmKind::HistoryTrouble, "history"),
            Level::Alarm,
            reason,
        );

        let offset = lines.iter().find_map(|line| clock_offset(line));
        clocks_off_since = offset
            .as_ref()
            .map(|_| clocks_off_since.unwrap_or_else(Instant::now));
        if clocks_off_since.is_none_or(|since| since.elapsed() >= CLOCK_OFF_FOR) {
            report(
                Subject::new(AlarmKind::ClockTrouble, "stations"),
                Level::Warning,
                offset,
            );
        }
    }
}

fn clock_offset(line: &LabLine) -> Option<String> {
    line.stations()
        .iter()
        .filter(|it| it.synchronised == Some(true))
        .find_map(|station| {
            let offset = station
                .clock_offset
                .filter(|it| it.abs() > LARGEST_OFFSET_SECONDS)?;
            Some(format!(
                "the clock of station {}:{} is {:.0} s off the master's: check that computer",
                line.name,
                station.address,
                offset.abs()
            ))
        })
}

/// The archive may be a link to another disk.
pub async fn watch_disk(lab: Arc<Lab>, dir: PathBuf) {
    let subject = Subject::new(AlarmKind::DiskTrouble, "room");
    let mut level = lab
        .board
        .list()
        .iter()
        .find(|it| it.subject == subject && it.stage.is_raised())
        .map(|it| it.level);
    loop {
        let places = [dir.clone(), dir.join("archive")];
        let look = move || {
            places
                .iter()
                .filter_map(|it| shortage(it, level))
                .max_by_key(|it| it.0)
        };
        let found = tokio::task::spawn_blocking(look).await.ok().flatten();
        match &found {
            Some((level, reason)) => lab.board.raise(&subject, *level, reason),
            None => lab.board.clear(&subject),
        }
        level = found.map(|it| it.0);
        sleep(DISK_PERIOD).await;
    }
}

fn shortage(place: &Path, before: Option<Level>) -> Option<(Level, String)> {
    let disk = bitbus_core::internal::system::space(place)?;
    let (share, bytes) = (
        disk.free_bytes as f64 / disk.total_bytes as f64,
        disk.free_bytes as f64,
    );
    let (level, what) = match disk
        .files
        .is_some_and(|(free, all)| free < (all / 100).min(10_000))
    {
        true => (Level::Alarm, "has room for few more files".to_owned()),
        false => (
            level_of(share, bytes, before)?,
            format!("is {:.0}% full", (100.0 * (1.0 - share)).floor()),
        ),
    };
    Some((
        level,
        format!(
            "the disk of {} {what}: move old records away, or keep less history",
            place.display()
        ),
    ))
}

fn level_of(share: f64, bytes: f64, before: Option<Level>) -> Option<Level> {
    NEARLY_FULL
        .into_iter()
        .find_map(|(level, least_share, least_bytes)| {
            let margin = if before >= Some(level) { MARGIN } else { 1.0 };
            (share < least_share * margin && bytes < least_bytes * margin).then_some(level)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_long_absence_after_a_death_is_listed_and_a_short_one_is_not() {
        let clock = bitbus::time::WallClock::simulated(std::time::SystemTime::now());
        let board = AlarmBoard::builder().clock(clock).start().unwrap();
        for (absent, listed) in [(0, 0), (20, 0), (3600, 1)] {
            sleep(Duration::from_secs(absent)).await;
            let _ =
                tokio::time::timeout(Duration::from_secs(500), leave_signs_of_life(board.clone()))
                    .await;
            assert_eq!(board.list().len(), listed);
        }
        assert!(
            board.list()[0]
                .reason
                .as_ref()
                .unwrap()
                .starts_with("the master died")
        );
    }

    #[test]
    fn a_disk_is_short_by_share_and_by_size_and_does_not_flicker() {
        let (warning, alarm) = (Some(Level::Warning), Some(Level::Alarm));
        for (size, free, before, level) in [
            (4e12, 100e9, None, None),
            (8e9, 2e9, None, None),
            (32e9, 3e9, None, warning),
            (32e9, 3.5e9, None, None),
            (32e9, 3.5e9, warning, warning),
            (32e9, 0.5e9, warning, alarm),
            (32e9, 0.7e9, alarm, alarm),
            (32e9, 1e9, alarm, warning),
        ] {
            assert_eq!(
                level_of(free / size, free, before),
                level,
                "{free} of {size}"
            );
        }
    }
}
