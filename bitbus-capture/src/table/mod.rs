//! Tables of edges or samples, as analysers, oscilloscopes and spreadsheets export them.
//!
//! No two makes agree on a layout, so it is worked out from the first few thousand lines. The later
//! half of those is taken to be data, and shows the separator and which columns hold numbers. What
//! comes before the first row of numbers is the heading, which gives titles and perhaps a sample rate.
//! In `Time [ms];CH1`, say, the first column rises and is named as a time, so the other is a channel.
//!
//! | File | Job |
//! | --- | --- |
//! | `cells` | Splits a row, and reads a number however it is written |
//! | `preview` | The first rows, and which column has the times |
//! | `spacing` | Evenly spaced times that were printed with too few digits |
//! | `word` | A column that has all channels as the bits of one number |
//! | `layout` | The result, and the reading of rows by it |

mod cells;
mod layout;
mod preview;
mod spacing;
mod word;

use crate::error::Error;
use crate::input::Input;
use crate::signal::{Signals, Visit};
use crate::text;
use crate::units::TimeBase;
use layout::{Layout, RowReader};

const PREVIEW_LINES: usize = 4000;

pub struct Table<'a> {
    input: &'a mut dyn Input,
    layout: Layout,
}

impl<'a> Table<'a> {
    pub fn open(input: &'a mut dyn Input) -> Result<Self, Error> {
        let lines = text::first_lines(input, PREVIEW_LINES)?;
        let layout = Layout::of(&lines)?;
        Ok(Self { input, layout })
    }
}

impl Signals for Table<'_> {
    fn describe(&self) -> String {
        "a table".to_owned()
    }

    fn channels(&self) -> &[String] {
        &self.layout.names
    }

    fn time_base(&self) -> TimeBase {
        self.layout.time_base
    }

    fn scan(&mut self, only: Option<usize>, visit: Visit<'_>) -> Result<Vec<String>, Error> {
        let mut reader = RowReader::new(&self.layout, only);
        text::for_each_line(self.input, |line| reader.read(line, visit))?;

        let skipped = reader.skipped;
        if skipped == 0 {
            return Ok(Vec::new());
        }
        let remark = format!("{skipped} lines among its rows are not numbers, and were skipped");
        Ok(vec![remark])
    }
}
