//! Alone in its process, because it takes over the log.

use bitbus::sim::{Faults, SimBus};
use bitbus::{Address, Master, Station};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::sleep;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<u8>>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn an_hour_s_outage_is_one_line_at_each_end_and_counters() {
    let log = Log::default();
    let writer = log.clone();
    let subscriber = tracing_subscriber::fmt()
        .without_time()
        .with_level(false)
        .with_target(false)
        .with_writer(move || writer.clone());
    let _logging = tracing::subscriber::set_default(subscriber.finish());
    let (bus, address) = (SimBus::new(375_000), Address::new(1).unwrap());
    let _station = Station::builder(address).time_sync(false).start(bus.port()).unwrap();
    let master = Master::builder().stations([address]).start(bus.port()).unwrap();
    sleep(Duration::from_secs(1)).await;
    bus.set_faults(Faults::new().loss(1.0));
    sleep(Duration::from_secs(3600)).await;
    bus.set_faults(Faults::new());
    sleep(Duration::from_secs(10)).await;
    let text = String::from_utf8(log.0.lock().unwrap().clone()).unwrap();
    assert_eq!(text, "station 1 is awake\nstation 1 is asleep\nstation 1 is awake\n");
    assert!(master.station(address).status().counters.timeouts >= 36_000);
}
