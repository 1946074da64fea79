use super::SampleRow;
use bitbus_core::points::Value;

impl SampleRow {
    /// The first line of a CSV file. Its byte-order mark makes spreadsheets read units as UTF-8.
    pub const CSV_HEADER: &str = "\u{feff}time,line,station,point,value,unit,quality\r\n";

    /// This row as a line of CSV, in which no text can act as a formula.
    pub fn to_csv(&self) -> String {
        let value = match self.value {
            None => self.text.as_deref().map(csv_cell).unwrap_or_default(),
            // As plain numbers, so that they can be plotted.
            Some(value @ (Value::Bits(_) | Value::Boolean(_))) => value.as_f64().to_string(),
            Some(value) => value.to_string(),
        };
        let [line, name, unit] = [&self.line, &self.name, &self.unit].map(|text| csv_cell(text));
        format!(
            "{},{line},{},{name},{value},{unit},{}\r\n",
            humantime::format_rfc3339_millis(self.time),
            self.station,
            self.quality
        )
    }
}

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
