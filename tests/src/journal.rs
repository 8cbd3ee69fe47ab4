//! A journal in a folder of its own, and the daemon that serves it.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, thread};

use inkwal_proto::wire::Role;
use inkwal_proto::{Entry, Event, Query, Receipt, Status};
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{Connection, Finished, Process, Run, binary, wait_for};

/// Every value of `write_mode`.
pub const WRITE_MODES: [&str; 3] = ["direct", "direct-dsync", "fsync"];

/// Dropping it kills the daemon and deletes the files. A failing test shows the daemon's log.
#[derive(Debug)]
pub struct Journal {
    /// What was started, and the daemon's own id, which differs under a tracer.
    daemon: Option<(Process, Pid)>,
    last_log: String,
    settings: BTreeMap<String, String>,
    dir: PathBuf,
    root: TempDir,
}

impl Journal {
    /// A place for a journal, where `init` has not run.
    pub fn uninitialised() -> Self {
        // /tmp is often a tmpfs, and a path under target/ can be too long for a socket.
        let parent = env::var_os("INKWAL_TEST_DIR").unwrap_or("/var/tmp".into());
        let root = TempDir::with_prefix_in("inkwal-", parent).or_else(|_| TempDir::new()).unwrap();
        // Some tests connect as other users.
        fs::set_permissions(&root, Permissions::from_mode(0o755)).unwrap();
        let dir = root.path().join("journal");
        Journal { daemon: None, last_log: String::new(), settings: BTreeMap::new(), dir, root }
    }

    /// A new, empty journal with no daemon yet.
    pub fn new() -> Self {
        let journal = Journal::uninitialised();
        journal.inkwald("init").succeeds();
        journal
    }

    /// A new journal in `dir`, such as on another file system. The socket stays outside it.
    pub fn new_in(dir: impl Into<PathBuf>) -> Self {
        let mut journal = Journal::uninitialised();
        journal.dir = dir.into();
        journal.inkwald("init").succeeds();
        journal
    }

    /// Adds a `--set` to every later start. A test that sizes the segments mostly counts on their
    /// bytes, so they are then compressed only if it sets `compression` too.
    pub fn set(&mut self, key: &str, value: impl Display) {
        if key == "segment_size" {
            self.settings.entry("compression".into()).or_insert("off".into());
        }
        self.settings.insert(key.into(), value.to_string());
    }

    /// [`set`](Self::set), for a chain of calls.
    pub fn with(mut self, key: &str, value: impl Display) -> Self {
        self.set(key, value);
        self
    }

    /// Writes the configuration file that every later start or reload reads.
    pub fn configure(&self, toml: &str) {
        fs::write(self.path("inkwald.toml"), toml).unwrap();
    }

    /// A path for the test's own use, outside the journal's folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    /// The journal's folder.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The daemon's socket.
    pub fn socket(&self) -> PathBuf {
        self.path("socket")
    }

    /// The segments' paths, oldest first.
    pub fn segments(&self) -> Vec<PathBuf> {
        let paths = fs::read_dir(self.dir.join("wal")).unwrap().map(|file| file.unwrap().path());
        let mut segments: Vec<_> =
            paths.filter(|path| path.extension().is_some_and(|end| end == "wal")).collect();
        segments.sort();
        segments
    }

    /// Any program, in an environment where a client finds this journal's socket and every
    /// per-user default lies in the test's folder. Only `PATH` is inherited.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        crate::signals::stop_handing_down_ignored_signals();
        let mut command = Command::new(program);
        command.env_clear().envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("INKWAL_SOCKET", self.socket()).env("HOME", self.path("home"));
        command.env("TZ", "UTC").env("LANG", "C.UTF-8").env("RUST_BACKTRACE", "1");
        command.current_dir(&self.root).stdin(Stdio::null());
        command
    }

    /// `inkwal ARGS`.
    pub fn inkwal(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        let mut command = self.command(binary("inkwal"));
        command.args(args);
        command
    }

    /// `inkwald SUBCOMMAND --dir DIR`. With `--dir` it never reads the machine's configuration.
    pub fn inkwald(&self, subcommand: &str) -> Command {
        let mut command = self.command(binary("inkwald"));
        command.arg(subcommand).arg("--dir").arg(&self.dir);
        command
    }

    /// The arguments of `inkwald` that serve this journal with its settings.
    pub fn serve_args(&self) -> Vec<OsString> {
        let mut args = vec!["serve".into(), "--dir".into(), self.dir.clone().into()];
        args.extend(["--socket".into(), self.socket().into()]);
        let config = self.path("inkwald.toml");
        if config.exists() {
            args.extend(["--config".into(), config.into()]);
        }
        for (key, value) in &self.settings {
            args.extend(["--set".into(), format!("{key}={value}").into()]);
        }
        args
    }

    /// The command that [`start`](Self::start) runs, for a test that expects it to fail.
    pub fn serve(&self) -> Command {
        let mut command = self.command(binary("inkwald"));
        command.args(self.serve_args());
        command
    }

    /// [`serve`](Self::serve) as the last arguments of another program, such as `strace`.
    pub fn serve_under(&self, wrapper: &[&str]) -> Command {
        let mut command = self.command(wrapper[0]);
        command.args(&wrapper[1..]).arg(binary("inkwald")).args(self.serve_args());
        command
    }

    /// Starts the daemon and waits until it answers.
    #[track_caller]
    pub fn start(&mut self) {
        self.start_with(&mut self.serve());
    }

    /// [`start`](Self::start), for a chain of calls.
    #[track_caller]
    pub fn started(mut self) -> Self {
        self.start();
        self
    }

    /// Starts the daemon with another command, and waits until it answers.
    #[track_caller]
    pub fn start_with(&mut self, command: &mut Command) {
        assert!(self.daemon.is_none(), "the daemon was already started");
        let mut process = command.background();
        let connection = wait_for("the daemon to answer", || {
            assert!(process.is_running(), "the daemon did not start:\n{}", process.stderr());
            Connection::open(&self.socket(), Role::Query).ok()
        });
        let pid = getsockopt(connection.stream(), PeerCredentials).unwrap().pid();
        // An activated socket names whoever made it, and that must never be signalled.
        let pid = Some(Pid::from_raw(pid)).filter(|pid| descends(*pid, process.pid()));
        let pid = pid.unwrap_or(process.pid());
        self.daemon = Some((process, pid));
    }

    /// The daemon's process id.
    #[track_caller]
    pub fn pid(&self) -> Pid {
        self.daemon.as_ref().expect("the daemon was started").1
    }

    /// Whether the daemon was started and has not exited.
    pub fn is_running(&mut self) -> bool {
        self.daemon.as_mut().is_some_and(|(process, _)| process.is_running())
    }

    /// Sends the daemon a signal, unless it has exited.
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            // Under a tracer, it can be gone a moment before the tracer is.
            let _ = kill(self.pid(), signal);
        }
    }

    /// Waits for the daemon to exit.
    #[track_caller]
    pub fn wait(&mut self) -> Finished {
        let finished = self.daemon.take().expect("the daemon was started").0.wait();
        self.last_log.clone_from(&finished.stderr);
        finished
    }

    /// Stops the daemon with SIGTERM, and demands exit code 0.
    #[track_caller]
    pub fn stop(&mut self) -> Finished {
        self.signal(Signal::SIGTERM);
        self.wait().exited(0)
    }

    /// `kill -9`.
    #[track_caller]
    pub fn kill(&mut self) -> Finished {
        self.signal(Signal::SIGKILL);
        self.wait()
    }

    /// A clean stop and a start.
    #[track_caller]
    pub fn restart(&mut self) {
        self.stop();
        self.start();
    }

    /// The standard error of the running daemon, or else of the last one.
    pub fn log(&self) -> String {
        self.daemon.as_ref().map_or_else(|| self.last_log.clone(), |(process, _)| process.stderr())
    }

    /// A bare connection of a new producer.
    #[track_caller]
    pub fn producer(&self) -> Connection {
        self.producer_as(fastrand::u128(..), 1)
    }

    /// A bare connection of this producer. `attempt` must rise with each.
    #[track_caller]
    pub fn producer_as(&self, id: u128, attempt: u64) -> Connection {
        let role = Role::Produce { producer: id.to_le_bytes(), attempt };
        Connection::open(&self.socket(), role).unwrap()
    }

    /// A bare connection for queries.
    #[track_caller]
    pub fn reader(&self) -> Connection {
        Connection::open(&self.socket(), Role::Query).unwrap()
    }

    /// Appends one batch, which must be stored.
    #[track_caller]
    pub fn append(&self, events: &[Event]) -> Receipt {
        self.producer().append(events).durable()
    }

    /// What a query selects.
    #[track_caller]
    pub fn read(&self, query: Query) -> Vec<Entry> {
        self.reader().read(query).unwrap()
    }

    /// The message of every event outside `_journal`.
    #[track_caller]
    pub fn messages(&self) -> Vec<String> {
        let text = |entry: &Entry| String::from_utf8_lossy(entry.message().unwrap_or(b"")).into();
        self.read(Query::new()).iter().map(text).collect()
    }

    /// The daemon's status.
    #[track_caller]
    pub fn status(&self) -> Status {
        self.reader().status()
    }
}

impl Default for Journal {
    fn default() -> Self {
        Journal::new()
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
        self.signal(Signal::SIGKILL);
    }
}

fn descends(pid: Pid, ancestor: Pid) -> bool {
    let parent = || {
        let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
        status.lines().find_map(|line| line.strip_prefix("PPid:")?.trim().parse().ok())
    };
    pid == ancestor || parent().is_some_and(|parent| descends(Pid::from_raw(parent), ancestor))
}
