//! Lists of stations, as people save them.

use bitbus::master::StationList;

fn read(bytes: &[u8]) -> Result<Vec<u8>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let list = StationList::from_file(&file).map_err(|error| error.to_string())?;
    Ok(list.into_iter().map(u8::from).collect())
}

#[test]
fn a_list_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    for saved in [
        b"27,1,2,3".to_vec(),
        b"\xef\xbb\xbf27\r\n\r\n1-3\r\n\x1a".to_vec(),
        b"# Pr\xfcfstand\r27;1 - 3;;\r".to_vec(),
        b"sep=;\n\"27\";\"01\"\t0x02 | 3, 27 # twice".to_vec(),
        "27,\u{a0}1\u{2013}3".into(),
        utf16("\u{feff}27\r\n1-3", u16::to_le_bytes),
        utf16("\u{feff}27\r\n1-3", u16::to_be_bytes),
        utf16("27 1..3", u16::to_le_bytes),
    ] {
        assert_eq!(read(&saved), Ok(vec![27, 1, 2, 3]), "{saved:?}");
    }
}

#[test]
fn a_bad_list_names_the_line_and_the_remedy() {
    for (text, expected) in [
        (
            "1\n251",
            "line 2: \"251\" is not a station address: use a whole number from 1 to 250",
        ),
        ("station\n1", "# before a comment or heading"),
        (
            "1\n\n9-3",
            "line 3: the range 9-3 runs backwards: write 3-9",
        ),
        ("-3", "\"-3\" is not"),
        ("# none", "no station is listed"),
    ] {
        let error = read(text.as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}
