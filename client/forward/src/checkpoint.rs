//! `inkwal-forward checkpoint`: fetches the newest checkpoint that NATS holds of a journal.

use bytes::Bytes;
use futures_util::TryStreamExt;
use inkwal::JournalId;

use crate::api::Api;
use crate::arguments::{CheckpointRequest, Endpoints};
use crate::connect;
use crate::failure::{self, Because, Exit, Result, Retry};
use crate::link::PATIENCE;
use crate::names::Names;

pub(crate) async fn print(request: &CheckpointRequest) -> Result {
    let mut retry = Retry::new(request.endpoints.timeout, false);
    let note = loop {
        match fetch(request).await {
            Ok(note) => break note,
            Err(failure) => retry.after(failure).await?,
        }
    };
    // A signed note holds no control character but the line feed, and this may go to a terminal.
    let is_text = |note: &str| note.chars().all(|next| next == '\n' || !next.is_control());
    if !str::from_utf8(&note).is_ok_and(is_text) {
        return Err(Exit::BadData.because("the newest checkpoint in NATS is no signed note"));
    }
    failure::print(note)
}

async fn fetch(request: &CheckpointRequest) -> Result<Bytes> {
    let prefix = &request.endpoints.subject_prefix;
    let journal = match (request.journal, connect::daemon(&request.endpoints).connect()) {
        (Some(journal), _) => journal,
        (None, Ok(daemon)) => daemon.status().await?.journal_id,
        (None, Err(_)) => only_journal(&request.endpoints).await?,
    };
    let names = Names::new(prefix, journal);
    let absent = format!("NATS holds no checkpoint at {}", names.checkpoints());
    let api = Api::new(connect::nats(&request.endpoints, Some(&names)).await?, names);
    Ok(api.last_checkpoint().await?.ok_or(Exit::Missing.because(absent))?.body)
}

async fn only_journal(endpoints: &Endpoints) -> Result<JournalId> {
    let prefix = &endpoints.subject_prefix;
    let link = connect::nats(endpoints, None).await?;
    let unlisted = |why| Exit::Unavailable.because(format!("cannot list NATS's streams: {why}"));
    let listed = link.watch(PATIENCE, link.context().stream_names().try_collect()).await?;
    let listed = listed.ok_or_else(|| unlisted("it does not answer".into()))?;
    let streams: Vec<String> = listed.map_err(|error| unlisted(error.to_string()))?;
    let journals: Vec<_> =
        streams.iter().filter_map(|stream| Names::journal_of(prefix, stream)).collect();
    match journals[..] {
        [only] => Ok(only),
        [] => Err(Exit::Missing.because(format!("NATS holds no journal under {prefix}"))),
        [first, ..] => Err(Exit::Usage.because(format!(
            "NATS holds {} journals and no daemon runs here: name one, as in --journal {first}",
            journals.len()
        ))),
    }
}
