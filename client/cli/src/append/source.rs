//! The file or pipe that is being read, and its progress bar.

use std::fmt::Display;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, IsTerminal, Read, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::failure::{Exit, Failure, Result};
use crate::terminal;

/// Large enough that a batch's own cost vanishes, small enough that reading overlaps committing.
const PIECE_BYTES: usize = 256 << 10;
/// A smaller file is done before a bar could be read.
const PROGRESS_BYTES: u64 = 1 << 20;

#[derive(Debug)]
pub(super) struct Source {
    name: String,
    file: File,
    piece: Vec<u8>,
    progress: ProgressBar,
}

impl Source {
    /// The file, or without one standard input.
    pub(super) fn open(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) => Source::new(path.display(), File::open(path)),
            // Unbuffered, or waiting on the descriptor would overlook what a buffer holds.
            None => {
                let file = io::stdin().as_fd().try_clone_to_owned().map(File::from);
                Source::new("standard input", file)
            }
        }
    }

    /// Input that was given on the command line.
    pub(super) fn argument(bytes: &[u8]) -> Result<Self> {
        let in_memory = || {
            let fd = rustix::fs::memfd_create("argument", rustix::fs::MemfdFlags::CLOEXEC)?;
            let mut file = File::from(fd);
            file.write_all(bytes)?;
            file.rewind().map(|()| file)
        };
        Source::new("the argument", in_memory())
    }

    fn new(name: impl Display, file: io::Result<File>) -> Result<Self> {
        let (name, progress) = (name.to_string(), ProgressBar::hidden());
        let file = file.map_err(|error| unreadable(&name, &error))?;
        Ok(Source { name, file, piece: vec![0; PIECE_BYTES], progress })
    }

    /// Whether it is a terminal or `/dev/null`: what a command has when it was given no input.
    pub(super) fn is_device(&self) -> bool {
        self.file.metadata().is_ok_and(|about| about.file_type().is_char_device())
    }

    /// Whether it is a regular file that has been read to its end, so that no read can wait.
    pub(super) fn is_exhausted(&self) -> bool {
        let size_bytes = self.file.metadata().ok().filter(Metadata::is_file).map(|it| it.len());
        size_bytes.is_some() && size_bytes == (&self.file).stream_position().ok()
    }

    /// Draws a bar on standard error, if that is a terminal and the input is a large file.
    pub(super) fn show_progress(&mut self) {
        let size_bytes = self.file.metadata().map_or(0, |about| about.len());
        let layout = "{wide_bar} {bytes}/{total_bytes}, {eta} left";
        if let Ok(style) = ProgressStyle::with_template(layout)
            && size_bytes >= PROGRESS_BYTES
            && io::stderr().is_terminal()
        {
            let bar = ProgressBar::new(size_bytes).with_style(style);
            self.progress = bar.with_finish(ProgressFinish::AndClear);
        }
    }

    /// The bytes that are there now, which are none only at the end. `None` asks for another try.
    pub(super) fn read(&mut self) -> Result<Option<&[u8]>> {
        match self.file.read(&mut self.piece) {
            Ok(size) => {
                self.progress.inc(size as u64);
                Ok(Some(&self.piece[..size]))
            }
            // Whoever shares the pipe may have made it non-blocking.
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) =>
            {
                Ok(None)
            }
            Err(error) => Err(unreadable(&self.name, &error)),
        }
    }

    /// Names a line in a message.
    pub(super) fn place(&self, line: u64) -> String {
        format!("{}, line {line}", self.name)
    }

    pub(super) fn warn(&self, line: u64, warning: impl Display) {
        self.progress.suspend(|| terminal::warn(format_args!("{}: {warning}", self.place(line))));
    }
}

impl AsFd for Source {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn unreadable(name: &str, error: &io::Error) -> Failure {
    Failure::new(Exit::BadData, format_args!("cannot read {name}: {error}"))
}
