//! `inkwald serve-read-only`, which `inkwal -D` runs. It is no part of the command line that users
//! are promised, and is parsed apart so that no help, hint or completion offers it.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::Parser;
use inkwal_proto::VerifierKey;
use inkwal_wal::raw::{self, Head, Host, Reader, Store};

use super::verify::VerifiedLog;
use super::{accept, runtime};
use crate::config::Config;
use crate::journal::JournalState;
use crate::net::listener;
use crate::os::Failure;
use crate::state::{Daemon, Startup};

/// Goes to standard output once queries are answered.
const READY: u8 = b'\n';
/// The same for a verified read that leaves out the unsigned end of the log.
const READY_WITHOUT_THE_END: u8 = b'!';

/// Answer queries on a stopped journal until standard input closes
#[derive(Debug, Parser)]
pub(crate) struct ReadOnly {
    /// The journal's folder
    #[arg(long)]
    dir: PathBuf,
    /// Where to listen
    #[arg(long)]
    socket: PathBuf,
    /// Verify the journal with this public key first, and serve only what it signs
    #[arg(long)]
    key: Option<VerifierKey>,
    /// A checkpoint that the journal must match; may be repeated
    #[arg(long = "checkpoint", value_name = "FILE", requires = "key")]
    checkpoints: Vec<PathBuf>,
}

impl ReadOnly {
    pub(crate) fn if_asked() -> Option<Self> {
        let is_asked = env::args_os().nth(1)? == "serve-read-only";
        is_asked.then(|| ReadOnly::parse_from(env::args_os().skip(1)))
    }

    /// Opens the log, and chooses the byte that says that it is ready.
    fn open(&self) -> Result<(Reader, Head, u8), Failure> {
        let store = Store::real(&self.dir).or_bare();
        if let Some(key) = self.key {
            let log = VerifiedLog::open(&store, key, &self.checkpoints)?;
            let ready = if log.has_unsigned_end { READY_WITHOUT_THE_END } else { READY };
            return Ok((log.reader, log.head, ready));
        }
        let retained_from = |reader: &Reader| {
            let (state, _) = JournalState::rebuild(reader, Config::default().policy().keys).ok()?;
            Some(state.retained.trimmed.first_kept.0)
        };
        let (reader, head) = raw::open_read_only_with(store, &retained_from)?;
        Ok((reader, head, READY))
    }

    pub(crate) fn run(&self) -> Result<(), Failure> {
        let (reader, head, ready) = self.open()?;
        let (public_key, was_clean) = (head.public_key, head.clean);
        let start =
            Startup { boot: Host::real()?.boot, public_key, was_clean, warnings: Vec::new() };
        let daemon = Daemon::new(reader, None, Config::default(), start);
        runtime::block_on(async {
            let (listener, _file) = listener::bind(&self.socket)?;
            (io::stdout().write_all(&[ready]).and_then(|()| io::stdout().flush()))
                .map_err(|error| Failure::io("say that it is ready", error))?;
            let parent_left =
                tokio::task::spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink()));
            tokio::select! {
                () = accept::run(listener::register(listener)?, &daemon, None) => {}
                _ = parent_left => {}
            }
            Ok(())
        })
    }
}
