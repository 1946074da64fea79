//! Changes a running station's points, interlocks and named commands.

use crate::{Station, StationBuilder};
use bitbus_core::ConfigError;
use bitbus_core::internal::lock;

impl Station {
    /// Takes the points, interlocks, safety and named commands of `builder`, with no moment in which
    /// the bench is not guarded. Trips, the safe state and kept values go on, and nothing is
    /// restored. The builder's other settings are ignored. After an error nothing has changed.
    #[doc(hidden)]
    pub async fn reconfigure(&self, builder: StationBuilder) -> Result<(), ConfigError> {
        let settings = builder.into_settings()?;
        self.shared
            .safeguards
            .reload(&settings.declarations, &settings.layout())
            .await?;
        *lock(&self.shared.commands) = settings.commands.into();
        Ok(())
    }
}
