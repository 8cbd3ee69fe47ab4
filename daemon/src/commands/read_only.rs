//! `inkwald serve-read-only`, which `inkwal -D` runs. It is no part of the command line that users
//! are promised, and is parsed apart so that no help, hint or completion offers it.
//!
//! Its standard input is the socket to listen on, and it answers only its parent there. Its standard
//! output is a socket too: it says on that when it is ready, and exits when the parent closes it.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;
use std::{env, process, thread};

use clap::Parser;
use inkwal_wal::raw::{self, Head, Host, Reader, Store};

use super::verify::{Expected, VerifiedLog};
use super::{accept, runtime};
use crate::config::Config;
use crate::journal::JournalState;
use crate::net::Listener;
use crate::os::{Failure, logging};
use crate::state::{Daemon, Startup};

/// Goes to standard output once queries are answered.
const READY: u8 = b'\n';
/// The same for a verified read that leaves out the unsigned end of the log.
const READY_WITHOUT_THE_END: u8 = b'!';

/// Answer the parent's queries on a stopped journal. With a key, serve only what that signs
#[derive(Debug, Parser)]
#[command(mut_arg("checkpoints", |flag| flag.requires("key")))]
pub(crate) struct ReadOnly {
    /// The journal's folder
    #[arg(long)]
    dir: PathBuf,
    #[command(flatten)]
    expected: Expected,
}

impl ReadOnly {
    pub(crate) fn if_asked() -> Option<Self> {
        let is_asked = env::args_os().nth(1)? == "serve-read-only";
        is_asked.then(|| ReadOnly::parse_from(env::args_os().skip(1)))
    }

    /// Opens the log, and chooses the byte that says that it is ready.
    fn open(&self) -> Result<(Reader, Head, u8), Failure> {
        let store = Store::real(&self.dir).or_bare();
        if self.expected.key.is_some() {
            let log = VerifiedLog::open(&store, &self.expected)?;
            let ready = if log.has_unsigned_end { READY_WITHOUT_THE_END } else { READY };
            return Ok((log.reader, log.head, ready));
        }
        let retained_from = |reader: &Reader| {
            let (state, _) = JournalState::rebuild(reader, &Config::default().policy()).ok()?;
            Some(state.retained.trimmed.first_kept.0)
        };
        let (reader, head) = raw::open_read_only_with(store, &retained_from)?;
        Ok((reader, head, READY))
    }

    pub(crate) fn run(&self) -> Result<(), Failure> {
        let socket = exit_with_parent().map_err(|error| Failure::io("reach its parent", error))?;
        let (reader, head, ready) = self.open()?;
        warn_of_bad_blocks(&reader);
        let (public_key, was_clean) = (head.public_key, head.clean);
        let start =
            Startup { boot: Host::real()?.boot, public_key, was_clean, warnings: Vec::new() };
        let daemon = Daemon::new(reader, None, Config::default(), start);
        runtime::block_on(async {
            let listener = Listener::unwatched(socket.into())?;
            (io::stdout().write_all(&[ready]).and_then(|()| io::stdout().flush()))
                .map_err(|error| Failure::io("say that it is ready", error))?;
            accept::run(listener, &daemon, None).await;
            Ok(())
        })
    }
}

/// Ends the process when the parent leaves, even in the middle of a verification. Returns the socket
/// to listen on.
fn exit_with_parent() -> io::Result<OwnedFd> {
    let mut parent = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    thread::Builder::new().spawn(move || {
        let _ = io::copy(&mut parent, &mut io::sink());
        process::exit(0)
    })?;
    io::stdin().as_fd().try_clone_to_owned()
}

/// Nothing is healed here, but damage is still not silent.
fn warn_of_bad_blocks(reader: &Reader) {
    let view = reader.view();
    reader.compressed().on_damage(move |id| {
        for segment in view.segments().filter(|segment| segment.id == id) {
            let name = segment.file_name();
            logging::warn(format_args!(
                "segment {name} has bad blocks, so its disk may be failing"
            ));
        }
    });
}
