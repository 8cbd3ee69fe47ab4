//! From the command line to a daemon that is ready. Nobody is answered before recovery is done.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use inkwal_wal::raw::{self, Found, Host, Store};
use inkwal_wal::{Error, WriteMode};
use nix::sys::signal::{SigSet, Signal};

use super::hints;
use super::main_loop::{self, Signals};
use crate::commands::offline::{self, Location};
use crate::commands::runtime;
use crate::committer::Committer;
use crate::config::{Config, Source};
use crate::journal::Journal;
use crate::net::{self, Listener, listener};
use crate::os::{Failure, logging, own_sender, storage, systemd};
use crate::state::{Daemon, Startup};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    location: Location,
    /// Where to listen [default: the configuration's, else inkwal/socket in $XDG_RUNTIME_DIR,
    /// $XDG_STATE_HOME or ~/.local/state]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Override a setting of the configuration, such as segment_size=1MiB; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Make a new journal if there is neither a log nor an identity
    #[arg(long)]
    init: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let activated = listener::activated()?;
    // Until the daemon is ready a SIGHUP waits, and does not end it.
    let hang_up = SigSet::from(Signal::SIGHUP);
    hang_up.thread_block().map_err(|error| Failure::io("hold back a signal", error))?;
    logging::never_block().map_err(|error| Failure::io("start a thread", error))?;
    let (overrides, socket) = (arguments.set.clone(), arguments.socket.clone());
    let source = Source { overrides, socket, ..arguments.location.source() };
    let config = source.load()?.resolved();
    config.warnings().for_each(logging::warn);
    let store = config.store()?;
    offline::check_owner(&store)?;
    let path = match &activated {
        Some(listener) => {
            let address = listener.local_addr().map_err(|error| Failure::io("listen", error))?;
            address.as_pathname().unwrap_or(Path::new("systemd's socket")).to_owned()
        }
        None => config.socket().and_then(|path| listener::check_vacant(&path).and(Ok(path)))?,
    };
    net::raise_file_limit();
    if arguments.init {
        init_if_vacant(&store)?;
    }
    let (journal, start) = recover(store, &config)?;

    let (view, reader) = (journal.writer.view(), journal.writer.reader().clone());
    let summary = format!(
        "serving {} on {} in {} mode",
        reader.store().dir.display(),
        path.display(),
        journal.writer.mode()
    );
    let (id, last_seq) = (view.manifest.journal, view.tip.last_seq());
    let daemon = Daemon::new(reader, Some(Committer::new(journal)), config, start);
    runtime::block_on(async {
        let signals = Signals::new()?;
        hang_up.thread_unblock().map_err(|error| Failure::io("catch signals", error))?;
        let listener = match activated {
            Some(socket) => Listener::activated(socket)?,
            None => Listener::bind(&path)?,
        };
        logging::info(format_args!("{summary}: journal {id}, last event {last_seq}"));
        if arguments.init || io::stderr().is_terminal() {
            hints::suggest_next_steps(&path);
        }
        match &daemon.committer {
            Some(committer) => {
                main_loop::run(listener, signals, &daemon, committer, source, &summary).await
            }
            None => Ok(()),
        }
    })
}

fn init_if_vacant(store: &Store) -> Result<(), Failure> {
    match raw::init(store, &mut Host::real()?) {
        Ok(journal) => {
            logging::info(format_args!("made journal {journal} in {}", store.dir.display()))
        }
        Err(Error::Exists(_)) => {}
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

fn recover(store: Store, config: &Config) -> Result<(Journal, Startup), Failure> {
    let host = Host { sender: own_sender(), ..Host::real()? };
    let (boot, dir) = (host.boot, store.dir.clone());
    let (mut journal, Found { was_clean, torn_bytes }) = systemd::while_checking(|progress| {
        Journal::open(store, &config.options(), host, config.policy(), progress)
    })?;
    if let Some(bytes) = torn_bytes {
        logging::warn(format_args!(
            "the log ended in a torn, unacknowledged commit; its {bytes} bytes go to the quarantine"
        ));
    }

    journal.watch_machine();

    let mut warnings = Vec::new();
    if journal.writer.mode() != config.write_mode {
        let (wanted, used) = (config.write_mode, WriteMode::Fsync);
        warnings.push(format!(
            "the file system has no direct IO: falling back from {wanted} to {used}"
        ));
    }
    if let Some(place) = storage::place_in_memory(&journal.writer.reader().store().head()) {
        let dir = dir.display();
        warnings.push(format!(
            "{dir} is on {place}: NOTHING in it will survive a reboot or a power cut"
        ));
    }
    warnings.iter().for_each(logging::warn);
    let public_key = journal.writer.identity().public_key();
    Ok((journal, Startup { boot, public_key, was_clean, warnings }))
}
