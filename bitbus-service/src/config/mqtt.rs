//! The `[mqtt]` table.

use super::values::Name;
use bitbus_config::{Mistake, resolve};
use rustls::ClientConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls_platform_verifier::BuilderVerifierExt;
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use toml::Spanned;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttTable {
    host: String,
    port: Option<u16>,
    name: Name,
    username: Option<String>,
    password: Option<String>,
    tls: Option<bool>,
    ca_file: Option<Spanned<PathBuf>>,
    certificate_file: Option<Spanned<PathBuf>>,
    key_file: Option<Spanned<PathBuf>>,
}

#[derive(Clone, PartialEq)]
pub struct MqttConfig {
    pub host: String,
    pub port: u16,
    /// This master's level in every topic.
    pub name: Name,
    pub username: Option<String>,
    pub password: Option<String>,
    pub tls: Option<Tls>,
}

#[derive(Clone)]
pub struct Tls {
    pub client: Arc<ClientConfig>,
    /// The authorities and the own chain, by which a reload sees a change.
    certificates: [Vec<CertificateDer<'static>>; 2],
}

impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.certificates == other.certificates
    }
}

impl MqttTable {
    pub fn key_file(&self, base: &Path) -> Option<PathBuf> {
        resolve(base, self.key_file.as_ref()?).ok()
    }
}

pub fn check_mqtt(spanned: &Spanned<MqttTable>, base: &Path) -> Result<MqttConfig, Mistake> {
    let table = spanned.get_ref();
    let has_files =
        table.ca_file.is_some() || table.certificate_file.is_some() || table.key_file.is_some();
    // One colon is a port's, and several are an IPv6 address's.
    if table.host.is_empty() || table.host.contains('/') || table.host.matches(':').count() == 1 {
        return Err(Mistake::at(
            spanned,
            "write just the broker's name or address as its host, and its port as port",
        ));
    } else if has_files && table.tls == Some(false) {
        return Err(Mistake::at(
            spanned,
            "certificates have no use with tls = false: remove one or the other",
        ));
    }
    let tls = table
        .tls
        .unwrap_or(has_files)
        .then(|| tls(spanned, base))
        .transpose()?;
    let MqttTable {
        host,
        name,
        username,
        password,
        ..
    } = table;
    Ok(MqttConfig {
        host: host.clone(),
        port: table
            .port
            .unwrap_or(if tls.is_some() { 8883 } else { 1883 }),
        name: name.clone(),
        username: username.clone(),
        password: password.clone(),
        tls,
    })
}

/// What a file holds, of which there must be something.
fn read_pem<T: PemObject>(
    file: &Spanned<PathBuf>,
    base: &Path,
    what: &str,
) -> Result<Vec<T>, Mistake> {
    let text = bitbus::files::read_text(&resolve(base, file)?)
        .map_err(|error| Mistake::at(file, format!("it cannot be read: {error}")))?;
    let found = T::pem_slice_iter(text.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|it| !it.is_empty());
    found.ok_or_else(|| {
        Mistake::at(
            file,
            format!("it holds no {what} in PEM form, which begins with -----BEGIN"),
        )
    })
}

fn tls(spanned: &Spanned<MqttTable>, base: &Path) -> Result<Tls, Mistake> {
    let (table, failed) = (spanned.get_ref(), |error: rustls::Error| {
        Mistake::at(spanned, format!("TLS cannot be set up: {error}"))
    });
    let read = |file: &Option<_>| {
        file.as_ref().map_or(Ok(Vec::new()), |it| {
            read_pem::<CertificateDer>(it, base, "certificate")
        })
    };
    let (authorities, chain) = (read(&table.ca_file)?, read(&table.certificate_file)?);
    let builder = ClientConfig::builder_with_provider(crate::outbound_tls::provider());
    let (builder, mut roots) = (
        builder
            .with_safe_default_protocol_versions()
            .map_err(failed)?,
        rustls::RootCertStore::empty(),
    );
    authorities
        .iter()
        .try_for_each(|it| roots.add(it.clone()))
        .map_err(failed)?;
    let builder = match authorities.is_empty() {
        true => builder.with_platform_verifier().map_err(failed)?,
        false => builder.with_root_certificates(roots),
    };
    let client = match (&table.key_file, chain.is_empty()) {
        (None, true) => builder.with_no_client_auth(),
        (Some(file), false) => {
            let key =
                read_pem::<PrivateKeyDer>(file, base, "unencrypted private key")?.swap_remove(0);
            builder
                .with_client_auth_cert(chain.clone(), key)
                .map_err(failed)?
        }
        _ => {
            return Err(Mistake::at(
                spanned,
                "give both certificate_file and key_file, or neither",
            ));
        }
    };
    Ok(Tls {
        client: Arc::new(client),
        certificates: [authorities, chain],
    })
}
