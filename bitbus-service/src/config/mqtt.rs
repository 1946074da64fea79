//! The `[mqtt]` table.

use super::values::Name;
use bitbus_config::{Entry, Mistake, Table};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use std::path::Path;
use std::sync::Arc;

const KEYS: [&str; 9] = [
    "host",
    "port",
    "name",
    "username",
    "password",
    "tls",
    "ca_file",
    "certificate_file",
    "key_file",
];
const PLAIN_PORT: u16 = 1883;
pub(super) const TLS_PORT: u16 = 8883;

/// The broker to which the laboratory is bridged.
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

/// The settings for TLS, and the certificates that they were made of.
#[derive(Clone)]
pub struct Tls {
    pub client: Arc<ClientConfig>,
    /// Empty if the system's are trusted.
    authorities: Vec<CertificateDer<'static>>,
    /// The master's own, if the broker asks for one.
    chain: Vec<CertificateDer<'static>>,
}

/// rustls's settings cannot be compared, so a reload goes by the certificates.
impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.authorities == other.authorities && self.chain == other.chain
    }
}

pub(super) fn read(table: &Table, base: &Path) -> Result<MqttConfig, Mistake> {
    table.expect_keys(&KEYS)?;
    let host = table.needed("host")?.exact_text()?;
    let name = table.needed("name")?.parsed_joined()?;
    // One colon is a port's, and several are an IPv6 address's.
    if host.is_empty() || host.contains('/') || host.matches(':').count() == 1 {
        return Err(table
            .mistake("write just the broker's name or address as its host, and its port as port"));
    }

    let has_files = table.has("ca_file") || table.has("certificate_file") || table.has("key_file");
    let uses_tls = table.get("tls", Entry::flag)?.unwrap_or(has_files);
    if has_files && !uses_tls {
        return Err(
            table.mistake("certificates have no use with tls = false: remove one or the other")
        );
    }
    let tls = if uses_tls {
        Some(tls(table, base)?)
    } else {
        None
    };

    let port = match table.find("port") {
        Some(entry) => entry.whole(0..=u16::MAX.into())?,
        None if uses_tls => TLS_PORT,
        None => PLAIN_PORT,
    };
    Ok(MqttConfig {
        host: host.to_owned(),
        port,
        name,
        username: table.get("username", Entry::exact_text)?.map(str::to_owned),
        password: table.get("password", Entry::exact_text)?.map(str::to_owned),
        tls,
    })
}

fn tls(table: &Table, base: &Path) -> Result<Tls, Mistake> {
    let failed = |error: rustls::Error| table.mistake(format!("TLS cannot be set up: {error}"));
    let certificates = |key| match table.find(key) {
        Some(file) => read_pem::<CertificateDer>(file, base, "certificate"),
        None => Ok(Vec::new()),
    };
    let authorities = certificates("ca_file")?;
    let chain = certificates("certificate_file")?;

    let builder = ClientConfig::builder_with_provider(crate::tls::provider())
        .with_safe_default_protocol_versions()
        .map_err(failed)?;
    let builder = if authorities.is_empty() {
        builder.with_platform_verifier().map_err(failed)?
    } else {
        let mut roots = RootCertStore::empty();
        for authority in &authorities {
            roots.add(authority.clone()).map_err(failed)?;
        }
        builder.with_root_certificates(roots)
    };

    let client = match table.find("key_file") {
        None if chain.is_empty() => builder.with_no_client_auth(),
        Some(file) if !chain.is_empty() => {
            let mut keys = read_pem::<PrivateKeyDer>(file, base, "unencrypted private key")?;
            builder
                .with_client_auth_cert(chain.clone(), keys.swap_remove(0))
                .map_err(failed)?
        }
        _ => return Err(table.mistake("give both certificate_file and key_file, or neither")),
    };
    Ok(Tls {
        client: Arc::new(client),
        authorities,
        chain,
    })
}

/// What a file holds, which is never nothing. `what` names it for the message.
fn read_pem<T: PemObject>(file: &Entry, base: &Path, what: &str) -> Result<Vec<T>, Mistake> {
    let text = bitbus::files::read_text(&file.exact_path(base)?)
        .map_err(|error| file.mistake(format!("it cannot be read: {error}")))?;
    let found: Result<Vec<T>, _> = T::pem_slice_iter(text.as_bytes()).collect();
    match found {
        Ok(objects) if !objects.is_empty() => Ok(objects),
        _ => Err(file.mistake(format!(
            "it holds no {what} in PEM form, which begins with -----BEGIN"
        ))),
    }
}
