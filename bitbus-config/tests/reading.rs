//! Files as people write them, and the messages for their mistakes.

use bitbus_config::{Entry, Mistake, Sources, Table};
use std::path::Path;
use std::time::Duration;

/// Parses `text` as `a.toml`, and gives it to `read`.
fn read<T>(text: &str, read: impl FnOnce(&Table) -> Result<T, Mistake>) -> Result<T, String> {
    let mut sources = Sources::default();
    let file = Table::parse(&mut sources, Path::new("a.toml"), text);
    let outcome = file.and_then(|file| read(&file));
    outcome.map_err(|mistake| sources.describe(mistake))
}

/// Reads the value of `x = ...`.
fn value<T>(text: &str, get: impl FnOnce(&Entry) -> Result<T, Mistake>) -> Result<T, String> {
    read(&format!("x = {text}"), |file| get(file.needed("x")?))
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, String>, words: &str) {
    let message = outcome.unwrap_err();
    assert!(message.contains(words), "{message}");
}

#[test]
fn a_key_is_found_however_it_is_spelt() {
    for key in ["max_mb", "Max-MB", "'max mb'", "\u{a0}max_mb"] {
        let found = read(&format!("{key} = 5"), |file| {
            file.expect_keys(&["max_mb"])?;
            file.needed("max_mb")?.typed()
        });
        assert_eq!(found.unwrap(), "5");
    }
}

#[test]
fn a_key_in_two_spellings_is_refused() {
    let text = "max_mb = 1\nMax-MB = 2";
    let words = "line 2: this key stands twice";
    assert_fails(read(text, |file| file.expect_keys(&["max_mb"])), words);
    assert_fails(read(text, |file| file.only("it", &[&["max_mb"]])), words);
}

#[test]
fn an_unknown_key_gets_the_nearest_one_or_else_all() {
    let keys = ["buffer", "period"];
    assert_fails(
        read("bufer = 1", |file| file.expect_keys(&keys)),
        "unknown key `bufer`, expected one of buffer, period: did you mean buffer?",
    );
    assert_fails(
        read("colour = 1", |file| file.only("a line", &[&keys])),
        "a line has no key \"colour\": use buffer, period",
    );
}

#[test]
fn entries_keep_the_order_of_the_file() {
    let keys = read("z = 1\na = 2\nm = 3", |file| {
        Ok(file
            .entries
            .iter()
            .map(Entry::plain_key)
            .collect::<String>())
    });
    assert_eq!(keys.unwrap(), "zam");
}

#[test]
fn values_may_stand_in_quotes() {
    assert_eq!(value("' 12.5 '", Entry::number), Ok(12.5));
    assert_eq!(value("'0x1F'", |entry| entry.whole(0..=99)), Ok(31));
    assert_eq!(value("'Off'", Entry::flag), Ok(false));
    assert_eq!(value("0.25", Entry::time), Ok(Duration::from_millis(250)));
    assert_eq!(value("'2m'", Entry::time), Ok(Duration::from_secs(120)));
    assert_eq!(value("[1, '4-6']", Entry::joined).unwrap(), "1,4-6");
    assert_eq!(value("-inf", Entry::float), Ok(f64::NEG_INFINITY));
    let choices = [("modbus-rtu", 1), ("modbus-tcp", 2)];
    assert_eq!(value("'Modbus TCP'", |entry| entry.choice(&choices)), Ok(2));
}

#[test]
fn a_value_of_the_wrong_kind_is_told_what_it_must_be() {
    let byte = |entry: &Entry| entry.whole::<u8>(1..=255);
    for wrong in ["0", "256", "1.5", "true", "'many'"] {
        assert_fails(value(wrong, byte), "x must be a number from 1 to 255");
    }
    assert_fails(value("nan", Entry::number), "x must be a number");
    assert_fails(value("2", Entry::flag), "x must be true or false");
    assert_fails(value("[1, 2]", Entry::typed), "x takes one value");
    assert_fails(value("false", Entry::joined), "x must be text in quotes");
    assert_fails(value("[1, 2]", Entry::time), "write seconds");
}

#[test]
fn usual_slips_of_syntax_get_their_remedy() {
    let cases = [
        ("a = 1\nx = [1-3]", "line 2: write a range in quotes"),
        ("[x]\n[x]", "write double brackets"),
        ("x = “hall”", "use straight quotes"),
        ("x = 2026-03-14", "write this in quotes"),
        ("x = 99999999999999999999", "too large"),
        (
            "# \u{fffd}\nx = 'Pr\u{fffd}f'",
            "line 2: this text is in an",
        ),
    ];
    for (text, words) in cases {
        assert_fails(read(text, |_| Ok(())), words);
    }
}

#[test]
fn single_brackets_are_taken_only_where_the_caller_allows_them() {
    let count = |text| read(text, |file| Ok(file.tables("x")?.len()));
    let strict_count = |text| read(text, |file| Ok(file.array_of_tables("x")?.len()));
    assert_eq!(count("[x]"), Ok(1));
    assert_eq!(strict_count("[[x]]\n[[x]]"), Ok(2));
    assert_eq!(strict_count(""), Ok(0));
    assert_fails(strict_count("[x]"), "double brackets");
}

#[test]
fn a_line_that_may_hold_a_secret_is_not_shown() {
    let outcome = read("Password = 'hush'", |file| {
        file.needed("password")?.number()
    });
    assert_eq!(
        outcome.unwrap_err(),
        "a.toml, line 1: Password must be a number, as in 12.5\n    (a secret)"
    );
}

#[test]
fn a_path_is_relative_to_the_folder_and_has_no_tilde() {
    let base = Path::new("site");
    let trimmed = value("'data '", |entry| entry.path(base));
    let exact = value("'data '", |entry| entry.exact_path(base));
    assert_eq!(trimmed, Ok(base.join("data")));
    assert_eq!(exact, Ok(base.join("data ")));
    assert_fails(value("'~/data'", |entry| entry.path(base)), "only a shell");
}

#[test]
fn only_a_later_version_asks_for_a_newer_program() {
    let check = |text| read(text, |file| file.check_version(1));
    assert_eq!(check(""), Ok(()));
    assert_eq!(check("version = 1"), Ok(()));
    assert_fails(check("version = 2"), "use a newer bitbus");
    assert_fails(check("version = 0"), "from 1 up");
}

#[test]
fn an_inherited_entry_keeps_its_own_file_and_line() {
    let mut sources = Sources::default();
    let mut own = Table::parse(&mut sources, Path::new("a.toml"), "x = 1").unwrap();
    let model = Table::parse(&mut sources, Path::new("b.toml"), "X = 2\ny = 3").unwrap();
    own.inherit(&model);

    let place_of = |key| sources.describe(own.needed(key).unwrap().mistake("here"));
    assert_eq!(place_of("x"), "a.toml, line 1: here\n    x = 1");
    assert_eq!(place_of("y"), "b.toml, line 2: here\n    y = 3");
    let missing = own.needed("z").unwrap_err();
    assert_eq!(sources.describe(missing), "a.toml: add the key `z`");
}
