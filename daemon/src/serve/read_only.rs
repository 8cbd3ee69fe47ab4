//! `inkwald serve-read-only`, which `inkwal -D` runs. It is no part of the command line that users
//! are promised, and is parsed apart so that no help, hint or completion offers it.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use clap::Parser;
use inkwal_wal::raw::{self, Host, Store};

use super::{accept, front, socket};
use crate::config::Config;
use crate::failure::Failure;
use crate::service::{Service, Start};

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
        let start = Start { boot: Host::real()?.boot, public_key, was_clean, warnings: Vec::new() };
        let service = Service::new(reader, None, Config::default(), start);
        front::block_on(async {
            let (listener, _file) = socket::bind(&self.socket)?;
            io::stdout()
                .write_all(b"\n")
                .map_err(|error| Failure::io("say that it is ready", error))?;
            let parent_left =
                tokio::task::spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink()));
            tokio::select! {
                () = accept::run(front::register(listener)?, &service, None) => {}
                _ = parent_left => {}
            }
            Ok(())
        })
    }
}
