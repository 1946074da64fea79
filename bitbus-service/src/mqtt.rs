//! Keeps a broker's retained topics equal to the laboratory's state.
//!
//! The bridge only reads the image, and publishes what differs from what the broker is known to
//! hold. So an outage queues nothing, and a new connection puts everything right. That includes
//! *leftovers*: topics that an earlier run published, and that no longer exist.
//!
//! Its topics are below `bitbus/NAME/`:
//!
//! ```text
//! status                      online, or offline as the last will
//! alarms                      those that concern no one station
//! LINE/ADDRESS/state
//! LINE/ADDRESS/alarms
//! LINE/ADDRESS/points/POINT
//! ```

use crate::config::MqttConfig;
use crate::lab::Lab;
use crate::report::{AlarmReport, PointReport};
use bitbus::alarms::Subject;
use bitbus::monitor::{AlarmKind, Level};
use bitbus_core::internal::lock;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rumqttc::{
    AsyncClient, ClientError, ConnectionError, Event, EventLoop, LastWill, MqttOptions, Packet,
    QoS, TlsConfiguration, Transport,
};
use serde_json::json;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::time::{Instant, sleep};

const PUBLISH_PERIOD: Duration = Duration::from_millis(250);
const RECONNECT_PAUSE: Duration = Duration::from_secs(1);
/// Two clients of one name drop each other at every reconnection. A connection that outlasts the
/// other's pause is not in such a fight.
const STEADY_AFTER: Duration = RECONNECT_PAUSE.saturating_mul(2);
const OUTAGE_TOLERATED: Duration = Duration::from_secs(30);
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const MAX_PACKET_BYTES: usize = 4 << 20;
/// Messages that wait for the connection, before publishing waits too.
const MAX_QUEUED: usize = 256;
/// Leftovers that can wait to be cleared.
const MAX_LEFTOVERS: usize = 200_000;
/// A point's name must stay one level of a topic, with no wildcard.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
const RETAINED: bool = true;

/// Payloads by their topics.
type Topics = BTreeMap<String, String>;

/// That of the alarm for a broker that cannot be reached.
pub fn subject() -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, "[mqtt]")
}

/// Connects, publishes and reconnects for ever.
pub async fn run_bridge(lab: Arc<Lab>, config: MqttConfig) {
    let root = format!("bitbus/{}", config.name.0);
    let mut bridge = Bridge {
        lab,
        options: options(&config, &root),
        broker: format!("{}:{}", config.host, config.port),
        root,
        down_since: Instant::now(),
        logged_error: None,
    };
    loop {
        let error = bridge.run_connection().await;
        bridge.note_failure(error);
        sleep(RECONNECT_PAUSE).await;
    }
}

fn options(config: &MqttConfig, root: &str) -> MqttOptions {
    let client_id = format!("bitbus-{}", config.name.0);
    let last_will = LastWill::new(
        format!("{root}/status"),
        "offline",
        QoS::AtLeastOnce,
        RETAINED,
    );
    let mut options = MqttOptions::new(client_id, &config.host, config.port);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES)
        .set_last_will(last_will);
    if let Some(tls) = &config.tls {
        let tls = TlsConfiguration::Rustls(tls.client.clone());
        options.set_transport(Transport::tls_with_config(tls));
    }
    if let Some(username) = &config.username {
        options.set_credentials(username, config.password.clone().unwrap_or_default());
    }
    options
}

struct Bridge {
    lab: Arc<Lab>,
    options: MqttOptions,
    /// Its host and port, for messages.
    broker: String,
    /// What every topic begins with.
    root: String,
    /// When the last steady connection ended, or else when the bridge started.
    down_since: Instant,
    /// The last error of this outage. The same one is not logged again.
    logged_error: Option<String>,
}

impl Bridge {
    /// Makes one connection and publishes on it. Returns why it ended.
    async fn run_connection(&mut self) -> String {
        let (client, mut connection) = AsyncClient::new(self.options.clone(), MAX_QUEUED);
        if let Err(error) = connection.poll().await {
            return error.to_string();
        }
        tracing::info!("publishing to {} under {}/", self.broker, self.root);

        let connected = Instant::now();
        let leftovers = Mutex::default();
        let error = tokio::select! {
            Err(error) = receive(&mut connection, &leftovers) => error.to_string(),
            Err(error) = publish(&client, &self.lab, &self.root, &leftovers) => error.to_string(),
            never = clear_alarm_once_steady(&self.lab) => match never {},
        };

        if connected.elapsed() < STEADY_AFTER {
            return format!("{error}. Check that no other master has this name");
        }
        self.down_since = Instant::now();
        self.logged_error = None;
        error
    }

    fn note_failure(&mut self, error: String) {
        let broker = &self.broker;
        match &self.logged_error {
            None => tracing::warn!(
                "the broker {broker} cannot be reached, and is tried every second: {error}"
            ),
            Some(logged) if *logged != error => {
                tracing::warn!("the broker {broker} now fails with: {error}");
            }
            Some(_) => {}
        }
        if self.down_since.elapsed() >= OUTAGE_TOLERATED {
            let reason = format!("nothing is published to the broker {broker}: {error}");
            self.lab.board.raise(&subject(), Level::Warning, &reason);
        }
        self.logged_error = Some(error);
    }
}

async fn clear_alarm_once_steady(lab: &Lab) -> Infallible {
    sleep(STEADY_AFTER).await;
    lab.board.clear(&subject());
    std::future::pending().await
}

/// Drives the connection, and notes the topics that the broker still holds from before.
async fn receive(
    connection: &mut EventLoop,
    leftovers: &Mutex<Vec<String>>,
) -> Result<Infallible, ConnectionError> {
    loop {
        if let Event::Incoming(Packet::Publish(message)) = connection.poll().await?
            && message.retain
        {
            let mut leftovers = lock(leftovers);
            leftovers.truncate(MAX_LEFTOVERS - 1);
            leftovers.push(message.topic);
        }
    }
}

async fn publish(
    client: &AsyncClient,
    lab: &Lab,
    root: &str,
    leftovers: &Mutex<Vec<String>>,
) -> Result<Infallible, ClientError> {
    // Subscribing brings the retained messages, and nothing else is wanted.
    for pattern in ["alarms", "+/+/state", "+/+/alarms", "+/+/points/+"] {
        let filter = format!("{root}/{pattern}");
        client.subscribe(&filter, QoS::AtMostOnce).await?;
        client.unsubscribe(filter).await?;
    }

    // The status comes after the first round, so that `online` vouches for the other topics.
    let mut held = Topics::new();
    publish_changes(client, &mut held, topics(lab, root), leftovers).await?;
    client
        .publish(
            format!("{root}/status"),
            QoS::AtLeastOnce,
            RETAINED,
            "online",
        )
        .await?;
    loop {
        sleep(PUBLISH_PERIOD).await;
        publish_changes(client, &mut held, topics(lab, root), leftovers).await?;
    }
}

/// Takes the broker from the `held` topics to the `wanted` ones.
async fn publish_changes(
    client: &AsyncClient,
    held: &mut Topics,
    wanted: Topics,
    leftovers: &Mutex<Vec<String>>,
) -> Result<(), ClientError> {
    let leftovers = std::mem::take(&mut *lock(leftovers));
    for topic in held.keys().chain(&leftovers) {
        if !wanted.contains_key(topic) {
            // An empty payload removes a retained topic.
            client.publish(topic, QoS::AtMostOnce, RETAINED, "").await?;
        }
    }
    for (topic, payload) in &wanted {
        if held.get(topic) != Some(payload) {
            client
                .publish(topic, QoS::AtMostOnce, RETAINED, payload.as_str())
                .await?;
        }
    }
    *held = wanted;
    Ok(())
}

/// All that the broker should hold now, but for the status.
fn topics(lab: &Lab, root: &str) -> Topics {
    let mut topics = Topics::new();
    let alarms = lab.raised_alarms();

    let general_alarms: Vec<&AlarmReport> = alarms
        .iter()
        .filter(|alarm| alarm.station == AlarmReport::NO_STATION)
        .collect();
    if !general_alarms.is_empty() {
        topics.insert(format!("{root}/alarms"), json!(general_alarms).to_string());
    }

    for station in lab.stations() {
        let folder = format!("{root}/{}/{}", station.line, station.address);
        let state = json!({
            "awake": station.awake,
            "name": station.name,
            "synchronised": station.synchronised,
        });
        let own_alarms: Vec<&AlarmReport> = alarms
            .iter()
            .filter(|alarm| alarm.station == station.address && alarm.line == station.line)
            .collect();
        topics.insert(format!("{folder}/state"), state.to_string());
        topics.insert(format!("{folder}/alarms"), json!(own_alarms).to_string());
    }

    for point in lab.points() {
        let name = utf8_percent_encode(&point.declaration.name, ESCAPED);
        let topic = format!("{root}/{}/{}/points/{name}", point.line, point.station);
        topics.insert(topic, point_payload(point));
    }
    topics
}

fn point_payload(point: PointReport) -> String {
    let mut payload = json!({
        "value": point.value,
        "unit": point.declaration.unit,
        "time": point.time,
        "quality": point.quality,
    });
    if let Some(label) = point.words.label {
        payload["label"] = label.into();
    }
    payload.to_string()
}
