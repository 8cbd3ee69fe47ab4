//! Offers each new checkpoint to every witness, and tries again with those that are away.

use std::cell::RefCell;

use futures_util::future::join_all;
use inkwal::{Checkpoint, VerifierKey};
use tokio::time::{Instant, sleep_until};

use super::client::{self, Offer, Witness};
use super::folder::Folder;
use crate::arguments::{Endpoints, WitnessSettings};
use crate::failure::{Because, Exit, Failure, Result, Retry, log};
use crate::forwarder::Forwarder;
use crate::metrics::WitnessFigures;

#[derive(Debug)]
pub(crate) struct Witnessing<'a> {
    forwarder: &'a Forwarder<'a>,
    endpoints: &'a Endpoints,
    settings: &'a WitnessSettings,
    folder: Folder,
    witnesses: Vec<Witness>,
    /// The checkpoint on offer, and its text with the cosignatures so far.
    cosigned: RefCell<(Option<Checkpoint>, String)>,
}

impl<'a> Witnessing<'a> {
    /// `None` if no witness is named.
    pub(crate) fn new(
        forwarder: &'a Forwarder<'a>,
        endpoints: &'a Endpoints,
    ) -> Result<Option<Self>> {
        let settings = &forwarder.settings.witnesses;
        let Some(path) = settings.witness_dir.as_ref().filter(|_| !settings.witness.is_empty())
        else {
            return Ok(None);
        };
        let (folder, agent) = (Folder::open(path)?, client::agent());
        let witnesses =
            settings.witness.iter().map(|url| Witness::new(url, agent.clone())).collect();
        let cosigned = RefCell::default();
        Ok(Some(Witnessing { forwarder, endpoints, settings, folder, witnesses, cosigned }))
    }

    /// A service never stops for one witness, since the others and NATS still need it.
    pub(crate) async fn run(mut self) -> Result {
        let is_once = self.forwarder.settings.once;
        loop {
            let next_round = Instant::now() + self.settings.witness_interval;
            let mut failures = self.round().await?;
            // The gravest comes first: an alarm, then what else needs a person, then an outage.
            failures.sort_by_key(|failure| (failure.exit == Exit::Unavailable, failure.exit as u8));
            let alarms = failures.iter().filter(|failure| failure.exit == Exit::BadData).count();
            let is_pointless = self.endpoints.url.is_empty() && alarms == self.witnesses.len();
            let last_word =
                ((is_once || is_pointless) && !failures.is_empty()).then(|| failures.remove(0));
            failures.into_iter().for_each(|failure| log(failure.message));
            if is_once || is_pointless {
                return last_word.map_or(Ok(()), Err);
            }
            sleep_until(next_round).await;
        }
    }

    /// Returns the failure of each witness that has not cosigned the present checkpoint.
    async fn round(&mut self) -> Result<Vec<Failure>> {
        let is_once = self.forwarder.settings.once;
        let mut retry = Retry::new(self.endpoints.timeout, !is_once);
        let offer = loop {
            match self.sign().await {
                Ok(offer) => break offer,
                Err(failure) => retry.after(failure).await?,
            }
        };
        if self.cosigned.borrow().0 != Some(offer.checkpoint) {
            self.cosigned.replace((Some(offer.checkpoint), offer.note.clone()));
        }
        let outcomes =
            join_all(self.witnesses.iter().map(|witness| self.ask(witness, &offer))).await;
        let mut failures = Vec::new();
        for (witness, outcome) in self.witnesses.iter_mut().zip(outcomes) {
            match outcome {
                Ok(()) => witness.cosigned = Some(offer.checkpoint),
                Err(failure) => failures.push(failure),
            }
        }
        self.forwarder.metrics.write();
        Ok(failures)
    }

    async fn sign(&self) -> Result<Offer> {
        let journal = &self.forwarder.selection.journal;
        let key = journal.status().await?.public_key.parse::<VerifierKey>();
        let key = key.map_err(|error| Exit::Other.because(error))?;
        let note = journal.checkpoint().await?;
        // It fails if another journal has taken the socket between the two requests.
        let checkpoint =
            Checkpoint::verify(&note, &key).map_err(|why| Exit::Unavailable.because(why))?;
        Ok(Offer { checkpoint, note })
    }

    /// Tries for as long as the round may take.
    async fn ask(&self, witness: &Witness, offer: &Offer) -> Result {
        if witness.cosigned == Some(offer.checkpoint) {
            return Ok(());
        }
        let Forwarder { settings, metrics, .. } = self.forwarder;
        let limit =
            if settings.once { self.endpoints.timeout } else { self.settings.witness_interval };
        let mut retry = Retry::new(limit, false);
        loop {
            let outcome = self.ask_once(witness, offer).await;
            metrics.update_witness(&witness.url, |figures: &mut WitnessFigures| {
                figures.is_failing = outcome.is_err();
                match &outcome {
                    Ok(seconds) => (figures.cosigned_at, figures.has_conflict) = (*seconds, false),
                    Err(failure) => figures.has_conflict |= failure.exit == Exit::BadData,
                }
            });
            match outcome {
                Ok(_) => return Ok(()),
                Err(failure) => retry.after(failure).await?,
            }
        }
    }

    /// Returns the time of the cosignature, in seconds since 1970, once that is on the disk.
    async fn ask_once(&self, witness: &Witness, offer: &Offer) -> Result<u64> {
        let journal = &self.forwarder.selection.journal;
        let found = witness.submit(journal, offer, &self.settings.witness_key).await?;
        let note = &mut self.cosigned.borrow_mut().1;
        for (key, cosignature) in &found {
            if key.verify(&*note).is_err() {
                note.extend([cosignature.line(), "\n"]);
            }
        }
        self.folder.keep(note, &Vec::from_iter(found.iter().map(|(key, _)| *key)))?;
        Ok(found.iter().map(|(_, cosignature)| cosignature.unix_seconds()).max().unwrap_or(0))
    }
}
