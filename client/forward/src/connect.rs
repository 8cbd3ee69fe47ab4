//! Reaches the daemon and NATS.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::pin::pin;
use std::time::Duration;

use async_nats::{ConnectError, ConnectErrorKind, ConnectOptions, Event};
use futures_util::future::{Either, select};
use tokio::time::{Instant, sleep};

use crate::arguments::Endpoints;
use crate::failure::{Because, Exit, Failure, Result, log};
use crate::link::{Link, Refusal};
use crate::names::Names;

/// How long a server has to greet, before a second connection tries TLS first.
const GREETING_WAIT: Duration = Duration::from_secs(1);
/// Three unanswered pings end a connection to a server that vanished without a word.
const PING_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) fn daemon(endpoints: &Endpoints) -> inkwal::Builder<inkwal::tokio::Client> {
    let builder = inkwal::tokio::Client::builder().timeout(endpoints.timeout);
    match &endpoints.socket {
        Some(socket) => builder.socket(socket),
        None => builder,
    }
}

/// Its replies come under the name of the journal's stream, so that a server can keep each machine
/// from listening to the others'.
pub(crate) async fn nats(endpoints: &Endpoints, names: Option<&Names>) -> Result<Link> {
    // Anyone on the machine can read a command line.
    if endpoints.url.iter().any(|url| url.contains('@')) {
        let advice = "a URL may hold no login: use --user with --password-file, or --token-file";
        return Err(Exit::Configuration.because(advice));
    }
    let inbox = names.map_or("_INBOX".into(), |names| format!("_INBOX.{}", names.stream));
    let refusal = Refusal::default();
    let new_options = || options(endpoints, &refusal).map(|all| all.custom_inbox_prefix(&inbox));
    let greeted = new_options()?.connect(&endpoints.url);
    // A server with `handshake_first` sends no greeting: it waits for the client to begin TLS.
    let tls_first = new_options()?.tls_first();
    let ungreeted = async {
        sleep(GREETING_WAIT).await;
        tls_first.connect(&endpoints.url).await
    };
    let began = Instant::now();
    let client = match select(pin!(greeted), pin!(ungreeted)).await {
        Either::Left((Err(error), ungreeted)) if began.elapsed() >= GREETING_WAIT => {
            ungreeted.await.map_err(|other| more_telling(error, other))
        }
        Either::Left((result, _)) | Either::Right((result @ Ok(_), _)) => result,
        Either::Right((Err(other), greeted)) => {
            greeted.await.map_err(|error| more_telling(error, other))
        }
    };
    let client = client.map_err(|error| unreached(endpoints, &error))?;
    Ok(Link::new(client, refusal, endpoints.domain.clone()))
}

/// The attempt with TLS first says more only if it got as far as a certificate or a login.
fn more_telling(greeted: ConnectError, ungreeted: ConnectError) -> ConnectError {
    let got_far = ungreeted.kind() == ConnectErrorKind::AuthorizationViolation
        || is_about_certificate(&ungreeted);
    if got_far { ungreeted } else { greeted }
}

fn is_about_certificate(error: &ConnectError) -> bool {
    error.to_string().to_lowercase().contains("certificate")
}

fn unreached(endpoints: &Endpoints, error: &ConnectError) -> Failure {
    let message = format!("cannot connect to NATS at {}: {error}", endpoints.url.join(","));
    match error.kind() {
        ConnectErrorKind::AuthorizationViolation => Exit::Denied.because(format!(
            "{message}. Check the login in --credentials, --user or --token-file"
        )),
        ConnectErrorKind::Authentication
        | ConnectErrorKind::Configuration
        | ConnectErrorKind::ServerParse => Exit::Configuration.because(message),
        kind if kind == ConnectErrorKind::Tls || is_about_certificate(error) => {
            let advice = "Check --tls-ca, --tls-cert and the server's TLS settings";
            Exit::Unavailable.because(format!("{message}. {advice}")).if_it_lasts()
        }
        _ if message.contains("requires headers support") => {
            Exit::Configuration.because(format!("{message}. Turn no_header_support off in NATS"))
        }
        _ => Exit::Unavailable.because(message),
    }
}

fn options(endpoints: &Endpoints, refusal: &Refusal) -> Result<ConnectOptions> {
    let mut options = ConnectOptions::new().name("inkwal-forward").ping_interval(PING_INTERVAL);
    let refusal = refusal.clone();
    options = options.event_callback(move |event| {
        if let Event::ServerError(error) = event {
            hear(&error.to_string(), &refusal);
        }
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

/// A request that the server does not permit gets such an error, and no answer.
fn hear(error: &str, refusal: &Refusal) {
    let says = |words| error.to_lowercase().contains(words);
    let failure = if says("permissions violation") {
        Exit::Denied.because(format!("{error}. Allow that subject to this NATS user"))
    } else if says("maximum control line") {
        Exit::Configuration.because(format!("{error}. Raise max_control_line to 4096"))
    } else {
        return log(error);
    };
    refusal.replace(Some(failure));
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
    const MAX_BYTES: usize = 1 << 20;
    let text = File::open(path).and_then(|it| io::read_to_string(it.take(MAX_BYTES as u64 + 1)));
    let text = text.and_then(|text| match text.len() > MAX_BYTES {
        true => Err(io::Error::other("it is longer than 1 MiB")),
        false => Ok(text),
    });
    text.map_err(|error| {
        Exit::Configuration.because(format!("cannot read {}: {error}", path.display()))
    })
}
