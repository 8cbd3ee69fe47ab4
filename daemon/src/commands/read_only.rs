//! `inkwald serve-read-only`, which `inkwal -D` runs. It is no part of the command line that users
//! are promised, and is parsed apart so that no help, hint or completion offers it.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::Parser;
use inkwal_wal::raw::{self, Host, Store};

use super::{accept, runtime};
use crate::config::Config;
use crate::net::listener;
use crate::os::Failure;
use crate::state::{Daemon, Startup};

/// Answer queries on a stopped journal until standard input closes
#[derive(Debug, Parser)]
pub(crate) struct ReadOnly {
    /// The journal's folder
    #[arg(long)]
    dir: PathBuf,
    /// Where to listen
    #[arg(long)]
    socket: PathBuf,
}

impl ReadOnly {
    pub(crate) fn if_asked() -> Option<Self> {
        let is_asked = env::args_os().nth(1)? == "serve-read-only";
        is_asked.then(|| ReadOnly::parse_from(env::args_os().skip(1)))
    }

    pub(crate) fn run(&self) -> Result<(), Failure> {
        let (reader, head) = raw::open_read_only(Store::real(&self.dir).or_bare())?;
        let (public_key, was_clean) = (head.public_key, head.clean);
        let start =
            Startup { boot: Host::real()?.boot, public_key, was_clean, warnings: Vec::new() };
        let daemon = Daemon::new(reader, None, Config::default(), start);
        runtime::block_on(async {
            let (listener, _file) = listener::bind(&self.socket)?;
            io::stdout()
                .write_all(b"\n")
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
