//! `bitbus history` and `bitbus watch`.

use super::*;

fn recorded() -> (Lab, Oven, Service) {
    let lab = Lab::new();
    let oven = Oven::start();
    let master = Service::start(&lab, &oven.config(), "");
    record_more(&master, 25);
    (lab, oven, master)
}

#[test]
fn a_wide_table_has_a_column_for_each_point_from_the_file_or_the_server() {
    let (lab, _oven, master) = recorded();
    let to = fresh(&master, "temperature")[24]["time"]
        .as_str()
        .unwrap()
        .to_owned();
    let wide = lab.ok(&format!("history --wide --to {to}"));
    let lines: Vec<_> = wide.lines().collect();
    assert_eq!(
        lines[0],
        "\u{feff}time,7/temperature [°C],7/setpoint [A],\"7/=<b>a/b+#\"\"\\%\""
    );
    assert!(
        lines.len() == 25 && lines[1..].iter().all(|line| line.ends_with("Z,21.5,1,5")),
        "{wide}"
    );
    assert_eq!(
        lab.ok(&format!("history --wide --to {to} --server {}", master.url)),
        wide
    );

    lab.ok(&format!(
        "history oven/setpoint oven/temperature --every 1s --to {to} -o out.csv --server {}",
        master.url
    ));
    let every = lab.read_text("out.csv");
    let rows: Vec<_> = every.lines().skip(1).collect();
    assert!(rows.len() >= 2, "{every}");
    assert!(
        rows.iter().all(|row| row.ends_with(".000Z,1,21.5")),
        "{every}"
    );

    lab.fails(
        "history --wide --format json -o out.csv",
        2,
        "csv or parquet",
    );
    lab.fails("history temperature", 2, "as in 7/temperature");
    lab.fails("history -o history.sqlite", 1, "overwrite the history");
    assert_eq!(lab.read("out.csv").unwrap(), every.as_bytes());
}

#[test]
fn a_watch_of_several_points_is_stored_and_curves_show_it() {
    let (lab, oven, master) = recorded();
    oven.temperature.set(33.0);
    let watched = lab.json(&format!(
        "watch oven/temperature 7/setpoint --period 5ms --for 1s --server {}",
        master.url
    ));
    let range = format!(
        "from={}&to={}",
        watched["from"].as_str().unwrap(),
        watched["to"].as_str().unwrap()
    );
    let curves = master.get(&format!(
        "/api/history/curves?series=oven/temperature&series=7/setpoint&width=1&{range}"
    ));
    for (index, expected_high) in [33.0, 1.0].into_iter().enumerate() {
        let span = &curves[index]["spans"][0];
        let high = &span[5];
        let count = &span[6];
        let watched_count = &watched["samples"][index];
        assert_eq!(*high, expected_high, "{curves}");
        assert!(count.as_f64() >= watched_count.as_f64(), "{curves}");
        assert_ne!(*watched_count, 0);
    }
    assert_eq!(curves[0]["point"]["high"], 50.0);
    assert_eq!(
        master.get("/api/history/series?words=OVEN%20temp"),
        json!([{ "line": "main", "station": 7, "name": "temperature", "kind": "float", "unit": "°C" }])
    );
    lab.fails(
        &format!("watch 7/nothing --server {}", master.url),
        3,
        "is no point",
    );
}

#[test]
#[ignore = "needs pandas and pyarrow in target/python"]
fn pandas_reads_both_shapes_of_parquet() {
    let (lab, _oven, mut master) = recorded();
    master.process.stop(Signal::TERM);
    for file in [
        "long.parquet",
        "long.csv",
        "wide.parquet --wide",
        "none.parquet --to 2001-01-01",
    ] {
        lab.ok(&format!("history -o {file}"));
    }
    let script = "import pandas as pd
long, text, wide = pd.read_parquet('long.parquet'), pd.read_csv('long.csv'), pd.read_parquet('wide.parquet')
assert list(long.value) == list(text.value) and len(long) == 3 * len(wide) > 70
assert (long.time.dt.floor('ms') == pd.to_datetime(text.time)).all() and pd.read_parquet('none.parquet').empty
print(wide.time.dt.tz, *wide.astype(object).iloc[0, 1:])";
    lab.write("read.py", script);
    lab.python_prints("read.py", "UTC 21.5 1.0 5\n");
}
