//! The `[mqtt]` table.

use super::values::Name;
use serde::Deserialize;

#[derive(Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttConfig {
    pub host: String,
    #[serde(default = "usual_mqtt_port")]
    pub port: u16,
    /// This master's level in every topic.
    pub name: Name,
    pub username: Option<String>,
    pub password: Option<String>,
}

/// One colon is a port's, and several are an IPv6 address's.
pub fn is_host(text: &str) -> bool {
    !text.is_empty() && !text.contains('/') && text.matches(':').count() != 1
}

fn usual_mqtt_port() -> u16 {
    1883
}
