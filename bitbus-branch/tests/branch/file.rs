//! Keys of `station.toml` that say how instruments are read.

use bitbus_branch::Probed;
use bitbus_branch::config::Bench;
use bitbus_branch::sim::SimBench;
use tokio::net::TcpListener;

fn read(tables: &str) -> Result<Bench, String> {
    read_in(tempfile::tempdir().unwrap().path(), tables)
}

pub fn read_in(folder: &std::path::Path, tables: &str) -> Result<Bench, String> {
    let path = folder.join("station.toml");
    let head = "line = 'tcp-listen://127.0.0.1:4149'\naddress = 1\ndir = 'files'\n";
    std::fs::write(&path, [head, tables].concat()).unwrap();
    Bench::read(path).map_err(|error| error.to_string())
}

/// A chamber at `port`, and the start of a point that is its temperature.
fn chamber(port: u16, keys: &str) -> String {
    format!(
        "[[instrument]]\nname = 'chamber'\nprotocol = 'modbus-tcp'\nurl = 'tcp://127.0.0.1:{port}'\n{keys}\n\
         [[point]]\nname = 't'\ninstrument = 'chamber'\ninput_register = 100\nscale = 0.1\n"
    )
}

/// The exchanges of a probe of the simulated chamber, which is at 25 °C.
async fn probe(tables: impl Fn(u16) -> String) -> Vec<Probed> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let bench = read(&tables(listener.local_addr().unwrap().port())).unwrap();
    tokio::spawn(async move {
        SimBench::new()
            .serve_chamber(listener.accept().await?.0)
            .await
    });
    let mut exchanges = Vec::new();
    bench.probe(&mut |probed| exchanges.push(probed)).await;
    exchanges
}

#[tokio::test]
async fn invalid_and_plausible_make_a_point_fail() {
    for (key, is_reading) in [
        ("invalid = 0xFA", false),
        ("invalid = [0x8000, '0xFFFFFFFFFFFFFFFF', nan, 25.0]", false),
        ("invalid = [0x8000, 3e37]", true),
        ("plausible = [-40, 20]", false),
        ("plausible = [0, inf]", true),
    ] {
        let exchanges = probe(|port| chamber(port, "timeout = 30") + key).await;
        assert_eq!(exchanges[0].points[0].1.is_ok(), is_reading, "{key}");
    }
}

#[tokio::test]
async fn a_modbus_unit_is_set_up_on_connecting() {
    let keys = "timeout = 30\non_connect = [{ holding_register = 200, value = 300 }]";
    let set_point = "[[point]]\nname = 's'\ninstrument = 'chamber'\nholding_register = 200";
    let exchanges = probe(|port| chamber(port, keys) + set_point).await;
    assert_eq!(exchanges[1].points[0].1, Ok(300.into()));
}

#[test]
fn a_slip_in_those_keys_is_named() {
    for (key, words) in [
        ("invalid = 'none'", "write a number or a list"),
        ("invalid = [1, 2, 3, 4, 5, 6, 7, 8, 9]", "use plausible"),
        ("plausible = [150, -40]", "the lowest and the highest"),
        ("plausible = 150", "the lowest and the highest"),
    ] {
        let error = read(&(chamber(502, "") + key)).err().unwrap();
        assert!(error.contains(words), "{error}");
    }
    let bench = read(&(chamber(502, "") + "range = [-40, 150]")).unwrap();
    assert!(
        bench
            .warnings()
            .iter()
            .any(|warning| warning.contains("use plausible"))
    );
}

#[tokio::test(start_paused = true)]
async fn an_input_that_the_station_holds_has_no_invented_value() {
    let tables = "[[point]]\nname = 'input'\n[[point]]\nname = 'note'\n\
                  [[interlock]]\npoint = 'input'\nabove = 45\nstale_after = '1h'\nset = { note = 0 }";
    let folder = tempfile::tempdir().unwrap();
    let bus = bitbus::sim::SimBus::new(2_400_000);
    let _bench = read_in(folder.path(), tables)
        .unwrap()
        .start(bus.port())
        .unwrap();
    let master = bitbus::Master::builder().start(bus.port()).unwrap();
    let station = master.station(bitbus::Address::new(1).unwrap());
    let values = station.read(&["input", "note"]).await.unwrap();
    assert!(
        values[0].is_err() && values[1] == Ok(0.0.into()),
        "{values:?}"
    );
}
