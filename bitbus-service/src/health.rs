//! Raises the alarms that only the service can see: of its disk, its history, its stations' clocks
//! and its own crash.

use crate::lab::{ALIVE_BOOKMARK, Lab};
use crate::report::timestamp;
use bitbus::alarms::{AlarmBoard, Bookmark, Subject};
use bitbus::monitor::{AlarmKind, Level};
use bitbus_common::task;
use bitbus_core::internal::system;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

const ALIVE_PERIOD: Duration = Duration::from_secs(30);
/// A restart that comes sooner after a crash has cost nothing, since stations keep a backlog.
const DOWNTIME_TOLERATED: Duration = Duration::from_secs(90);

const CHECK_PERIOD: Duration = Duration::from_secs(1);
/// No alarm is cleared this soon after a start, when all may seem well only because it is untried.
const SETTLING_TIME: Duration = Duration::from_secs(10);
/// A station asks for the time every few minutes, so only an offset that lasts longer is a fault.
const CLOCK_OFFSET_TOLERATED: Duration = Duration::from_secs(600);
const MAX_CLOCK_OFFSET_SECONDS: f64 = 2.0;

const DISK_PERIOD: Duration = Duration::from_secs(5);
/// The worse level comes first.
const DISK_THRESHOLDS: [DiskThreshold; 2] = [
    DiskThreshold {
        level: Level::Alarm,
        free_share: 0.02,
        free_bytes: 1e9,
    },
    DiskThreshold {
        level: Level::Warning,
        free_share: 0.10,
        free_bytes: 10e9,
    },
];
/// The free room must grow to this many times a threshold before its alarm eases.
const DISK_HYSTERESIS: f64 = 1.2;
/// A disk is short of inodes when it has fewer free than this, and fewer than 1% of all.
const MIN_FREE_FILES: u64 = 10_000;

/// A disk is short of room when both its free share and its free bytes are below these.
struct DiskThreshold {
    level: Level,
    free_share: f64,
    free_bytes: f64,
}

struct Shortage {
    level: Level,
    reason: String,
}

/// Starts the checks. They run for as long as `runtime` does.
pub fn start(lab: &Arc<Lab>, dir: &Path, runtime: &Handle) {
    task::spawn_on(runtime, track_downtime(lab.board.clone()));
    task::spawn_on(runtime, watch_history_and_clocks(lab.clone()));
    task::spawn_on(runtime, watch_disk(lab.board.clone(), dir.to_owned()));
}

/// Stores the time now and then. A clean stop removes it, so one that is found means a crash.
async fn track_downtime(board: AlarmBoard) {
    if let Some(bookmark) = board.bookmark(ALIVE_BOOKMARK) {
        report_downtime(&board, bookmark.reminded);
    }
    loop {
        let alive = Bookmark {
            number: 0,
            reminded: board.now(),
        };
        board.set_bookmark(ALIVE_BOOKMARK, alive).await;
        sleep(ALIVE_PERIOD).await;
    }
}

fn report_downtime(board: &AlarmBoard, last_alive: SystemTime) {
    let now = board.now();
    if now.duration_since(last_alive).unwrap_or_default() <= DOWNTIME_TOLERATED {
        return;
    }
    let from = to_the_minute(last_alive);
    let to = to_the_minute(now);
    let reason = format!("the master died, and checked nothing from {from} to {to} UTC");

    // It is over already, and stays listed until someone has acknowledged it.
    let subject = Subject::new(AlarmKind::MasterTrouble, "absence");
    board.raise(&subject, Level::Alarm, &reason);
    board.clear(&subject);
}

fn to_the_minute(time: SystemTime) -> String {
    timestamp(time)[.."yyyy-mm-ddThh:mm".len()].replace('T', " ")
}

async fn watch_history_and_clocks(lab: Arc<Lab>) {
    let history_subject = Subject::new(AlarmKind::HistoryTrouble, "history");
    let clock_subject = Subject::new(AlarmKind::ClockTrouble, "stations");
    let started = Instant::now();
    let mut clock_off_since = None;
    loop {
        sleep(CHECK_PERIOD).await;
        let may_clear = started.elapsed() >= SETTLING_TIME;

        let history_fault = lab
            .history
            .as_ref()
            .and_then(|history| history.store.trouble());
        if let Some(reason) = history_fault {
            lab.board.raise(&history_subject, Level::Alarm, &reason);
        } else if may_clear {
            lab.board.clear(&history_subject);
        }

        if let Some(reason) = find_wrong_clock(&lab) {
            let since = clock_off_since.get_or_insert_with(Instant::now);
            if since.elapsed() >= CLOCK_OFFSET_TOLERATED {
                lab.board.raise(&clock_subject, Level::Warning, &reason);
            }
        } else {
            clock_off_since = None;
            if may_clear {
                lab.board.clear(&clock_subject);
            }
        }
    }
}

/// Describes the first station whose clock is off, though it has been set.
fn find_wrong_clock(lab: &Lab) -> Option<String> {
    for station in lab.stations() {
        let offset = station.clock_offset.unwrap_or_default().abs();
        if station.synchronised == Some(true) && offset > MAX_CLOCK_OFFSET_SECONDS {
            return Some(format!(
                "the clock of station {}:{} is {offset:.0} s off the master's: check that computer",
                station.line, station.address
            ));
        }
    }
    None
}

async fn watch_disk(board: AlarmBoard, dir: PathBuf) {
    let subject = Subject::new(AlarmKind::DiskTrouble, "room");
    // The hysteresis holds across a restart.
    let mut raised_level = board
        .list()
        .iter()
        .find(|alarm| alarm.subject == subject && alarm.stage.is_raised())
        .map(|alarm| alarm.level);

    loop {
        // The archive may be a link to another disk.
        let folders = [dir.clone(), dir.join("archive")];
        let find_worst = move || {
            let shortages = folders
                .iter()
                .filter_map(|folder| shortage(folder, raised_level));
            shortages.max_by_key(|shortage| shortage.level)
        };
        let worst = task::spawn_blocking(find_worst).await.unwrap_or_default();

        match &worst {
            Some(shortage) => board.raise(&subject, shortage.level, &shortage.reason),
            None => board.clear(&subject),
        }
        raised_level = worst.map(|shortage| shortage.level);
        sleep(DISK_PERIOD).await;
    }
}

fn shortage(folder: &Path, raised_level: Option<Level>) -> Option<Shortage> {
    let disk = system::space(folder)?;
    let with_remedy = |level, state: &str| Shortage {
        level,
        reason: format!(
            "the disk of {} {state}: move old records away, or keep less history",
            folder.display()
        ),
    };

    if let Some((free_files, all_files)) = disk.files
        && free_files < MIN_FREE_FILES.min(all_files / 100)
    {
        return Some(with_remedy(Level::Alarm, "has room for few more files"));
    }

    let free_bytes = disk.free_bytes as f64;
    let free_share = free_bytes / disk.total_bytes as f64;
    let level = shortage_level(free_share, free_bytes, raised_level)?;
    let percent_full = (100.0 * (1.0 - free_share)).floor();
    Some(with_remedy(level, &format!("is {percent_full:.0}% full")))
}

fn shortage_level(free_share: f64, free_bytes: f64, raised_level: Option<Level>) -> Option<Level> {
    for threshold in DISK_THRESHOLDS {
        let is_raised = raised_level >= Some(threshold.level);
        let factor = if is_raised { DISK_HYSTERESIS } else { 1.0 };
        if free_share < threshold.free_share * factor && free_bytes < threshold.free_bytes * factor
        {
            return Some(threshold.level);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use bitbus::time::WallClock;
    use tokio::time::timeout;

    #[tokio::test(start_paused = true)]
    async fn a_long_downtime_after_a_crash_is_listed_and_a_short_one_is_not() {
        let clock = WallClock::simulated(SystemTime::now());
        let board = AlarmBoard::builder().clock(clock).start().unwrap();
        for (seconds_down, listed) in [(0, 0), (20, 0), (3600, 1)] {
            sleep(Duration::from_secs(seconds_down)).await;
            // The timeout is the crash.
            let _ = timeout(Duration::from_secs(500), track_downtime(board.clone())).await;
            assert_eq!(board.list().len(), listed);
        }
        let reason = board.list()[0].reason.clone().unwrap();
        assert!(reason.starts_with("the master died"));
    }

    #[test]
    fn a_disk_is_short_by_share_and_by_size_and_does_not_flicker() {
        let warning = Some(Level::Warning);
        let alarm = Some(Level::Alarm);
        for (size, free, before, expected) in [
            (4e12, 100e9, None, None),
            (8e9, 2e9, None, None),
            (32e9, 3e9, None, warning),
            (32e9, 3.5e9, None, None),
            (32e9, 3.5e9, warning, warning),
            (32e9, 0.5e9, warning, alarm),
            (32e9, 0.7e9, alarm, alarm),
            (32e9, 1e9, alarm, warning),
        ] {
            let level = shortage_level(free / size, free, before);
            assert_eq!(level, expected, "{free} of {size}");
        }
    }
}
