//! `-D`: a daemon of our own that serves one folder read-only, so that there is one query engine.

use std::env;
use std::io::{self, Read, Seek};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use inkwal::Client;
use rustix::fs::{Mode, OFlags};
use tempfile::TempDir;

use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};

const PROGRAM: &str = "inkwald";

/// It exits when its standard input closes, so it ends with this process however that ends.
#[derive(Debug)]
pub(super) struct PrivateDaemon {
    process: Child,
    socket: PathBuf,
    /// What `socket` leads through.
    folder: Option<TempDir>,
    handle: Option<OwnedFd>,
}

impl PrivateDaemon {
    /// Starts one if `-D` named a folder.
    pub(super) fn if_asked(journal: Option<&Path>, connect: &Connect) -> Result<Option<Self>> {
        if journal.is_some() && connect.socket.is_some() {
            return Err(Failure::usage("give either -D or --socket"));
        }
        journal.map(PrivateDaemon::start).transpose()
    }

    fn start(journal: &Path) -> Result<Self> {
        check_folder(journal)?;
        let failed = |error: io::Error| {
            Failure::new(Exit::Other, format!("-D needs to run {PROGRAM}, and cannot: {error}"))
        };
        let mut log = tempfile::tempfile().map_err(failed)?;
        let mut daemon = PrivateDaemon::spawn(journal, &log).map_err(failed)?;
        // Its socket's file appears a moment before it is ready, so it says when with a byte.
        if daemon.process.stdout.take().is_some_and(|mut ready| ready.read_exact(&mut [0]).is_ok())
        {
            daemon.unlink_socket();
            return Ok(daemon);
        }
        let status = daemon.process.wait().map_err(failed)?;
        let mut said = Vec::new();
        log.rewind().and_then(|()| log.read_to_end(&mut said)).map_err(failed)?;
        let code = status.code().and_then(|code| code.try_into().ok());
        let code = code.filter(|code| *code > 0).unwrap_or(Exit::Other as u8);
        let said = String::from_utf8_lossy(&said);
        let why = match said.trim_start_matches("inkwald: error: ") {
            "" => format!("{PROGRAM} ended with {status}"),
            said => said.into(),
        };
        Err(Failure::with_code(code, Some(why)).context(journal.display()))
    }

    pub(super) fn client(&self) -> Result<Client> {
        Ok(Client::builder().socket(&self.socket).connect_lazy())
    }

    fn spawn(journal: &Path, log: &std::fs::File) -> io::Result<Self> {
        let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
        let folder = tempfile::Builder::new().prefix("inkwal-").permissions(private).tempdir()?;
        let socket = folder.path().join("socket");
        let beside = env::current_exe().map(|command| command.with_file_name(PROGRAM));
        let program = beside.ok().filter(|path| path.exists()).unwrap_or(PROGRAM.into());
        let mut command = Command::new(program);
        command.arg("serve-read-only").arg("--dir").arg(journal).arg("--socket").arg(&socket);
        // These are meant for the service that runs this command.
        command.env_remove("NOTIFY_SOCKET").env_remove("JOURNAL_STREAM");
        // Ctrl-C in a pager must not end it.
        command.process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(log.try_clone()?);
        Ok(PrivateDaemon { process: command.spawn()?, socket, folder: Some(folder), handle: None })
    }

    /// Reaches the socket through a descriptor from now on, so that Ctrl-C leaves no folder behind.
    fn unlink_socket(&mut self) {
        let flags = OFlags::PATH | OFlags::CLOEXEC;
        let Ok(handle) = rustix::fs::open(&self.socket, flags, Mode::empty()) else { return };
        let through_handle = PathBuf::from(format!("/proc/self/fd/{}", handle.as_raw_fd()));
        if through_handle.exists() {
            (self.socket, self.folder, self.handle) = (through_handle, None, Some(handle));
        }
    }
}

fn check_folder(journal: &Path) -> Result {
    let (exit, fault) = match journal.metadata() {
        Ok(found) if !found.is_dir() => (Exit::Other, "is a file"),
        Err(error) if error.kind() == io::ErrorKind::NotFound => (Exit::Missing, "does not exist"),
        _ => return Ok(()),
    };
    let message = format!(
        "{} {fault}. -D needs a journal's folder: the directory that holds wal/, \
         such as /var/lib/inkwal.",
        journal.display()
    );
    Err(Failure::new(exit, message))
}

impl Drop for PrivateDaemon {
    fn drop(&mut self) {
        // It has written nothing, so it has nothing to finish.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
