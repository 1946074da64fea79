//! The flags that put faults on the simulated bus.

use crate::parse;
use bitbus::sim::Faults;
use clap::Args;
use std::time::Duration;

const MAX_DELAY: Duration = Duration::from_millis(20);
const GAP_BETWEEN_PIECES: Duration = Duration::from_millis(2);
const POWER_CUT: Duration = Duration::from_secs(2);

#[derive(Args)]
#[command(next_help_heading = "Faults (a chance is 0.05, 5e-2 or 5%)")]
pub struct FaultArgs {
    /// The seed of the random faults: the same seed gives the same faults
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u32,
    /// Invert each bit with this chance
    #[arg(long, value_name = "CHANCE", value_parser = parse::chance)]
    bit_errors: Option<f64>,
    /// Lose each frame with this chance
    #[arg(long, value_name = "CHANCE", value_parser = parse::chance)]
    loss: Option<f64>,
    /// Hold up each sender for up to 20 ms with this chance
    #[arg(long, value_name = "CHANCE", value_parser = parse::chance)]
    delay: Option<f64>,
    /// Deliver each frame in pieces 2 ms apart with this chance
    #[arg(long, value_name = "CHANCE", value_parser = parse::chance)]
    splitting: Option<f64>,
    /// Let every node hear itself
    #[arg(long)]
    echo: bool,
    /// Hit each frame with a stray transmission with this chance
    #[arg(long, value_name = "CHANCE", value_parser = parse::chance)]
    collisions: Option<f64>,
    /// Cut each bench's power for 2 s about once in this time
    #[arg(long, value_name = "TIME", value_parser = parse::duration)]
    power_cycles: Option<Duration>,
    /// Make each bench's clock run fast or slow by this many parts per million
    #[arg(long, value_name = "PPM")]
    drift: Option<u16>,
}

impl FaultArgs {
    pub fn faults(&self) -> Faults {
        let mut faults = Faults::new()
            .bit_error_rate(self.bit_errors.unwrap_or_default())
            .loss(self.loss.unwrap_or_default())
            .delay(self.delay.unwrap_or_default(), MAX_DELAY)
            .echo(self.echo)
            .collisions(self.collisions.unwrap_or_default())
            .drift_ppm(self.drift.unwrap_or_default().into());
        if let Some(chance) = self.splitting {
            faults = faults.splitting(chance, GAP_BETWEEN_PIECES);
        }
        if let Some(mean_interval) = self.power_cycles {
            faults = faults.power_cycles(mean_interval, POWER_CUT);
        }
        faults
    }
}
