//! Reading `lab.toml`.

use crate::support::*;

const EXAMPLE: &str = include_str!("../../../deploy/lab.toml");
const LINE: &str = "[[line]]\nurl = 'tcp://127.0.0.1:1'\nstations = '1-3'\n";

#[test]
fn the_example_reads_the_same_however_it_was_saved() {
    let lab = Lab::new();
    let check = |saved: Vec<u8>| {
        lab.write("lab.toml", saved);
        lab.ok("master --config lab.toml --check")
    };
    let expected = check(EXAMPLE.into());
    assert!(
        expected.contains(
            "hall on serial:/dev/ttyUSB0?baud=115200 polls 1,2,3,4,5,6,7,8,9,10,27; annex"
        ),
        "{expected}"
    );
    let windows = format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n"));
    for saved in [
        windows.clone().into(),
        utf16(&windows),
        EXAMPLE.replace('\n', "\r").into(),
        [b"# Pr\xfcfstand\n", EXAMPLE.as_bytes()].concat(),
        EXAMPLE
            .replace("longest_wait =", "\u{a0}Longest-Wait =")
            .replace("[[line]]\n", "[[LINE]]\n")
            .into(),
    ] {
        assert_eq!(check(saved), expected);
    }
}

/// What follows [`LINE`] in a file, and what the program must say of it.
const MISTAKES: &[(&str, &str)] = &[
    ("bufer = 54", "line 4: unknown key `bufer`, expected one of"),
    (
        "buffer = 300",
        "line 4: \"300\" is not a buffer size: use a whole number from 20 to 255",
    ),
    (
        "period = 'soon'",
        "line 4: write seconds, or a time such as 100ms",
    ),
    ("period = 0", "line 4: 0ns is no time for polling"),
    (
        "period = 1\nlongest_wait = 1",
        "line 5: give period for fixed polling or longest_wait",
    ),
    ("names = { 9 = 'x' }", "line 4: station 9 is not among"),
    ("name = “hall”", "use straight quotes"),
    ("name = '../up'", "line 4: use up to 32 letters"),
    (LINE, "line 1: with several lines each needs a name"),
    (
        "[point]\nname = 'x'",
        "line 4: there may be several of these",
    ),
    (
        "[[point]]\nname = 'x'\nstation = 4",
        "line 6: no listed station",
    ),
    (
        "[[point]]\nname = 'x'\nalarm = { low = 2, high = 1 }",
        "line 4: the rule for \"x\" cannot work",
    ),
    (
        "[http]\nlisten = '0.0.0.0:8149'",
        "line 4: 0.0.0.0:8149 can be reached from other machines",
    ),
    ("[http]\ntoken = 'too-short'", "line 5: a token needs 16"),
    ("[mqtt]\nhost = '127.0.0.1'", "line 4: add the key `name`"),
    ("[history]\ndays = 0", "a number from 1 to 65535"),
    (
        "[mqtt]\nhost = '127.0.0.1:1'\nname = 'a'",
        "line 4: write just the broker's name",
    ),
    (
        "[[line]]\nurl = 'tcp-listen://0.0.0.0:1'",
        "line 5: 0.0.0.0:1 can be reached from other machines",
    ),
    (
        "[[line]]\nstations = [1-3]",
        "line 5: write a range in quotes",
    ),
    (
        "[[point]]\nname = 'x'\nperiod = 1\nalarm = { high = 1, errors = 30, within = 2 }",
        "scan faster",
    ),
];

#[test]
fn mistakes_are_reported_with_their_line_and_remedy_before_anything_starts() {
    for (rest, expected) in MISTAKES {
        let lab = Lab::new();
        lab.write("lab.toml", format!("{LINE}{rest}"));
        let ran = lab.run("master --config lab.toml");
        assert_eq!(ran.code, Some(1), "{rest}: {ran:?}");
        assert_contains(&ran.err, expected);
        assert!(!ran.err.contains("too-short"), "a token is shown: {ran:?}");
        assert_eq!(lab.names(""), ["lab.toml"]);
    }
}

#[test]
fn a_home_directory_a_later_version_and_a_code_page_are_refused() {
    let lab = Lab::new();
    lab.write("lab.toml", format!("dir = '~/lab'\n{LINE}"));
    lab.fails(
        "master --config lab.toml",
        1,
        "line 1: only a shell knows ~",
    );
    lab.write("lab.toml", format!("version = 2\n{LINE}"));
    lab.fails(
        "master --config lab.toml",
        1,
        "line 1: this program knows version 1",
    );
    lab.write(
        "lab.toml",
        [LINE.as_bytes(), b"names = { 1 = 'Pr\xfcfstand' }"].concat(),
    );
    lab.fails(
        "master --config lab.toml",
        1,
        "line 4: this text is in an unknown code page",
    );
}

#[test]
fn relative_paths_are_relative_to_the_folder_of_the_file() {
    let lab = Lab::new();
    let (_, line) = reserved_line();
    let config = format!("dir = 'data'\n[[line]]\nurl = '{line}'\nstations_file = 'STATIONS'");
    lab.write("site/lab.toml", config);
    lab.write("site/STATIONS", "4;5");
    lab.start("master --config site/lab.toml")
        .wait_for("polling 2 stations");
    assert!(lab.path("site/data/archive").is_dir());
}
