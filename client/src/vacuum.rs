//! How much of the journal's old end to drop.

use std::time::Duration;

use inkwal_proto::units::micros;
use inkwal_proto::wire::Request;

use crate::Seq;

/// Says how much [`Client::vacuum`](crate::Client::vacuum) should drop.
///
/// The daemon drops whole segments, oldest first. If you set several bounds, it drops a segment
/// when any one of them asks for that.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Vacuum {
    max_bytes: Option<u64>,
    max_age: Option<Duration>,
    before: Option<Seq>,
    force: bool,
}

impl Vacuum {
    /// Makes a request without any bound, which drops nothing.
    pub fn new() -> Self {
        Vacuum::default()
    }

    /// Drops segments until the journal takes no more than this.
    pub fn max_bytes(self, bytes: u64) -> Self {
        Vacuum { max_bytes: Some(bytes), ..self }
    }

    /// Drops segments whose events are all older than this.
    pub fn max_age(self, age: Duration) -> Self {
        Vacuum { max_age: Some(age), ..self }
    }

    /// Drops segments whose events all come before this one.
    pub fn before(self, seq: Seq) -> Self {
        Vacuum { before: Some(seq), ..self }
    }

    /// Also drops events that a named consumer has not acknowledged yet.
    pub fn force(self) -> Self {
        Vacuum { force: true, ..self }
    }

    pub(crate) fn request(self) -> Request {
        let Vacuum { max_bytes, max_age, before, force } = self;
        Request::Vacuum { max_bytes, max_age_us: max_age.map(micros), before, force }
    }
}
