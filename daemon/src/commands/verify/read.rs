//! The verification that comes before a verified read, `inkwal -D DIR --key KEY`.

use inkwal_proto::units::show_count;
use inkwal_wal::raw::{Head, Reader, Store, Verify};

use super::inputs::{Expected, SIGNATURE_WAIT};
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
    pub(crate) fn open(store: &Store, expected: &Expected) -> Result<Self, Failure> {
        let (texts, allowed_erasures) = (expected.read_checkpoints()?, expected.allowed_erasures());
        let (key, checkpoints, patience) = (expected.key, &expected.checkpoints, SIGNATURE_WAIT);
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
