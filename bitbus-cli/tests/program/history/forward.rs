use super::*;
use std::collections::BTreeSet;

fn config(instrument: &Instrument, name: &str, url: &str) -> String {
    format!(
        "name = '{name}'\n{}[[forward]]\nurl = '{url}'\nheaders = {{ Authorization = 'Token abc' }}",
        instrument.config()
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
    let (lab, instrument, receiver) = (Lab::new(), Instrument::start(), Receiver::down());
    let master = Service::start(
        &lab,
        &config(&instrument, "cell lab", &receiver.url("write")),
        "",
    );
    record_more(&master, 10);
    master.process.wait_for("samples are not forwarded");
    drop(master);
    let master = restart(&lab);
    let stored: BTreeSet<u64> = fresh(&master, "temperature").iter().map(millis).collect();
    receiver.start();
    let lines = || {
        receiver
            .requests("write")
            .into_iter()
            .map(|it| it.1)
            .collect::<String>()
    };
    let start = r"bitbus,lab=cell\ lab,line=main,point=temperature,station=7,unit=°C value=21.5 ";
    eventually("all of them", || {
        let got = lines()
            .lines()
            .filter_map(|line| Some(line.strip_prefix(start)?.parse::<u64>().ok()? / 1_000_000))
            .collect();
        stored.is_subset(&got)
    });
    assert!(
        lines().contains(r#"point=\=<b>a/b+#"/%,station=7 value=5 "#)
            && receiver.requests("write")[0].0.contains("token abc")
    );
}

#[test]
#[ignore = "needs victoria-metrics and curl"]
fn two_masters_feed_victoria_metrics_through_its_outage() {
    let (place, address) = (Lab::new(), format!("127.0.0.1:{}", free_port()));
    let get = |path: &str| {
        String::from_utf8(
            place
                .command("curl", &format!("-sg http://{address}/{path}"))
                .env("no_proxy", "*")
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    let start = || {
        let server = Process::start(place.command(
            "victoria-metrics",
            &format!(
                "-httpListenAddr={address} -storageDataPath=data -dedup.minScrapeInterval=1ms"
            ),
        ));
        eventually("VictoriaMetrics", || get("health") == "OK");
        server
    };
    let mut server = start();
    let sites = ["north", "south"].map(|name| {
        let (lab, instrument) = (Lab::new(), Instrument::start());
        let master = Service::start(
            &lab,
            &config(&instrument, name, &format!("http://{address}/write")),
            "",
        );
        (name, lab, instrument, master)
    });
    sites.iter().for_each(|site| record_more(&site.3, 30));
    server.stop(Signal::INT);
    for (_, _, instrument, master) in &sites {
        instrument.temperature.set(37.25);
        master.process.wait_for("samples are not forwarded");
        record_more(master, 30);
    }
    let _server = start();
    for (name, .., master) in &sites {
        let stored: BTreeSet<_> = fresh(master, "temperature")
            .iter()
            .map(|it| (millis(it), it["value"].as_f64().unwrap().to_bits()))
            .collect();
        eventually(name, || {
            get("internal/force_flush");
            let exported = get(&format!(
                "api/v1/export?match[]=bitbus_value%7Blab=%22{name}%22,point=%22temperature%22,unit=%22%C2%B0C%22%7D"
            ));
            let mut got = BTreeSet::new();
            for series in exported
                .lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            {
                let [times, values] =
                    ["timestamps", "values"].map(|key| series[key].as_array().unwrap());
                got.extend(times.iter().zip(values).map(|(time, value)| {
                    (time.as_u64().unwrap(), value.as_f64().unwrap().to_bits())
                }));
            }
            stored.is_subset(&got)
        });
    }
}
