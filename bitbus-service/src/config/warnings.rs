//! What a configuration allows, but is unlikely to mean. None of it stops a laboratory.

use super::checked::{Config, LineConfig};
use super::mqtt::{MqttConfig, TLS_PORT};
use super::notify::{NotifierConfig, Target};
use crate::operations::RESERVED_BY_OTHER_MAKES;
use bitbus::Master;
use bitbus_core::internal::lies_within;
use bitbus_core::internal::system::{can_run, check_writable};
use bitbus_proto::points::relayed::Access;
use std::path::Path;

/// The warnings about `config`. It looks at the disk, so it may block.
pub fn collect_warnings(config: &Config) -> Vec<String> {
    let mut warnings = Vec::new();
    warnings.extend(config.lines.iter().filter_map(slow_polling));
    warnings.extend(config.notices.notifiers.iter().filter_map(missing_program));
    for line in &config.lines {
        // Each is given only once, and opening the line then logs it no more.
        warnings.extend_from_slice(line.url.take_warnings());
        warn_of_other_makes(line, &mut warnings);
    }
    if let Some(mqtt) = &config.mqtt {
        warn_of_mqtt(mqtt, &mut warnings);
    }
    warn_of_unattended_alarms(config, &mut warnings);
    warnings.extend(open_proxy(config));
    warn_of_exposed_secrets(config, &mut warnings);
    warn_of_futile_permits(config, &mut warnings);
    warnings.extend(unwritable_dir(&config.dir));
    warnings
}

fn slow_polling(line: &LineConfig) -> Option<String> {
    let shortfall = line.polling.shortfall(line.stations.addresses().len())?;
    Some(format!("line {}: {shortfall}", line.shown_name()))
}

fn missing_program(notifier: &NotifierConfig) -> Option<String> {
    let Target::Command {
        program, directory, ..
    } = &notifier.target
    else {
        return None;
    };
    if program.is_absolute() && can_run(program) {
        return None;
    }
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    for folder in std::env::split_paths(&search_path) {
        if can_run(&directory.join(folder).join(program)) {
            return None;
        }
    }

    let remedy = if !directory.join(program).is_file() {
        "install it, or check its path"
    } else if program.is_absolute() {
        "make it executable with chmod +x"
    } else {
        "write ./ before a program that lies beside the file"
    };
    Some(format!(
        "the notifier {:?} cannot run {}: {remedy}",
        notifier.name,
        program.display()
    ))
}

fn warn_of_other_makes(line: &LineConfig, warnings: &mut Vec<String>) {
    let name = line.shown_name();
    let addresses = line.stations.addresses();

    let taken_for_ours: Vec<String> = addresses
        .iter()
        .filter(|address| !line.foreign.contains_key(address))
        .map(ToString::to_string)
        .collect();
    if line.url.is_synchronous() && !taken_for_ours.is_empty() {
        warnings.push(format!(
            "line {name} is a real BITBUS, and would poll and may reset stations {}: \
             list those of other makes as foreign",
            taken_for_ours.join(",")
        ));
    }

    let lists_reserved = addresses
        .iter()
        .any(|address| address.get() == RESERVED_BY_OTHER_MAKES);
    if lists_reserved && !line.foreign.is_empty() {
        warnings.push(format!(
            "line {name} lists address {RESERVED_BY_OTHER_MAKES}, which some makes reserve: \
             choose another if you can"
        ));
    }
}

fn warn_of_mqtt(mqtt: &MqttConfig, warnings: &mut Vec<String>) {
    if mqtt.password.is_some() && mqtt.username.is_none() {
        let warning = "[mqtt] has a password and no username, so no login is sent: add username";
        warnings.push(warning.to_owned());
    }
    if mqtt.port == TLS_PORT && mqtt.tls.is_none() {
        let warning = "[mqtt] has the port for TLS, and does not use it: add tls = true";
        warnings.push(warning.to_owned());
    }
}

fn warn_of_unattended_alarms(config: &Config, warnings: &mut Vec<String>) {
    let has_notifiers = !config.notices.notifiers.is_empty();
    if has_notifiers && config.http.is_none() {
        let warning = "there is no [http] table, so nobody can acknowledge an alarm: add one";
        warnings.push(warning.to_owned());
    }

    let mut rules = config.lines.iter().flat_map(|line| &line.rules);
    let has_limits = rules.any(|rule| rule.guarded_name().is_some());
    if has_limits && !has_notifiers && config.mqtt.is_none() {
        let warning = "there are limits, but nobody is told of an alarm: add a [[notify]] table";
        warnings.push(warning.to_owned());
    }
}

/// Other host names on loopback mean that a proxy stands in front.
fn open_proxy(config: &Config) -> Option<String> {
    let http = config.http.as_ref()?;
    if http.hosts.is_empty() || http.token.is_some() || http.read_token.is_some() {
        return None;
    }
    let warning = "[http] has hosts and no token, \
                   so whoever reaches the proxy can switch anything: set token";
    Some(warning.to_owned())
}

fn warn_of_exposed_secrets(config: &Config, warnings: &mut Vec<String>) {
    for name in ["library", "archive"] {
        let folder = config.dir.join(name);
        for secret in &config.secrets {
            if lies_within(secret, &folder) {
                warnings.push(format!(
                    "{} lies in {}, whose files are given out. \
                     It is held back, but a copy would not be: move it elsewhere",
                    secret.display(),
                    folder.display()
                ));
            }
        }
    }
}

fn warn_of_futile_permits(config: &Config, warnings: &mut Vec<String>) {
    for permit in &config.permits {
        let (_, from) = permit.from;
        let calls = permit.names(Access::Call).iter();
        let commands = calls.filter(|name| Master::OPERATORS_COMMANDS.contains(&name.as_str()));
        // Only the station knows its interlocks, so this goes by their usual names.
        let writes = permit.names(Access::Write).iter();
        let latches = writes.filter(|name| *name == "safe_state" || name.ends_with("_interlock"));
        for name in commands.chain(latches) {
            warnings.push(format!(
                "[[allow]] names {name} for station {from}, \
                 but that is for an operator alone, and will be refused: take it out"
            ));
        }
    }
}

/// `dir` need not exist yet, so this tries the nearest folder above it that does.
fn unwritable_dir(dir: &Path) -> Option<String> {
    let existing = dir.ancestors().find(|folder| folder.exists());
    let existing = existing.unwrap_or(Path::new("."));
    let error = check_writable(existing).err()?;
    Some(format!(
        "this user cannot write in {} ({error}): set dir to a directory that it can",
        existing.display()
    ))
}
