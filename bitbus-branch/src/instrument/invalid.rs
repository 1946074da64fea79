//! Numbers by which an instrument says that it has no reading.

/// For one point. They are held inline, since a register is `Copy`.
const MAX_MARKS: usize = 8;
/// A mark this large, such as 3e37, is no count. It has often been through an `f32`, and been
/// printed with seven digits.
const HUGE: f64 = 1e20;
const F32_ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InvalidMarks {
    marks: [f64; MAX_MARKS],
    /// How many were given, which may be more than there is room for.
    count: usize,
}

impl InvalidMarks {
    pub fn with(mut self, mark: f64) -> Self {
        if let Some(slot) = self.marks.get_mut(self.count) {
            *slot = mark;
        }
        self.count += 1;
        self
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn check(&self) -> Result<(), String> {
        if self.count > MAX_MARKS {
            return Err(format!(
                "it has over {MAX_MARKS} invalid values: use plausible"
            ));
        }
        Ok(())
    }

    /// Says why there is no reading, if `number` is one of them.
    pub fn refuse(&self, number: f64) -> Result<(), String> {
        for &mark in self.marks.iter().take(self.count) {
            let is_huge = mark.abs() >= HUGE;
            let is_near = (number / mark - 1.0).abs() <= F32_ROUNDING;
            if mark == number || (is_huge && is_near) {
                let shown = if is_huge {
                    format!("{mark:e}")
                } else {
                    mark.to_string()
                };
                return Err(format!("it reads {shown}, which is declared invalid"));
            }
        }
        Ok(())
    }
}
