//! What a configuration allows, but is unlikely to mean. None of it keeps a laboratory from running.

use super::checked::Config;
use super::notify::{NotifierConfig, Target};
use crate::operations::RESERVED_BY_SOME;
use bitbus::Master;
use bitbus_core::internal::lies_within;
use bitbus_core::internal::system::{can_run, check_writable};
use bitbus_proto::points::errand::Access;
use std::path::Path;

/// It looks at the disk.
pub fn doubts(config: &Config) -> Vec<String> {
    let slow = config.lines.iter().filter_map(|line| {
        let shortfall = line.polling.shortfall(line.stations.addresses().len())?;
        Some(format!("line {}: {shortfall}", line.shown_name()))
    });
    let mut doubts: Vec<String> = slow
        .chain(config.notices.notifiers.iter().filter_map(missing_program))
        .collect();
    for line in &config.lines {
        let others = line
            .stations
            .addresses()
            .iter()
            .filter(|it| !line.foreign.contains_key(it));
        let others: Vec<_> = others.map(ToString::to_string).collect();
        if line.url.is_synchronous() && !others.is_empty() {
            doubts.push(format!("line {} is a real BITBUS, and would poll and may reset stations {}: list those of other makes as foreign", line.shown_name(), others.join(",")));
        }
        if !line.foreign.is_empty()
            && line
                .stations
                .addresses()
                .iter()
                .any(|it| it.get() == RESERVED_BY_SOME)
        {
            doubts.push(format!("line {} lists address {RESERVED_BY_SOME}, which some makes reserve: choose another if you can", line.shown_name()));
        }
    }
    if config
        .mqtt
        .as_ref()
        .is_some_and(|mqtt| mqtt.password.is_some() && mqtt.username.is_none())
    {
        doubts.push(
            "[mqtt] has a password and no username, so no login is sent: add username".to_owned(),
        );
    }
    if config
        .mqtt
        .as_ref()
        .is_some_and(|mqtt| mqtt.port == 8883 && mqtt.tls.is_none())
    {
        doubts.push("[mqtt] has the port for TLS, and does not use it: add tls = true".to_owned());
    }
    if config.http.is_none() && !config.notices.notifiers.is_empty() {
        doubts.push(
            "there is no [http] table, so nobody can acknowledge an alarm: add one".to_owned(),
        );
    }
    let mut rules = config.lines.iter().flat_map(|line| &line.rules);
    if config.notices.notifiers.is_empty()
        && config.mqtt.is_none()
        && rules.any(|it| it.guarded_name().is_some())
    {
        doubts.push(
            "there are limits, but nobody is told of an alarm: add a [[notify]] table".to_owned(),
        );
    }
    if config
        .http
        .as_ref()
        .is_some_and(|it| !it.hosts.is_empty() && it.token.is_none() && it.read_token.is_none())
    {
        doubts.push("[http] has hosts and no token, so whoever reaches the proxy can switch anything: set token".to_owned());
    }
    doubts.extend(exposed_secrets(config));
    doubts.extend(futile_permits(config));
    let nearest = config
        .dir
        .ancestors()
        .find(|it| it.exists())
        .unwrap_or(Path::new("."));
    if let Err(error) = check_writable(nearest) {
        doubts.push(format!(
            "this user cannot write in {} ({error}): set dir to a directory that it can",
            nearest.display()
        ));
    }
    doubts
}

fn exposed_secrets(config: &Config) -> Vec<String> {
    let mut doubts = Vec::new();
    for folder in ["library", "archive"].map(|name| config.dir.join(name)) {
        for secret in config
            .secrets
            .iter()
            .filter(|secret| lies_within(secret, &folder))
        {
            doubts.push(format!(
                "{} lies in {}, whose files are given out. It is held back, but a copy would not be: move it elsewhere",
                secret.display(),
                folder.display()
            ));
        }
    }
    doubts
}

fn futile_permits(config: &Config) -> Vec<String> {
    let mut doubts = Vec::new();
    for permit in &config.permits {
        let (_, from) = permit.from;
        let calls = permit.names(Access::Call).iter();
        let commands = calls.filter(|name| Master::OPERATORS_COMMANDS.contains(&name.as_str()));
        // Only the station knows its interlocks, so this goes by their usual names.
        let writes = permit.names(Access::Write).iter();
        let latches = writes.filter(|name| *name == "safe_state" || name.ends_with("_interlock"));
        for name in commands.chain(latches) {
            doubts.push(format!(
                "[[allow]] names {name} for station {from}, but that is for an operator alone, and will be refused: take it out"
            ));
        }
    }
    doubts
}

fn missing_program(notifier: &NotifierConfig) -> Option<String> {
    let Target::Command {
        program, directory, ..
    } = &notifier.target
    else {
        return None;
    };
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    let is_found = can_run(program) && program.is_absolute()
        || std::env::split_paths(&search_path)
            .any(|folder| can_run(&directory.join(folder).join(program)));
    let mend = match (program.is_absolute(), directory.join(program).is_file()) {
        (true, true) => "make it executable with chmod +x",
        (false, true) => "write ./ before a program that lies beside the file",
        _ => "install it, or check its path",
    };
    (!is_found).then(|| {
        format!(
            "the notifier {:?} cannot run {}: {mend}",
            notifier.name,
            program.display()
        )
    })
}
