//! `inkwal verify --witness`.

use std::io::{self, Write};

use inkwal::WitnessKey;
use jiff::Timestamp;

use crate::failure::{Exit, Failure, Result};
use crate::terminal::Blocking;

/// What the witnesses vouch for. It is printed only once the rest has been verified too.
#[derive(Debug)]
pub(super) struct Vouched(String);

/// Demands each witness's cosignature in one of these texts of the same checkpoint.
pub(super) fn demand(keys: &[WitnessKey], notes: &[&[u8]]) -> Result<Vouched> {
    let mut lines = String::new();
    for key in keys {
        let refuse =
            |why: String| Failure::new(Exit::BadData, format!("witness {}: {why}", key.name()));
        let outcomes = notes.iter().map(|note| key.verify(note));
        let Some(outcome) = outcomes.reduce(|first, second| first.or(second)) else {
            return Err(refuse("there is no checkpoint".into()));
        };
        let seconds = outcome.map_err(|why| refuse(why.to_string()))?.unix_seconds();
        let time =
            Timestamp::from_second(seconds.cast_signed()).map_err(|why| refuse(why.to_string()))?;
        lines += &format!("witness: {} saw this checkpoint at {time}\n", key.name());
    }
    Ok(Vouched(lines))
}

impl Vouched {
    pub(super) fn announce(self) {
        // The exit code says that they are there, so a failure to print them changes nothing.
        let _ = Blocking(io::stderr()).write_all(self.0.as_bytes());
    }
}
