//! Text that is safe to open in a spreadsheet.

/// Text as a cell of CSV, which no spreadsheet can take for a formula.
pub fn csv_cell(text: &str) -> String {
    let mut safe = String::new();
    // Where the list separator is a semicolon, a cell may begin after one, quoted or not.
    for part in bitbus_core::printable(text).split_inclusive(';') {
        if part
            .trim_start_matches([' ', '"'])
            .starts_with(['=', '+', '-', '@'])
        {
            safe.push('\'');
        }
        safe.push_str(part);
    }
    if safe.contains([',', ';', '"']) {
        format!("\"{}\"", safe.replace('"', "\"\""))
    } else {
        safe
    }
}
