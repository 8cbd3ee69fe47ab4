//! `-D`: a daemon of our own that serves one folder read-only, so that there is one query engine.
//!
//! It needs no writable folder. Its socket is in the abstract namespace, where anyone may connect,
//! so it answers only its parent. This process binds the socket and keeps it, so that nobody else
//! can take the name and answer in its place.

use std::env;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::FileExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use inkwal::{Client, VerifierKey};
use rustix::fs::{MemfdFlags, memfd_create};

use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::terminal;

const PROGRAM: &str = "inkwald";
/// What it says, in place of a newline, if it leaves out events that no signature covers.
const READY_WITHOUT_THE_END: u8 = b'!';

/// The flags that read a journal's files instead of asking its daemon.
#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Connection", about = None, long_about = None)]
pub(super) struct Directory {
    /// Read a stopped journal, or a copy, from this folder instead of asking a daemon
    #[arg(id = "directory", short = 'D', long = "directory", value_name = "DIR")]
    pub(super) path: Option<PathBuf>,

    /// With -D, verify the journal with this public key first, and use only what it signs
    #[arg(long, requires = "directory", hide_short_help = true)]
    key: Option<VerifierKey>,

    /// With --key, a checkpoint that the journal must match; may be repeated
    #[arg(long = "checkpoint", value_name = "FILE", requires = "key", hide_short_help = true)]
    checkpoints: Vec<PathBuf>,

    /// With --key, accept the erasures that these records made, or with "all" any erasure
    #[arg(long, value_name = "SEQ,...", requires = "key", hide_short_help = true)]
    allow_erased: Option<String>,
}

impl Directory {
    pub(super) fn unverified(path: Option<PathBuf>) -> Self {
        Directory { path, ..Directory::default() }
    }

    /// Runs `read` with a client of the folder, or without `-D` of the running daemon.
    pub(super) fn with_client(
        &self,
        connect: &Connect,
        read: impl FnOnce(&Client) -> Result,
    ) -> Result {
        let Some(path) = &self.path else { return read(&connect.client()?) };
        if connect.socket.is_some() {
            return Err(Failure::usage(
                "-D reads files and --socket asks a daemon. Give only one.",
            ));
        }
        check_folder(path)?;
        let mut daemon = PrivateDaemon::spawn(path, self).map_err(cannot_run)?;
        let is_whole = daemon.wait_until_ready(path)?;
        let result = read(&connect.builder().socket(&daemon.socket).connect_lazy());
        daemon.new_messages()?.lines().for_each(terminal::warn);
        match result {
            Err(failure) if !failure.is(Exit::Done) => Err(failure),
            // The daemon's warning has said what is missing.
            _ if !is_whole => Err(Failure::silent(Exit::Other)),
            result => result,
        }
    }
}

fn check_folder(journal: &Path) -> Result {
    let look_for = |name| journal.join(name).try_exists();
    let has_log =
        look_for("wal").and_then(|found| Ok(found || look_for("manifest")? || look_for("head")?));
    let (exit, fault) = match (journal.metadata(), has_log) {
        (Ok(found), _) if !found.is_dir() => (Exit::Other, "is a file"),
        (Err(error), _) if error.kind() == ErrorKind::NotFound => (Exit::Missing, "does not exist"),
        (_, Ok(false)) => (Exit::Missing, "holds no log"),
        (_, Err(error)) if error.kind() == ErrorKind::PermissionDenied => {
            let message = format!(
                "you may not read {}. Run this as root or as the journal's owner, or leave out -D \
                 and ask the daemon.",
                journal.display()
            );
            return Err(Failure::new(Exit::Denied, message));
        }
        _ => return Ok(()),
    };
    let message = format!(
        "{} {fault}. -D needs a journal's folder: the directory that holds wal/, \
         such as /var/lib/inkwal.",
        journal.display()
    );
    Err(Failure::new(exit, message))
}

fn cannot_run(error: io::Error) -> Failure {
    Failure::new(Exit::Other, format!("-D needs to run {PROGRAM}, and cannot: {error}"))
        .note(format!("Check that {PROGRAM} is installed beside this command or on the PATH."))
}

#[derive(Debug)]
struct PrivateDaemon {
    process: Child,
    socket: String,
    _listener: UnixListener,
    /// It says here when it is ready, and exits when this closes, however this process ends.
    control: UnixStream,
    /// Its standard error.
    log: File,
    log_offset: u64,
}

impl PrivateDaemon {
    fn spawn(journal: &Path, flags: &Directory) -> io::Result<Self> {
        // With no name, the kernel picks one that is free.
        let listener = UnixListener::bind_addr(&SocketAddr::from_pathname("")?)?;
        let address = listener.local_addr()?;
        let name = address.as_abstract_name().ok_or(ErrorKind::AddrNotAvailable)?;
        let socket = format!("\0{}", String::from_utf8_lossy(name));
        let (control, theirs) = UnixStream::pair()?;
        let log = File::from(memfd_create("inkwald-log", MemfdFlags::CLOEXEC)?);
        // The listener takes the place of its standard input, so it inherits ours under this number.
        let input = rustix::io::dup(io::stdin())?;

        let beside = env::current_exe().map(|command| command.with_file_name(PROGRAM));
        let program = beside.ok().filter(|path| path.exists()).unwrap_or(PROGRAM.into());
        let mut command = Command::new(program);
        command.arg("serve-read-only").arg("--dir").arg(journal);
        command.args(flags.key.map(|key| format!("--key={key}")));
        command.args(flags.allow_erased.iter().map(|seqs| format!("--allow-erased={seqs}")));
        for path in &flags.checkpoints {
            match path.to_str() {
                Some("-" | "/dev/stdin") => {
                    command.arg(format!("--checkpoint=/proc/self/fd/{}", input.as_raw_fd()))
                }
                _ => command.arg("--checkpoint").arg(path),
            };
        }
        // These are meant for the service that runs this command.
        command.env_remove("NOTIFY_SOCKET").env_remove("JOURNAL_STREAM");
        // Ctrl-C in a pager must not end it.
        command.process_group(0);
        command.stdin(OwnedFd::from(listener.try_clone()?)).stdout(OwnedFd::from(theirs));
        let process = command.stderr(log.try_clone()?).spawn()?;
        Ok(PrivateDaemon { process, socket, _listener: listener, control, log, log_offset: 0 })
    }

    /// Passes on its warnings, and returns whether it serves every event that the files hold.
    fn wait_until_ready(&mut self, journal: &Path) -> Result<bool> {
        let mut ready = [0];
        if self.control.read_exact(&mut ready).is_ok() {
            self.new_messages()?.lines().for_each(terminal::warn);
            return Ok(ready != [READY_WITHOUT_THE_END]);
        }
        let status = self.process.wait().map_err(cannot_run)?;
        let code = status.code().and_then(|code| code.try_into().ok());
        let code = code.filter(|code| *code > 0).unwrap_or(Exit::Other as u8);
        let why = match self.new_messages()? {
            said if said.is_empty() => format!("{PROGRAM} ended with {status}"),
            said => said,
        };
        Err(Failure::with_code(code, Some(why)).context(journal.display()))
    }

    fn new_messages(&mut self) -> Result<String> {
        let end = self.log.metadata().map_err(cannot_run)?.len();
        let mut said = vec![0; (end - self.log_offset) as usize];
        self.log.read_exact_at(&mut said, self.log_offset).map_err(cannot_run)?;
        self.log_offset = end;
        let said = String::from_utf8_lossy(&said);
        let lines = said.lines().map(|line| line.trim_start_matches("inkwald: "));
        Ok(Vec::from_iter(lines.map(|line| line.trim_start_matches("error: "))).join("\n"))
    }
}

impl Drop for PrivateDaemon {
    fn drop(&mut self) {
        // It has written nothing, so it has nothing to finish.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
