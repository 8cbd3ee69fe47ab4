//! Answers `inkwal compact`, a segment for each request, so that the client can show progress.

use std::sync::Arc;

use inkwal_proto::{Compacted, Problem, Reason};
use inkwal_wal::raw::Segment;

use super::rewrite::{Urgency, needs_rewrite, rewrite};
use crate::config::Compression;
use crate::state::Daemon;

/// Without `before`, seals the active segment and says what there is to do. With it, rewrites the
/// oldest segment that needs it among those with a lower id.
pub(crate) async fn compact_step(
    daemon: &Arc<Daemon>,
    before: Option<u64>,
) -> Result<Compacted, Problem> {
    let (committer, config) = (daemon.writable()?, daemon.config());
    if !config.compresses(daemon.reader.view().manifest.version) {
        let why = match config.compression {
            Some(Compression::Off) => "compression is set to \"off\".",
            _ => "this journal has format 1, which older releases can still read.",
        };
        let advice = "Set compression = \"zstd\" and reload the daemon. Once a segment is \
                      compressed, release 0.1.0 can no longer open the journal.";
        return Err(Problem::new(Reason::Invalid, format!("{why} {advice}")));
    }
    let before = match before {
        Some(before) => {
            if let Some(segment) = sealed(daemon, before).find(|it| needs_rewrite(daemon, it)) {
                rewrite(daemon, segment, Urgency::Now).await?;
            }
            before
        }
        None => {
            committer.run(|journal| journal.rotate()).await?;
            daemon.reader.view().tip.segment.0
        }
    };
    let mut state = Compacted::default();
    state.before = before;
    for segment in sealed(daemon, before) {
        state.disk_bytes += daemon.reader.disk_bytes(&segment);
        if needs_rewrite(daemon, &segment) {
            state.segments_left += 1;
            state.bytes_left += segment.end_offset;
        }
    }
    Ok(state)
}

fn sealed(daemon: &Daemon, before: u64) -> impl Iterator<Item = Segment> + use<> {
    let sealed = daemon.reader.view().manifest.sealed.clone();
    sealed.into_iter().filter(move |segment| segment.id.0 < before && !segment.is_empty())
}
