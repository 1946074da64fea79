use super::notice::{News, Notice};
use super::notifier::Notifier;
use crate::config::{Format, NotifierConfig, Target};
use crate::report::AlarmReport;
use bitbus::alarms::{AlarmBoard, Subject};
use bitbus::monitor::{AlarmKind, Level};
use bitbus::time::WallClock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio_util::task::AbortOnDropHandle;

/// A notifier, and the person at its far end.
struct Phone {
    got: Arc<Mutex<Vec<Notice>>>,
    is_off: Arc<AtomicBool>,
    _task: AbortOnDropHandle<()>,
}

impl Phone {
    async fn new(board: &AlarmBoard, name: &str, level: Level) -> Self {
        let (program, arguments, directory) = Default::default();
        let config = NotifierConfig {
            name: name.to_owned(),
            lab: "lab".to_owned(),
            target: Target::Command {
                program,
                arguments,
                directory,
            },
            format: Format::Json,
            level,
            repeat: Some(Duration::from_secs(1800)),
        };
        let (got, is_off) = (
            Arc::<Mutex<Vec<_>>>::default(),
            Arc::<AtomicBool>::default(),
        );
        let (inbox, outage) = (got.clone(), is_off.clone());
        let send = move |notice| {
            let is_on = !outage.load(Ordering::Relaxed);
            std::future::ready(
                is_on
                    .then(|| inbox.lock().unwrap().push(notice))
                    .ok_or("no signal".to_owned()),
            )
        };
        let run = Notifier::new(board.clone(), config).run(|it| AlarmReport::new(it, None), send);
        let _task = AbortOnDropHandle::new(tokio::spawn(run));
        pass(2.0).await;
        Self { got, is_off, _task }
    }

    fn take(&self) -> Vec<Notice> {
        std::mem::take(&mut self.got.lock().unwrap())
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
    (0..250).for_each(|number| board.raise(&subject(number), Level::Warning, "silent"));
    board.raise(&subject("last"), Level::Alarm, "hot");
    pass(10.0).await;
    let [notice] = &phone.take()[..] else {
        panic!("not one notice")
    };
    assert_eq!(
        (&*notice.title, notice.alarms.len(), notice.more),
        ("[lab] ALARM: hot (and 250 more)", 100, 151)
    );
    assert!(notice.text.len() < 3200 && notice.text.ends_with("more: see the page."));

    for number in 1000..1600 {
        board.raise(&subject(number), Level::Warning, "silent");
        pass(1.0).await;
    }
    pass(200.0).await;
    let notices = phone.take();
    assert!(notices.len() <= 17, "{}", notices.len());
    assert_eq!(notices.iter().map(|it| it.alarms.len()).sum::<usize>(), 600);
    board.raise(&subject("calm"), Level::Alarm, "hot");
    assert_eq!(phone.titles_after(1.1).await.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_an_alarm_for_the_others_and_loses_nothing_across_a_restart() {
    let board = board();
    let (phone, mail) = (
        Phone::new(&board, "phone", Level::Warning).await,
        Phone::new(&board, "mail", Level::Alarm).await,
    );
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
    assert_eq!(mail.take().pop().unwrap().alarms[0].news, News::Cleared);
    drop(phone);
    assert_eq!(
        Phone::new(&board, "phone", Level::Warning)
            .await
            .titles_after(100.0)
            .await,
        NONE
    );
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
    (0..10_000).for_each(|number| board.raise(&subject(number), Level::Warning, "silent"));
    pass(5.0).await;
    let text = phone.take().remove(0).text;
    assert!(
        text.starts_with("[lab] Unacknowledged alarm: hotter")
            && text.contains("1 changes went untold"),
        "{text}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_station_s_words_stay_words() {
    let board = board();
    let phone = Phone::new(&board, "phone", Level::Warning).await;
    board.raise(
        &subject("a"),
        Level::Alarm,
        "<!channel> \"&\n~! reboot\n.\n",
    );
    pass(2.0).await;
    let notice = phone.take().remove(0);
    assert_eq!(notice.body(Format::Text).1.lines().count(), 1);
    assert!(
        notice
            .body(Format::Slack)
            .1
            .contains(r#"&lt;!channel&gt; \"&amp;\\n~! reboot"#)
    );
}

#[tokio::test(start_paused = true)]
async fn the_heartbeat_is_withheld_once_every_notifier_has_long_failed() {
    let (board, notifiers) = (board(), ["phone", "mail"].map(super::notifier::subject));
    let is_withheld = || super::heartbeat::can_tell_nobody(&board, &notifiers);
    for (notifier, seconds, expected) in [(0, 900.0, false), (1, 290.0, false), (1, 20.0, true)] {
        board.raise(&notifiers[notifier], Level::Alarm, "no signal");
        pass(seconds).await;
        assert_eq!(is_withheld(), expected);
    }
    board.clear(&notifiers[0]);
    assert!(!is_withheld() && !super::heartbeat::can_tell_nobody(&board, &[]));
}
