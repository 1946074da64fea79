//! The cryptography of every connection that this program makes.

use rustls::crypto::CryptoProvider;
use std::sync::Arc;

#[allow(
    deprecated,
    reason = "the other provider, with post-quantum keys, takes minutes to build"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
