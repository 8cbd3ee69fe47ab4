//! The verification that comes before a verified read, `inkwal -D DIR --key KEY`.

use std::path::PathBuf;

use inkwal_proto::units::show_count;
use inkwal_proto::{SeqSet, VerifierKey};
use inkwal_wal::raw::{Head, Reader, Store, Verify};

use super::inputs::{SIGNATURE_WAIT, read_checkpoints};
use super::verdict::{Findings, Trust};
use crate::os::{Exit, Failure, logging};

/// A log of which only the signed events can be read, exactly as they were verified.
#[derive(Debug)]
pub(crate) struct VerifiedLog {
    pub(crate) reader: Reader,
    pub(crate) head: Head,
    /// Whether the log goes on past its signature. A warning has said how.
    pub(crate) has_unsigned_end: bool,
}

impl VerifiedLog {
    /// Fails as `inkwald verify` would on damage, or on a checkpoint that does not match.
    pub(crate) fn open(
        store: &Store,
        key: VerifierKey,
        checkpoints: &[PathBuf],
        allowed_erasures: SeqSet,
    ) -> Result<Self, Failure> {
        let texts = read_checkpoints(checkpoints)?;
        let (key, patience) = (Some(key), SIGNATURE_WAIT);
        let verify =
            Verify { key, checkpoints: &texts, allowed_erasures, patience, ..Verify::new(store) };
        let (report, reader) = verify.run_and_open()?;
        let findings = Findings { report: &report, trust: Trust::GivenKey, checkpoints };
        let head = findings.check()?;
        let reader = reader.ok_or_else(|| Failure::new(Exit::BadData, "nothing is signed"))?;
        if !report.erasures.is_empty() {
            let count = report.erasures.iter().map(|erasure| erasure.events.count()).sum();
            let events = show_count(count, "erased event");
            logging::warn(format_args!(
                "the read leaves out {events}, which 'inkwald verify' lists"
            ));
        }
        let unsigned = findings.unsigned_ends(&head);
        unsigned.iter().for_each(logging::warn);
        Ok(VerifiedLog { reader, head, has_unsigned_end: !unsigned.is_empty() })
    }
}
