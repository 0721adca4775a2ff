//! The client's side, for `rtugate read`.

use std::io;
use std::sync::Arc;

use rustls::ClientConfig;
use tokio_rustls::TlsConnector;

use super::credentials::unusable_pair;
use super::{Folder, explain, pem, provider};
use crate::document::Result;

pub fn connector(folder: &Folder, name: &str) -> Result<TlsConnector> {
    let (authorities, _) = pem::authorities(&folder.certificate(Folder::AUTHORITY))?;
    let (certificate, key) = (folder.certificate(name), folder.key(name));
    let ((chain, _), secret) = (pem::certificates(&certificate)?, pem::key(&key)?);
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_root_certificates(authorities).with_client_auth_cert(chain, secret))
        .map_err(|error| unusable_pair(&error, &certificate, &key))?;
    Ok(Arc::new(config).into())
}

/// The cause and the remedy, if it was TLS that failed.
pub fn explain(error: &io::Error) -> Option<String> {
    Some(match error.get_ref()?.downcast_ref()? {
        rustls::Error::InvalidCertificate(cause) => {
            format!("the gateway's certificate {}", explain::certificate(cause))
        }
        other => format!("the gateway has refused this client ({other}); its log says why"),
    })
}
