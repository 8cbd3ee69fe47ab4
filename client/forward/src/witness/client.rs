//! The `add-checkpoint` call to one witness, and what each answer means.

use std::time::Duration;

use inkwal::tokio::Client;
use inkwal::{Checkpoint, Cosignature, Reason, VerifyError, WitnessKey};
use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::failure::{Because, Exit, Failure, Result};

const HTTP_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_ANSWER_BYTES: u64 = 64 << 10;

/// A checkpoint that is being offered to the witnesses.
#[derive(Debug)]
pub(super) struct Offer {
    pub(super) checkpoint: Checkpoint,
    pub(super) note: String,
}

#[derive(Debug)]
pub(super) struct Witness {
    pub(super) url: String,
    agent: Agent,
    /// The last checkpoint that it cosigned in this run.
    pub(super) cosigned: Option<Checkpoint>,
}

/// An HTTP client that trusts the system's certificates.
pub(super) fn agent() -> Agent {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots: Vec<_> = roots.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
    // The connection to NATS uses ring too, which needs only a C compiler.
    #[allow(deprecated)]
    let provider = async_nats::rustls::crypto::ring::default_provider();
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::new_with_certs(&roots))
        .unversioned_rustls_crypto_provider(provider.into());
    let config = Agent::config_builder().http_status_as_error(false).max_redirects(0);
    config.tls_config(tls.build()).timeout_global(Some(HTTP_TIMEOUT)).build().into()
}

impl Witness {
    pub(super) fn new(url: &str, agent: Agent) -> Self {
        Witness { url: url.trim_end_matches('/').into(), agent, cosigned: None }
    }

    /// Returns the witness's cosignatures under these keys. There is at least one.
    pub(super) async fn submit<'k>(
        &self,
        journal: &Client,
        offer: &Offer,
        keys: &'k [WitnessKey],
    ) -> Result<Vec<(&'k WitnessKey, Cosignature)>> {
        let (origin, size) = (offer.checkpoint.origin(), offer.checkpoint.size());
        let known = self.cosigned.filter(|old| old.origin() == origin && old.size() <= size);
        let mut old_size = known.map_or(0, |old| old.size());
        let (mut status, mut answer) =
            self.post(self.prove(journal, old_size, offer).await?).await?;
        if let Some(told) = size_conflict(status, &answer).filter(|told| *told != old_size) {
            if told > size {
                return Err(self.ahead(journal, told).await?);
            }
            old_size = told;
            (status, answer) = self.post(self.prove(journal, old_size, offer).await?).await?;
        }

        let url = &self.url;
        match status {
            200 => self.cosignatures(&format!("{}{answer}", offer.note), keys),
            409 if size_conflict(status, &answer).is_some_and(|told| told != old_size) => {
                Err(self.absent("another client is sending it checkpoints too"))
            }
            // A witness answers either way if the sizes are equal and the roots are not.
            409 | 422 => {
                Err(self.alarm(format!("it refuses the proof from size {old_size} to {size}")))
            }
            403 | 404 => Err(Exit::Denied.because(format!(
                "the witness {url} does not know the origin {origin} or its key (HTTP {status}). \
                 Check the URL, and give its operator that origin and the public key from 'inkwal \
                 status'. A repair or a restore makes a new origin"
            ))),
            408 | 429 | 500.. => Err(self.absent(format!("it answers with HTTP {status}"))),
            _ => Err(Exit::Configuration.because(format!(
                "the witness {url} answers with HTTP {status}: {:.200}. Check that this is its \
                 submission prefix, without /add-checkpoint",
                answer.trim()
            ))),
        }
    }

    async fn prove(&self, journal: &Client, old_size: u64, offer: &Offer) -> Result<String> {
        let proof = journal.prove_consistency_from_size(old_size, &offer.note).await;
        proof.map_err(|problem| match problem.reason() {
            Reason::Gone => Exit::Missing.because(format!(
                "the witness {} last saw the journal at size {old_size}, and no proof from there \
                 can be made: {problem}. Ask its operator to forget the origin {}",
                self.url,
                offer.checkpoint.origin()
            )),
            _ => problem.into(),
        })
    }

    /// What it means that the witness has seen a larger tree than the one on offer.
    async fn ahead(&self, journal: &Client, told: u64) -> Result<Failure> {
        Ok(match journal.prove_consistency_from_size(told, &journal.checkpoint().await?).await {
            Err(problem) if problem.reason() == Reason::WrongJournal => self
                .alarm(format!("it has cosigned size {told}, which the journal has not reached")),
            _ => self.absent("another client has sent it a newer checkpoint"),
        })
    }

    /// Lines by other keys are passed over, as the protocol demands.
    fn cosignatures<'k>(
        &self,
        note: &str,
        keys: &'k [WitnessKey],
    ) -> Result<Vec<(&'k WitnessKey, Cosignature)>> {
        let mut why = VerifyError::NotCosigned;
        let mut found = Vec::new();
        for key in keys {
            match key.verify(note) {
                Ok(cosignature) => found.push((key, cosignature)),
                Err(VerifyError::NotCosigned) => {}
                Err(error) => why = error,
            }
        }
        if found.is_empty() {
            return Err(Exit::Configuration.because(format!(
                "the answer of the witness {} is of no use: {why}. Check --witness-key",
                self.url
            )));
        }
        Ok(found)
    }

    async fn post(&self, body: String) -> Result<(u16, String)> {
        let request = self.agent.post(format!("{}/add-checkpoint", self.url));
        let exchange = move || -> std::result::Result<_, ureq::Error> {
            let mut response = request.send(body)?;
            let text = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?;
            Ok((response.status().as_u16(), String::from_utf8_lossy(&text).into_owned()))
        };
        let answered = tokio::task::spawn_blocking(exchange).await;
        answered.map_err(|error| Exit::Other.because(error))?.map_err(|error| self.absent(error))
    }

    fn absent(&self, why: impl std::fmt::Display) -> Failure {
        Exit::Unavailable.because(format!("cannot get a cosignature from {}: {why}", self.url))
    }

    fn alarm(&self, evidence: String) -> Failure {
        Exit::BadData.because(format!(
            "ALARM: the witness {} has seen another history of this journal: {evidence}. The journal \
             was rolled back or rewritten, or a copy of it is in use. Check it with 'inkwald verify \
             --checkpoint'",
            self.url
        ))
    }
}

/// The size that the witness says it last cosigned.
fn size_conflict(status: u16, answer: &str) -> Option<u64> {
    answer.trim_end().parse().ok().filter(|_| status == 409)
}
