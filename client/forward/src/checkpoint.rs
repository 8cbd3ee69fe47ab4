//! `inkwal-forward checkpoint`: fetches the newest checkpoint that NATS holds of a journal.

use std::fmt::Display;
use std::io::{self, Write};

use async_nats::jetstream::stream::RawMessageErrorKind;
use async_nats::jetstream::{self, ErrorCode};
use bytes::Bytes;
use futures_util::TryStreamExt;
use inkwal::JournalId;

use crate::arguments::{CheckpointRequest, Endpoints};
use crate::connect;
use crate::failure::{Because, Exit, Failure, Result, Retry};
use crate::names::Names;

pub(crate) async fn print(request: &CheckpointRequest) -> Result {
    let mut retry = Retry::new(Some(request.endpoints.timeout));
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
    let mut stdout = io::stdout();
    let written = stdout.write_all(&note).and_then(|()| stdout.flush());
    written.map_err(|error| Exit::Other.because(format!("cannot write the checkpoint: {error}")))
}

async fn fetch(request: &CheckpointRequest) -> Result<Bytes> {
    let prefix = &request.endpoints.subject_prefix;
    let journal = match (request.journal, connect::daemon(&request.endpoints).connect()) {
        (Some(journal), _) => journal,
        (None, Ok(daemon)) => daemon.status().await?.journal_id,
        (None, Err(_)) => only_journal(&request.endpoints).await?,
    };
    let names = Names::new(prefix, journal);
    let context = jetstream::new(connect::nats(&request.endpoints, Some(&names)).await?);
    let stream = context.get_stream_no_info(&names.stream).await.map_err(unanswered)?;
    let message = stream.get_last_raw_message_by_subject(&names.checkpoints()).await;
    message.map(|message| message.payload).map_err(|error| {
        let is_absent = match error.kind() {
            RawMessageErrorKind::JetStream(error) => {
                error.error_code() == ErrorCode::STREAM_NOT_FOUND
            }
            kind => kind == RawMessageErrorKind::NoMessageFound,
        };
        let absent = format!("NATS holds no checkpoint at {}", names.checkpoints());
        if is_absent { Exit::Missing.because(absent) } else { unanswered(error) }
    })
}

async fn only_journal(endpoints: &Endpoints) -> Result<JournalId> {
    let prefix = &endpoints.subject_prefix;
    let context = jetstream::new(connect::nats(endpoints, None).await?);
    let streams: Vec<String> = context.stream_names().try_collect().await.map_err(unanswered)?;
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

fn unanswered(error: impl Display) -> Failure {
    Exit::Unavailable.because(format!("cannot ask NATS for the checkpoint: {error}"))
}
