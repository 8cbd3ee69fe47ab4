//! How far back retention must keep forwarded events, in case NATS loses them in a crash.

use std::time::{Duration, SystemTime};

use inkwal::{Seq, Status};
use tokio::time::Instant;

use crate::consumer::Consumer;
use crate::failure::Result;

#[derive(Debug)]
pub(crate) struct Margin {
    length: Duration,
    /// The oldest event that this session sent. For one margin it counts as just stored.
    floor: (Seq, Instant),
    /// The last result, and when it was worked out.
    keep_from: Option<(Seq, Instant)>,
}

impl Margin {
    pub(crate) fn new(length: Duration, unsent: Seq) -> Self {
        Margin { length, floor: (unsent, Instant::now()), keep_from: None }
    }

    /// Notes that events from this one on have just been sent again.
    pub(crate) fn resent(&mut self, first: Seq) {
        *self = Margin::new(self.length, first.min(self.floor.0));
    }

    /// The first event that NATS may have stored within the margin. The consumer's own records in
    /// the journal say what had been stored by then, so this holds across a restart.
    pub(crate) async fn keep_from(&mut self, consumer: &Consumer, status: &Status) -> Result<Seq> {
        if let Some((seq, _)) = self.keep_from.filter(|(_, at)| at.elapsed() < self.length) {
            return Ok(seq);
        }
        let then = SystemTime::now().checked_sub(self.length).unwrap_or(SystemTime::UNIX_EPOCH);
        let old = consumer.last_save(status, Some(then)).await?;
        let mut seq = old.map_or(status.first_seq, |save| Seq(save.position.0 + 1));
        if self.floor.1.elapsed() < self.length {
            seq = seq.min(self.floor.0);
        }
        self.keep_from = Some((seq, Instant::now()));
        Ok(seq)
    }
}
