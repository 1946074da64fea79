//! What the log says. These tests have a process to themselves, because they take the log over.

use bitbus::monitor::{Limits, Monitor, Rule};
use bitbus::sim::{Faults, SimBus};
use bitbus::{Address, Master, Point, Station};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::sleep;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl Log {
    fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

fn take_over_log() -> (Log, tracing::subscriber::DefaultGuard) {
    let log = Log::default();
    let writer = log.clone();
    let subscriber = tracing_subscriber::fmt()
        .without_time()
        .with_level(false)
        .with_target(false)
        .with_writer(move || writer.clone());
    (log, tracing::subscriber::set_default(subscriber.finish()))
}

#[tokio::test(start_paused = true)]
async fn rules_that_can_never_act_are_named() {
    let (log, _logging) = take_over_log();
    let bus = SimBus::new(375_000);
    let address = Address::new(1).unwrap();
    let _station = Station::builder(address)
        .point(&Point::new("flow", 50.0))
        .start(bus.port())
        .unwrap();
    let master = Master::builder()
        .stations([address])
        .start(bus.port())
        .unwrap();

    let too_often = Limits::new().high(45.0).rate(30, Duration::from_secs(2));
    let _monitor = Monitor::builder(&master)
        .rule(Rule::new("Flow").peaks())
        .rule(Rule::new("flow").alarm(too_often))
        .start()
        .unwrap();
    sleep(Duration::from_secs(60)).await;

    let text = log.text();
    for words in [
        "matches no point",
        "\"Flow\" matches no point",
        "1/flow cannot raise an alarm",
    ] {
        assert_eq!(text.matches(words).count(), 1, "{words:?} in {text}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_of_an_hour_is_one_line_at_each_end_and_counters() {
    let (log, _logging) = take_over_log();
    let bus = SimBus::new(375_000);
    let address = Address::new(1).unwrap();
    let _station = Station::builder(address)
        .time_sync(false)
        .start(bus.port())
        .unwrap();
    let master = Master::builder()
        .stations([address])
        .start(bus.port())
        .unwrap();
    sleep(Duration::from_secs(1)).await;

    bus.set_faults(Faults::new().loss(1.0));
    sleep(Duration::from_secs(3600)).await;
    bus.set_faults(Faults::new());
    sleep(Duration::from_secs(10)).await;

    assert_eq!(
        log.text(),
        "station 1 is awake\nstation 1 is asleep\nstation 1 is awake\n"
    );
    assert!(master.station(address).status().counters.timeouts >= 36_000);
}
