//! Modbus/TCP Security: the files that it needs, the handshake, and a site's own authority.

mod authority;
mod channel;
pub mod client;
mod credentials;
mod explain;
mod facts;
mod folder;
mod handshake;
mod pem;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use authority::{Authority, AuthorityError};
pub use channel::Channel;
pub use credentials::Credentials;
pub use facts::Facts;
pub use folder::Folder;
pub use handshake::{Admitted, HandshakeError, accept};

#[allow(deprecated, reason = "it lacks only post-quantum key exchange, and the other provider is far larger")]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
