//! Reaches the daemon and NATS.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use async_nats::{ClientError, ConnectErrorKind, ConnectOptions, Event};

use crate::arguments::Endpoints;
use crate::failure::{Because, Exit, Result, log};
use crate::names::Names;

/// Three unanswered pings end a connection to a server that vanished without a word.
const PING_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) fn daemon(endpoints: &Endpoints) -> inkwal::Builder<inkwal::tokio::Client> {
    let builder = inkwal::tokio::Client::builder().timeout(endpoints.timeout);
    match &endpoints.socket {
        Some(socket) => builder.socket(socket),
        None => builder,
    }
}

/// The client that this returns reconnects by itself. Its replies come under the name of the
/// journal's stream, so that a server can keep each machine from listening to the others'.
pub(crate) async fn nats(
    endpoints: &Endpoints,
    names: Option<&Names>,
) -> Result<async_nats::Client> {
    // Anyone on the machine can read a command line.
    if endpoints.url.iter().any(|url| url.contains('@')) {
        let advice = "a URL may hold no login: use --user with --password-file, or --token-file";
        return Err(Exit::Configuration.because(advice));
    }
    let inbox = names.map_or("_INBOX".into(), |names| format!("_INBOX.{}", names.stream));
    options(endpoints)?.custom_inbox_prefix(inbox).connect(&endpoints.url).await.map_err(|error| {
        let exit = match error.kind() {
            ConnectErrorKind::AuthorizationViolation => Exit::Denied,
            ConnectErrorKind::Authentication
            | ConnectErrorKind::Configuration
            | ConnectErrorKind::ServerParse => Exit::Configuration,
            _ => Exit::Unavailable,
        };
        exit.because(format!("cannot connect to NATS at {}: {error}", endpoints.url.join(",")))
    })
}

fn options(endpoints: &Endpoints) -> Result<ConnectOptions> {
    let mut options = ConnectOptions::new().name("inkwal-forward").ping_interval(PING_INTERVAL);
    let told = Mutex::default();
    options = options.event_callback(move |event| {
        tell(event, &mut told.lock().unwrap_or_else(PoisonError::into_inner));
        async {}
    });
    if let Some(path) = &endpoints.credentials {
        options = options.credentials(&read(path)?).map_err(|error| {
            Exit::Configuration.because(format!("{} is no .creds file: {error}", path.display()))
        })?;
    }
    if let (Some(user), Some(path)) = (&endpoints.user, &endpoints.password_file) {
        options = options.user_and_password(user.clone(), read_line(path)?);
    }
    if let Some(path) = &endpoints.token_file {
        options = options.token(read_line(path)?);
    }
    if let Some(path) = &endpoints.tls_ca {
        expect_pem(path, "CERTIFICATE")?;
        options = options.require_tls(true).add_root_certificates(path.clone());
    }
    if let (Some(certificate), Some(key)) = (&endpoints.tls_cert, &endpoints.tls_key) {
        expect_pem(certificate, "CERTIFICATE")?;
        expect_pem(key, "PRIVATE KEY")?;
        options =
            options.require_tls(true).add_client_certificate(certificate.clone(), key.clone());
    }
    Ok(options)
}

/// Logs what only the client's events show. `told` has the reasons of this outage so far.
fn tell(event: Event, told: &mut HashSet<String>) {
    match event {
        // A publish that is not permitted gets this, and no answer.
        Event::ServerError(error) => log(error),
        Event::ClientError(ClientError::Other(why)) if told.insert(why.clone()) => {
            log(format_args!("cannot reconnect to NATS: {why}; trying again"));
        }
        Event::Connected => told.clear(),
        _ => {}
    }
}

/// The client reads these at each connect, where a wrong file would look like an outage.
fn expect_pem(path: &Path, label: &str) -> Result {
    if read(path)?.contains(&format!("{label}-----")) {
        return Ok(());
    }
    let what = label.to_lowercase();
    Err(Exit::Configuration.because(format!("{} holds no {what} in PEM form", path.display())))
}

fn read_line(path: &Path) -> Result<String> {
    Ok(read(path)?.trim_end_matches(['\r', '\n']).into())
}

fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).map_err(|error| {
        Exit::Configuration.because(format!("cannot read {}: {error}", path.display()))
    })
}
