//! `--check`, and models of instruments.

use crate::support::*;

const SAFETY: &str = "master_timeout = \"60s\"\non_stop = true\non_exit = true\non_crash = true";
const CHECK: &str = "station --config station.toml --check";

/// A piece of the example, a mistake in its place, and what the program must say of that.
const MISTAKES: &[(&str, &str, &str)] = &[
    ("dir = \"bench\"", "version = 2", "use a newer bitbus"),
    ("address = 27", "address = 251", "250"),
    ("[[interlock]]", "[[interlocks]]", "did you mean interlock?"),
    ("\"modbus-tcp\"", "\"modbus\"", "modbus-rtu, modbus-tcp"),
    (
        "\"tcp://127.0.0.1:5020\"",
        "\"serial:/dev/ttyS0\"",
        "needs the protocol modbus-rtu",
    ),
    (
        "\"tcp://127.0.0.1:5025\"",
        "\"TCPIP::127.0.0.1::INSTR\"",
        "write tcp://HOST:PORT",
    ),
    (
        "\"tcp://127.0.0.1:5025\"",
        "\"serial:/dev/ttyS0?parity=7\"",
        "none, even, odd",
    ),
    (
        "error_query = \"SYST:ERR?\"",
        "timeout = 500",
        "A number alone is seconds",
    ),
    (
        "error_query = \"SYST:ERR?\"",
        "unit_id = 1",
        "a text instrument has no key",
    ),
    (
        "instrument = \"chamber\"",
        "instrument = \"chambre\"",
        "did you mean \"chamber\"?",
    ),
    (
        "name = \"output\"",
        "name = 'voltage'",
        "another point has this name",
    ),
    ("unit = \"V\"", "unit = “V”", "straight quotes"),
    ("range = [0, 20]", "range = [20, 0]", "low to high"),
    ("range = [0, 20]", "range = 20", "as in [0, 20]"),
    ("safe = false", "save = false", "did you mean safe?"),
    ("safe = false", "safe = 2", "true or false"),
    (
        "input_register = 100",
        "input_register = 300001",
        "0 to 65535",
    ),
    ("\"i16\"", "\"i24\"", "u16, i16"),
    ("scale = 0.1", "scale = \"0,1\"", "as in 12.5"),
    ("scale = 0.1", "coil = 3", "one place"),
    (
        "{ current = \"{amps}\"",
        "{ voltage = \"{amps}\"",
        "can only be read",
    ),
    ("\"60s\"", "\"soon\"", "such as 100ms"),
    (
        "point = \"temperature\"",
        "point = \"temprature\"",
        "did you mean \"temperature\"?",
    ),
    ("above = 45", "above = \"45 °C\"", "must be a number"),
    (
        "set = { output = false }",
        "set = { current = -1 }",
        "its range is 0 to 20 A",
    ),
];

#[test]
fn each_mistake_is_shown_with_its_line_and_its_remedy() {
    let lab = Lab::new();
    for (right, wrong, words) in MISTAKES {
        let file = EXAMPLE_STATION.replacen(right, wrong, 1);
        let (before, _) = EXAMPLE_STATION.split_once(right).unwrap();
        let line = 1 + before.matches('\n').count();
        lab.write("station.toml", file);
        lab.fails(CHECK, 1, &format!("station.toml, line {line}: "));
        lab.fails(CHECK, 1, words);
    }
    assert_eq!(lab.names(""), ["station.toml"]);
}

#[test]
fn the_file_means_the_same_however_it_was_saved() {
    let lab = Lab::new();
    let shouted = EXAMPLE_STATION
        .replace("input_register", "Input-Register")
        .replace("[[point]]", "[[POINT]]");
    for saved in [
        EXAMPLE_STATION.into(),
        format!("\u{feff}{}", EXAMPLE_STATION.replace('\n', "\r\n")).into_bytes(),
        utf16(&format!("\u{feff}{EXAMPLE_STATION}")),
        shouted
            .replace("= 45", "= '45'")
            .replace("\"bool\"", "\"Boolean\"")
            .into_bytes(),
    ] {
        lab.write("station.toml", saved);
        assert!(
            lab.ok(CHECK)
                .ends_with("has 2 instruments, 4 points, 1 command and 1 interlock")
        );
    }

    let latin_1: Vec<_> = EXAMPLE_STATION
        .chars()
        .map(|character| character as u8)
        .collect();
    lab.write("station.toml", latin_1);
    lab.fails(CHECK, 1, "save the file as UTF-8");
}

#[test]
fn what_is_allowed_but_cannot_protect_draws_a_warning() {
    let lab = Lab::new();
    for (right, risky, words) in [
        (SAFETY, "", "no safe value is ever written"),
        ("on_stop = true\non_exit = true", "", "add on_exit = true"),
        ("on_crash = true", "", "add on_crash = true"),
        (
            "safe = false",
            "safe = false\nkeep = true",
            "switched on whatever current is",
        ),
        (
            "dir = \"bench\"",
            "dir = '.'",
            "give the station a folder of its own",
        ),
        (
            "safe = false",
            "safe = false\nwords = ['ON', 'OFF']",
            "seem reversed",
        ),
        (
            "[safety]",
            "[[point]]\nname = 'fan'\nsafe = 0\n[safety]",
            "has no instrument",
        ),
        ("read = \"OUTP?\"", "", "nothing can confirm this"),
        (
            "error_query = \"SYST:ERR?\"",
            "on_connect = ['*RST']",
            "would then end a running test",
        ),
    ] {
        lab.write("station.toml", EXAMPLE_STATION.replace(right, risky));
        lab.fails(CHECK, 0, words);
    }
    for decided in [
        EXAMPLE_STATION.to_owned(),
        EXAMPLE_STATION.replace(" = true\n", " = false\n"),
    ] {
        lab.write("station.toml", decided);
        assert_eq!(lab.run(CHECK).err, "");
    }
}

#[test]
fn a_model_serves_several_instruments_and_its_mistakes_name_its_own_lines() {
    let lab = Lab::new();
    let simulator = lab.simulator();
    let model = "[instrument]\nprotocol = 'text'\n[[point]]\nname = 'Limit-1'\nread = 'CURR?'\nwrite = 'CURR {}'\nrange = [0, 20]\n";
    lab.write("models/supply.toml", model);
    let instrument = |name| {
        format!(
            "[[instrument]]\nname = '{name}'\nmodel = 'models/supply.toml'\nprefix = '{name}_'\nurl = '{}'\n",
            simulator.supply
        )
    };
    let own = "[[point]]\nname = 'b_Limit-1'\nrange = [0, 2]\n[[command]]\nname = 'go'\nset = { b_Limit-1 = '{a}' }\ndefaults = { a = 1.5 }";
    let bench = super::start(&lab, &(instrument("a") + &instrument("b") + own));
    let target = &bench.target;
    lab.ok(&format!("write {target} a_Limit-1 5"));
    lab.fails(
        &format!("write {target} b_Limit-1 5"),
        4,
        "its range is 0 to 2",
    );
    assert_eq!(lab.ok(&format!("call {target} go")), "b_Limit-1 = 1.5");

    let file = lab.read_text("station.toml");
    lab.write(
        "slip.toml",
        file.replace("name = 'b_Limit-1'", "name = 'Limit-1'"),
    );
    lab.fails(
        "station --config slip.toml --check",
        1,
        "did you mean \"a_Limit-1\"?",
    );
    lab.write("models/supply.toml", model.replace("write", "writ"));
    lab.fails(
        CHECK,
        1,
        "supply.toml, line 6: a text instrument's point has no key \"writ\"",
    );
    std::fs::remove_file(lab.path("models/supply.toml")).unwrap();
    lab.fails(CHECK, 1, "station.toml, line 6: cannot read");
}
