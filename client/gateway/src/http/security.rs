//! Who may post to a listener, and how the posts are protected on their way.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fs};

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::config::HttpListener;
use crate::failure::Failure;
use crate::socket::Address;

const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_LABEL_BYTES: usize = 64;

/// Each token's label and hash. Hashes are compared in constant time.
#[derive(Debug)]
pub(super) struct Tokens(Vec<(Arc<str>, blake3::Hash)>);

impl Tokens {
    pub(super) fn are_needed(&self) -> bool {
        !self.0.is_empty()
    }

    /// The label of the token in this `Authorization` header.
    pub(super) fn label(&self, authorization: &[u8]) -> Option<Arc<str>> {
        let (scheme, token) = authorization.split_at_checked("Bearer ".len())?;
        let given =
            scheme.eq_ignore_ascii_case(b"Bearer ").then(|| blake3::hash(token.trim_ascii()))?;
        self.0.iter().find(|(_, hash)| *hash == given).map(|(label, _)| label.clone())
    }
}

/// Reads a listener's tokens and its certificate, and checks that it has what its address needs.
pub(super) fn load(
    listener: &HttpListener,
    address: &Address,
) -> Result<(Tokens, Option<TlsAcceptor>), Failure> {
    let mut tokens = Tokens(Vec::new());
    for (label, file) in &listener.tokens {
        let (content, name) = (read_secret(file)?, file.display());
        let token = content.trim_ascii();
        let hash = blake3::hash(token);
        let fault = match label.len() {
            _ if token.is_empty() || !token.iter().all(u8::is_ascii_graphic) => {
                format!("{name} must hold one token: a single word of printable ASCII")
            }
            _ if tokens.0.iter().any(|(_, other)| *other == hash) => {
                format!(
                    "{name} holds the same token as another file, so its label would be a guess"
                )
            }
            1..=MAX_LABEL_BYTES => {
                tokens.0.push((label.as_str().into(), hash));
                continue;
            }
            _ => format!("the label of {name} must take 1 to {MAX_LABEL_BYTES} bytes"),
        };
        return Err(Failure::configuration(fault));
    }
    let tls = match (&listener.tls_cert, &listener.tls_key) {
        (Some(cert), Some(key)) => Some(tls(cert, key)?),
        (None, None) => None,
        _ => return Err(Failure::configuration("tls_cert and tls_key go together")),
    };
    match address {
        Address::Unix(_) => Ok((tokens, None)),
        Address::Tcp(_) if !tokens.are_needed() => Err(Failure::configuration(format!(
            "anyone could post to {address}. Give it a token with --token-file or 'tokens'."
        ))),
        Address::Tcp(at) if tls.is_none() && !at.ip().to_canonical().is_loopback() => {
            Err(Failure::configuration(format!(
                "tokens sent to {address} could be read on their way. Give it a certificate \
                 with --tls-cert and --tls-key, or listen on 127.0.0.1."
            )))
        }
        Address::Tcp(_) => Ok((tokens, tls)),
    }
}

fn tls(cert: &Path, key: &Path) -> Result<TlsAcceptor, Failure> {
    let unusable = |file: &Path, why: &dyn std::fmt::Display| {
        Failure::configuration(format!("cannot use {}: {why}", file.display()))
    };
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read_secret(cert)?).collect();
    let chain = chain.map_err(|error| unusable(cert, &error))?;
    if chain.is_empty() {
        return Err(unusable(cert, &"it holds no certificate in PEM"));
    }
    let private = PrivateKeyDer::from_pem_slice(&read_secret(key)?);
    let private = private.map_err(|_| unusable(key, &"it holds no unencrypted key in PEM"))?;
    #[allow(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but needs only a C compiler"
    )]
    let builder = ServerConfig::builder_with_provider(ring::default_provider().into());
    let config = (builder.with_safe_default_protocol_versions())
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private));
    Ok(Arc::new(config.map_err(|error| unusable(key, &error))?).into())
}

/// Under systemd a relative path names a credential of the unit.
fn read_secret(file: &Path) -> Result<Vec<u8>, Failure> {
    let credential = env::var_os("CREDENTIALS_DIRECTORY").map(|dir| PathBuf::from(dir).join(file));
    let path = credential.filter(|path| path.exists()).unwrap_or_else(|| file.to_owned());
    let mut content = Vec::new();
    let read = fs::File::open(&path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut content));
    match read.map_err(|error| Failure::io(format!("read {}", path.display()), error))? as u64 {
        ..=MAX_FILE_BYTES => Ok(content),
        _ => Err(Failure::configuration(format!("{} is larger than 1 MiB", path.display()))),
    }
}
