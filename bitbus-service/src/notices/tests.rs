//! A notifier on a real board and the paused clock, as the person who gets its notices sees it.

use super::heartbeat::all_notifiers_are_down;
use super::notice::{AlarmEvent, Notice};
use super::notifier::{self, Notifier};
use crate::config::{Format, NotifierConfig, Target};
use crate::report::AlarmReport;
use bitbus::alarms::{AlarmBoard, Subject};
use bitbus::monitor::{AlarmKind, Level};
use bitbus::time::WallClock;
use std::future::ready;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio_util::task::AbortOnDropHandle;

/// A notifier, and the person at its far end.
struct Phone {
    inbox: Arc<Mutex<Vec<Notice>>>,
    is_off: Arc<AtomicBool>,
    _task: AbortOnDropHandle<()>,
}

impl Phone {
    async fn new(board: &AlarmBoard, name: &str, level: Level) -> Self {
        let config = NotifierConfig {
            name: name.to_owned(),
            lab: "lab".to_owned(),
            // It is never run, since `send` below takes its place.
            target: Target::Command {
                program: PathBuf::new(),
                arguments: Vec::new(),
                directory: PathBuf::new(),
            },
            format: Format::Json,
            level,
            repeat: Some(Duration::from_secs(1800)),
        };
        let inbox = Arc::new(Mutex::new(Vec::new()));
        let is_off = Arc::new(AtomicBool::new(false));
        let send = {
            let inbox = inbox.clone();
            let is_off = is_off.clone();
            move |notice| {
                if is_off.load(Ordering::Relaxed) {
                    return ready(Err("no signal".to_owned()));
                }
                inbox.lock().unwrap().push(notice);
                ready(Ok(()))
            }
        };

        let notifier = Notifier::new(board.clone(), config);
        let task = tokio::spawn(notifier.run(|alarm| AlarmReport::new(alarm, None), send));
        pass(2.0).await;
        Self {
            inbox,
            is_off,
            _task: AbortOnDropHandle::new(task),
        }
    }

    fn take(&self) -> Vec<Notice> {
        std::mem::take(&mut self.inbox.lock().unwrap())
    }

    async fn titles_after(&self, seconds: f64) -> Vec<String> {
        pass(seconds).await;
        self.take().into_iter().map(|notice| notice.title).collect()
    }
}

async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

fn board() -> AlarmBoard {
    AlarmBoard::builder()
        .clock(WallClock::simulated(SystemTime::now()))
        .start()
        .unwrap()
}

fn subject(name: impl ToString) -> Subject {
    Subject::new(AlarmKind::DiskTrouble, &name.to_string())
}

fn raise_warnings(board: &AlarmBoard, count: usize) {
    for number in 0..count {
        board.raise(&subject(number), Level::Warning, "silent");
    }
}

const NONE: [&str; 0] = [];

#[tokio::test(start_paused = true)]
async fn an_alarm_is_repeated_until_it_is_acknowledged_and_its_end_is_told() {
    let board = board();
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    board.raise(&subject("a"), Level::Alarm, "hot");
    assert_eq!(phone.titles_after(1.1).await, ["[lab] ALARM: hot"]);
    assert_eq!(phone.titles_after(1790.0).await, NONE);
    assert_eq!(
        phone.titles_after(1820.0).await,
        ["[lab] Unacknowledged alarm: hot"; 2]
    );
    board.acknowledge(&[1], "me", "").await.unwrap();
    assert_eq!(phone.titles_after(4000.0).await, NONE);
    board.clear(&subject("a"));
    assert_eq!(phone.titles_after(4000.0).await, ["[lab] Cleared: hot"]);
}

#[tokio::test(start_paused = true)]
async fn the_shelved_and_those_below_its_level_are_not_told() {
    let board = board();
    let phone = Phone::new(&board, "phone", Level::Alarm).await;
    board.raise(&subject("a"), Level::Warning, "warm");
    assert_eq!(phone.titles_after(2000.0).await, NONE);
    board.raise(&subject("a"), Level::Alarm, "hot");
    assert_eq!(
        phone.titles_after(2.0).await,
        ["[lab] ALARM, was a warning: hot"]
    );
    board
        .shelve(1, Duration::from_secs(7200), "me", "")
        .await
        .unwrap();
    board.clear(&subject("a"));
    board.raise(&subject("a"), Level::Alarm, "hot");
    assert_eq!(phone.titles_after(7190.0).await, NONE);
    assert_eq!(
        phone.titles_after(20.0).await,
        ["[lab] ALARM, no longer shelved: hot"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_flood_is_grouped_and_leaves_nothing_out() {
    let board = board();
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    raise_warnings(&board, 250);
    board.raise(&subject("last"), Level::Alarm, "hot");
    pass(10.0).await;
    let [notice] = &phone.take()[..] else {
        panic!("not one notice")
    };
    assert_eq!(notice.title, "[lab] ALARM: hot (and 250 more)");
    assert_eq!(notice.alarms.len(), 100);
    assert_eq!(notice.more, 151);
    assert!(notice.text.len() < 3200);
    assert!(notice.text.ends_with("more: see the page."));

    for number in 1000..1600 {
        board.raise(&subject(number), Level::Warning, "silent");
        pass(1.0).await;
    }
    pass(200.0).await;
    let notices = phone.take();
    assert!(notices.len() <= 17, "{}", notices.len());
    let told: usize = notices.iter().map(|notice| notice.alarms.len()).sum();
    assert_eq!(told, 600);

    board.raise(&subject("calm"), Level::Alarm, "hot");
    assert_eq!(phone.titles_after(1.1).await.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_an_alarm_for_the_others_and_loses_nothing_across_a_restart() {
    let board = board();
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    let mail = Phone::new(&board, "mail", Level::Alarm).await;
    phone.is_off.store(true, Ordering::Relaxed);
    board.raise(&subject("a"), Level::Warning, "warm");
    let told = mail.titles_after(10.0).await;
    assert_eq!(
        told,
        ["[lab] ALARM: notices by phone do not get through, and are tried again: no signal"]
    );
    board.clear(&subject("a"));
    pass(1000.0).await;
    drop(phone);
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    assert_eq!(
        phone.titles_after(100.0).await,
        ["[lab] WARNING, since cleared: warm"]
    );
    let last_mail = mail.take().pop().unwrap();
    assert_eq!(last_mail.alarms[0].event, AlarmEvent::Cleared);

    drop(phone);
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    assert_eq!(phone.titles_after(100.0).await, NONE);
}

#[tokio::test(start_paused = true)]
async fn a_new_notifier_and_one_that_the_log_has_left_behind_tell_what_waits() {
    let board = board();
    board.raise(&subject("a"), Level::Alarm, "hot");
    board.clear(&subject("a"));
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    assert_eq!(
        phone.titles_after(0.0).await,
        ["[lab] ALARM, since cleared: hot"]
    );
    board.acknowledge(&[1], "me", "").await.unwrap();
    pass(5.0).await;
    board.raise(&subject("b"), Level::Alarm, "hotter");
    raise_warnings(&board, 10_000);
    pass(5.0).await;
    let text = phone.take().remove(0).text;
    assert!(
        text.starts_with("[lab] Unacknowledged alarm: hotter"),
        "{text}"
    );
    assert!(text.contains("1 changes went untold"), "{text}");
}

#[tokio::test(start_paused = true)]
async fn text_from_a_station_is_neither_a_mention_nor_an_escape() {
    let board = board();
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    board.raise(
        &subject("a"),
        Level::Alarm,
        "<!channel> \"&\n~! reboot\n.\n",
    );
    pass(2.0).await;
    let notice = phone.take().remove(0);
    assert_eq!(notice.body(Format::Text).lines().count(), 1);
    let slack = notice.body(Format::Slack);
    assert!(slack.contains(r#"&lt;!channel&gt; \"&amp;\\n~! reboot"#));
}

#[tokio::test(start_paused = true)]
async fn the_heartbeat_is_withheld_once_every_notifier_has_long_failed() {
    let board = board();
    let notifiers = ["phone", "mail"].map(notifier::subject);
    let [phone, mail] = &notifiers;
    let is_withheld = || all_notifiers_are_down(&board, &notifiers);

    for (failing, seconds, expected) in [
        (phone, 900.0, false),
        (mail, 290.0, false),
        (mail, 20.0, true),
    ] {
        board.raise(failing, Level::Alarm, "no signal");
        pass(seconds).await;
        assert_eq!(is_withheld(), expected);
    }
    board.clear(phone);
    assert!(!is_withheld());
    assert!(!all_notifiers_are_down(&board, &[]));
}
