//! Forwarding samples to a database that takes InfluxDB's line protocol.

use super::*;
use std::collections::BTreeSet;

fn config(oven: &Oven, name: &str, url: &str) -> String {
    format!(
        "name = '{name}'\n{}[[forward]]\nurl = '{url}'\nheaders = {{ Authorization = 'Token abc' }}",
        oven.config()
    )
}

fn millis(sample: &Value) -> u64 {
    time_of(sample)
        .duration_since(SystemTime::UNIX_EPOCH)
        .unwrap()
        .as_millis() as u64
}

#[test]
fn every_sample_is_forwarded_after_an_outage_and_a_crash() {
    let lab = Lab::new();
    let oven = Oven::start();
    let receiver = Receiver::down();
    let master = Service::start(&lab, &config(&oven, "cell lab", &receiver.url("write")), "");
    record_more(&master, 10);
    master.process.wait_for("samples are not forwarded");
    drop(master);
    let master = Service::restart(&lab);
    let stored: BTreeSet<u64> = fresh(&master, "temperature").iter().map(millis).collect();
    receiver.start();
    let lines = || -> String {
        let requests = receiver.requests("write");
        requests.into_iter().map(|request| request.body).collect()
    };
    let start = r"bitbus,lab=cell\ lab,line=main,point=temperature,station=7,unit=°C value=21.5 ";
    let millis_of = |line: &str| {
        let nanoseconds: u64 = line.strip_prefix(start)?.parse().ok()?;
        Some(nanoseconds / 1_000_000)
    };
    eventually("all of them", || {
        stored.is_subset(&lines().lines().filter_map(millis_of).collect())
    });
    assert_contains(&lines(), r#"point=\=<b>a/b+#"/%,station=7 value=5 "#);
    assert_contains(&receiver.requests("write")[0].head, "token abc");
}

/// A sample that can be compared exactly.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Sample {
    millis: u64,
    value_bits: u64,
}

impl Sample {
    fn new(millis: u64, value: &Value) -> Self {
        let value_bits = value.as_f64().unwrap().to_bits();
        Self { millis, value_bits }
    }
}

struct VictoriaMetrics {
    lab: Lab,
    address: String,
}

impl VictoriaMetrics {
    /// Nothing, while the server is down.
    fn get(&self, path: &str) -> String {
        let mut curl = self
            .lab
            .command("curl", &format!("-sg http://{}/{path}", self.address));
        String::from_utf8(curl.output().unwrap().stdout).unwrap()
    }

    fn start(&self) -> Process {
        let arguments = format!(
            "-httpListenAddr={} -storageDataPath=data -dedup.minScrapeInterval=1ms",
            self.address
        );
        let server = Process::start(self.lab.command("victoria-metrics", &arguments));
        eventually("VictoriaMetrics", || self.get("health") == "OK");
        server
    }

    fn temperatures(&self, lab_name: &str) -> BTreeSet<Sample> {
        self.get("internal/force_flush");
        let exported = self.get(&format!(
            "api/v1/export?match[]=bitbus_value%7Blab=%22{lab_name}%22,point=%22temperature%22,unit=%22%C2%B0C%22%7D"
        ));

        let mut samples = BTreeSet::new();
        for line in exported.lines() {
            let Ok(series) = serde_json::from_str::<Value>(line) else {
                continue;
            };
            let times = series["timestamps"].as_array().unwrap();
            let values = series["values"].as_array().unwrap();
            for (time, value) in times.iter().zip(values) {
                samples.insert(Sample::new(time.as_u64().unwrap(), value));
            }
        }
        samples
    }
}

struct Site {
    name: &'static str,
    master: Service,
    oven: Oven,
    _lab: Lab,
}

#[test]
#[ignore = "needs victoria-metrics and curl"]
fn two_masters_feed_victoria_metrics_through_its_outage() {
    let database = VictoriaMetrics {
        lab: Lab::new(),
        address: format!("127.0.0.1:{}", reserved_port()),
    };
    let mut server = database.start();
    let url = format!("http://{}/write", database.address);
    let sites = ["north", "south"].map(|name| {
        let lab = Lab::new();
        let oven = Oven::start();
        let master = Service::start(&lab, &config(&oven, name, &url), "");
        Site {
            name,
            master,
            oven,
            _lab: lab,
        }
    });
    for site in &sites {
        record_more(&site.master, 30);
    }

    server.stop(Signal::INT);
    for site in &sites {
        site.oven.temperature.set(37.25);
        site.master.process.wait_for("samples are not forwarded");
        record_more(&site.master, 30);
    }

    let _server = database.start();
    for site in &sites {
        let stored: BTreeSet<_> = fresh(&site.master, "temperature")
            .iter()
            .map(|sample| Sample::new(millis(sample), &sample["value"]))
            .collect();
        eventually(site.name, || {
            stored.is_subset(&database.temperatures(site.name))
        });
    }
}
