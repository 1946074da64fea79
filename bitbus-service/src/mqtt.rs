//! Keeps a broker's retained topics equal to the laboratory's state.
//!
//! The bridge only reads the image, and publishes what differs from what the broker is known to
//! hold. So an outage queues nothing, and a new connection puts everything right.

use crate::config::MqttConfig;
use crate::lab::Lab;
use crate::sync::lock;
use bitbus::alarms::Subject;
use bitbus::monitor::{AlarmKind, Level};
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
const OUTAGE_TOLERATED: Duration = Duration::from_secs(30);
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const LARGEST_PACKET: usize = 4 << 20;
/// Topics of an earlier run that are cleared on one connection.
const MAX_LEFTOVERS: usize = 200_000;
/// A point's name must stay one level, with no wildcard.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

type Topics = BTreeMap<String, String>;

pub async fn bridge(lab: Arc<Lab>, config: MqttConfig) {
    let root = format!("bitbus/{}", config.name.0);
    let mut options = MqttOptions::new(
        format!("bitbus-{}", config.name.0),
        &config.host,
        config.port,
    );
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
    options.set_last_will(LastWill::new(
        format!("{root}/status"),
        "offline",
        QoS::AtLeastOnce,
        true,
    ));
    if let Some(tls) = &config.tls {
        options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(
            tls.client.clone(),
        )));
    }
    if let Some(username) = &config.username {
        options.set_credentials(username, config.password.clone().unwrap_or_default());
    }
    let (broker, subject) = (format!("{}:{}", config.host, config.port), subject());
    let (mut logged_cause, mut down_since) = (None, Instant::now());
    loop {
        let (client, mut connection) = AsyncClient::new(options.clone(), 256);
        let error = match connection.poll().await {
            Err(error) => error.to_string(),
            Ok(_) => {
                tracing::info!("publishing to {broker} under {root}/");
                let connected = Instant::now();
                let leftovers = Mutex::default();
                let error = tokio::select! {
                    Err(error) = listen(&mut connection, &leftovers) => error.to_string(),
                    never = clear_once_steady(&lab, &subject) => match never {},
                    Err(error) = publish(&client, &lab, &root, &leftovers) => error.to_string(),
                };
                // A broker drops a client when another of the same name connects.
                let was_brief = connected.elapsed() < 2 * RECONNECT_PAUSE;
                if !was_brief {
                    (logged_cause, down_since) = (None, Instant::now());
                }
                error
                    + if was_brief {
                        ". Check that no other master has this name"
                    } else {
                        ""
                    }
            }
        };
        match logged_cause.replace(error.clone()) {
            None => tracing::warn!(
                "the broker {broker} cannot be reached, and is tried every second: {error}"
            ),
            Some(cause) if cause != error => {
                tracing::warn!("the broker {broker} now fails with: {error}")
            }
            Some(_) => {}
        }
        if down_since.elapsed() >= OUTAGE_TOLERATED {
            let reason = format!("nothing is published to the broker {broker}: {error}");
            lab.board.raise(&subject, Level::Warning, &reason);
        }
        drop(connection);
        sleep(RECONNECT_PAUSE).await;
    }
}

pub fn subject() -> Subject {
    Subject::new(AlarmKind::DeliveryTrouble, "[mqtt]")
}

async fn clear_once_steady(lab: &Lab, subject: &Subject) -> Infallible {
    sleep(2 * RECONNECT_PAUSE).await;
    lab.board.clear(subject);
    std::future::pending().await
}

/// Drives the connection, and notes what the broker still holds from before.
async fn listen(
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
    for filter in
        ["alarms", "+/+/state", "+/+/alarms", "+/+/points/+"].map(|it| format!("{root}/{it}"))
    {
        client.subscribe(&filter, QoS::AtMostOnce).await?;
        client.unsubscribe(filter).await?;
    }
    let (mut held, mut is_online) = (Topics::new(), false);
    loop {
        let wanted = topics(lab, root);
        let leftovers = std::mem::take(&mut *lock(leftovers));
        for topic in held
            .keys()
            .chain(&leftovers)
            .filter(|topic| !wanted.contains_key(*topic))
        {
            client.publish(topic, QoS::AtMostOnce, true, "").await?;
        }
        for (topic, payload) in wanted
            .iter()
            .filter(|(topic, payload)| held.get(*topic) != Some(payload))
        {
            client
                .publish(topic, QoS::AtMostOnce, true, payload.as_str())
                .await?;
        }
        if !std::mem::replace(&mut is_online, true) {
            client
                .publish(format!("{root}/status"), QoS::AtLeastOnce, true, "online")
                .await?;
        }
        held = wanted;
        sleep(PUBLISH_PERIOD).await;
    }
}

fn topics(lab: &Lab, root: &str) -> Topics {
    let (mut topics, alarms) = (Topics::new(), lab.alarms());
    let own: Vec<_> = alarms.iter().filter(|alarm| alarm.station == 0).collect();
    topics.extend((!own.is_empty()).then(|| (format!("{root}/alarms"), json!(own).to_string())));
    for station in lab.stations() {
        let folder = format!("{root}/{}/{}", station.line, station.address);
        let state = json!({ "awake": station.awake, "name": station.name, "synchronised": station.synchronised });
        let raised: Vec<_> = alarms
            .iter()
            .filter(|alarm| alarm.station == station.address && alarm.line == station.line)
            .collect();
        topics.insert(format!("{folder}/state"), state.to_string());
        topics.insert(format!("{folder}/alarms"), json!(raised).to_string());
    }
    for point in lab.points() {
        let topic = format!(
            "{root}/{}/{}/points/{}",
            point.line,
            point.station,
            utf8_percent_encode(&point.declaration.name, ESCAPED)
        );
        let mut payload = json!({ "value": point.value, "unit": point.declaration.unit, "time": point.time, "quality": point.quality });
        if let Some(label) = point.words.label {
            payload["label"] = label.into();
        }
        topics.insert(topic, payload.to_string());
    }
    topics
}
