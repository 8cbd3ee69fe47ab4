//! Running a program to its end or in the background, with its output kept.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::os::fd::AsRawFd;
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::wait_for;

/// Ways to run a [`Command`] that give up on a hang and show its standard error on a surprise.
pub trait Run {
    /// Gives it these bytes as its standard input.
    fn input(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self;

    /// Starts it. Set its standard input to `Stdio::piped()` to feed it while it runs.
    fn background(&mut self) -> Process;

    /// Runs it to its end, whatever that is.
    #[track_caller]
    fn finish(&mut self) -> Finished {
        self.background().wait()
    }

    /// Runs it, and demands this exit code.
    #[track_caller]
    fn exits(&mut self, code: i32) -> Finished {
        self.finish().exited(code)
    }

    /// Runs it, and demands exit code 0.
    #[track_caller]
    fn succeeds(&mut self) -> Finished {
        self.exits(0)
    }
}

impl Run for Command {
    fn input(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(bytes.as_ref()).unwrap();
        file.rewind().unwrap();
        self.stdin(file)
    }

    fn background(&mut self) -> Process {
        // Unlike a pipe, a file never makes the program wait for the test to read.
        let (stdout, stderr) = (tempfile::tempfile().unwrap(), tempfile::tempfile().unwrap());
        self.stdout(Stdio::from(stdout.try_clone().unwrap()));
        self.stderr(Stdio::from(stderr.try_clone().unwrap()));
        let words = [self.get_program()].into_iter().chain(self.get_args());
        let command = format!("{:.500}", format!("{:?}", words.collect::<Vec<_>>()));
        let child = self.spawn().unwrap_or_else(|error| panic!("cannot run {command}: {error}"));
        Process { command, child, stdout, stderr }
    }
}

/// A running program. Dropping it kills it.
#[derive(Debug)]
pub struct Process {
    command: String,
    child: Child,
    stdout: File,
    stderr: File,
}

impl Process {
    /// Its process id.
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    /// The pipe to its standard input. Dropping that ends the input.
    pub fn take_stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().expect("standard input is a pipe")
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&contents(&self.stdout)).into_owned()
    }

    /// Its standard error so far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&contents(&self.stderr)).into_owned()
    }

    /// Whether it has yet to exit.
    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Sends it a signal, unless it has exited and its id may be another's.
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            kill(self.pid(), signal).unwrap();
        }
    }

    /// Waits for it to exit.
    #[track_caller]
    pub fn wait(mut self) -> Finished {
        let status = wait_for(&self.command, || self.child.try_wait().unwrap());
        let (stdout, stderr) = (contents(&self.stdout), self.stderr());
        Finished { command: self.command.clone(), status, stdout, stderr }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Opens the file anew, since the program shares the offset of `file`.
fn contents(file: &File) -> Vec<u8> {
    fs::read(format!("/proc/self/fd/{}", file.as_raw_fd())).unwrap()
}

/// What a program left behind.
#[derive(Debug)]
pub struct Finished {
    command: String,
    /// How it ended.
    pub status: ExitStatus,
    /// Its standard output.
    pub stdout: Vec<u8>,
    /// Its standard error.
    pub stderr: String,
}

impl Finished {
    /// Its standard output, which must be UTF-8.
    #[track_caller]
    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).expect("the output is UTF-8")
    }

    /// The lines of its standard output.
    #[track_caller]
    pub fn lines(&self) -> Vec<String> {
        self.text().split_terminator('\n').map(String::from).collect()
    }

    /// Its standard output as one JSON value a line.
    #[track_caller]
    pub fn json_lines(&self) -> Vec<serde_json::Value> {
        let parse = |line| serde_json::from_str(line).unwrap_or_else(|why| panic!("{why}: {line}"));
        self.text().lines().map(parse).collect()
    }

    /// Demands this exit code.
    #[track_caller]
    pub fn exited(self, code: i32) -> Self {
        let Finished { command, status, stderr, .. } = &self;
        assert_eq!(status.code(), Some(code), "{command} ended with {status}:\n{stderr}");
        self
    }

    /// Demands that its standard error holds `words`.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        let Finished { command, stderr, .. } = &self;
        assert!(stderr.contains(words), "{command} did not say {words:?}:\n{stderr}");
        self
    }
}
