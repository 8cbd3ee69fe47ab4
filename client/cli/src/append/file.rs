//! The file or pipe that is being read, and its progress bar.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal, Read, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::Path;
use std::rc::Rc;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use inkwal_input::{Unpacked, is_compressed};

use crate::failure::{Exit, Failure, Result};
use crate::terminal;

/// Large enough that a batch's own cost vanishes, small enough that reading overlaps committing.
pub(super) const PIECE_BYTES: usize = 256 << 10;
/// A smaller file is done before a bar could be read.
const PROGRESS_BYTES: u64 = 1 << 20;

pub(super) struct InputFile {
    pub(super) name: Rc<str>,
    file: Rc<File>,
    /// The size of a regular file.
    size_bytes: Option<u64>,
    content: Unpacked<'static>,
    piece: Vec<u8>,
    progress: ProgressBar,
}

/// Reads only what is there already, without making a descriptor that others share non-blocking.
struct Available(Rc<File>);

impl Read for Available {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !super::stop::is_readable(&self.0) {
            return Err(ErrorKind::WouldBlock.into());
        }
        (&*self.0).read(buffer)
    }
}

impl InputFile {
    /// The file, or for `-` standard input.
    pub(super) fn open(path: &Path) -> Result<Self> {
        if path.as_os_str() == "-" {
            // Unbuffered, or waiting on the descriptor would overlook what a buffer holds.
            let file = io::stdin().as_fd().try_clone_to_owned().map(File::from);
            return InputFile::new("standard input", file);
        }
        InputFile::new(path.display(), File::open(path).and_then(refuse_if_damaged))
    }

    /// Input that was given on the command line. It is whole, so it gets the line ends that say so.
    pub(super) fn argument(bytes: &[u8]) -> Result<Self> {
        let in_memory = || {
            let fd = rustix::fs::memfd_create("argument", rustix::fs::MemfdFlags::CLOEXEC)?;
            let mut file = File::from(fd);
            file.write_all(&[bytes, b"\n\n"].concat())?;
            file.rewind().map(|()| file)
        };
        InputFile::new("the argument", in_memory())
    }

    fn new(name: impl Display, file: io::Result<File>) -> Result<Self> {
        let (name, progress) = (name.to_string(), ProgressBar::hidden());
        let file = Rc::new(file.map_err(|error| unreadable(&name, &error))?);
        let size_bytes = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
        let progress = progress.with_finish(ProgressFinish::AndClear);
        let content = Unpacked::new(progress.wrap_read(Available(file.clone())));
        let piece = vec![0; PIECE_BYTES];
        Ok(InputFile { name: name.into(), file, size_bytes, content, piece, progress })
    }

    /// Whether it is a terminal or `/dev/null`: what a command has when it was given no input.
    pub(super) fn is_device(&self) -> bool {
        self.file.metadata().is_ok_and(|about| about.file_type().is_char_device())
    }

    /// Whether another program writes it through a pipe or a socket.
    pub(super) fn is_live(&self) -> bool {
        let kind = self.file.metadata().map(|about| about.file_type());
        kind.is_ok_and(|kind| kind.is_fifo() || kind.is_socket())
    }

    /// Whether it is a regular file that has been read to its end, so that no read can wait.
    pub(super) fn is_exhausted(&self) -> bool {
        self.size_bytes.is_some() && self.size_bytes == (&*self.file).stream_position().ok()
    }

    /// Draws a bar on standard error, if that is a terminal and the input is a large file.
    pub(super) fn show_progress(&self) {
        let layout = "{wide_bar} {bytes}/{total_bytes}, {eta} left";
        if let Ok(style) = ProgressStyle::with_template(layout)
            && let Some(size_bytes @ PROGRESS_BYTES..) = self.size_bytes
            && io::stderr().is_terminal()
        {
            self.progress.set_length(size_bytes);
            self.progress.set_style(style);
            self.progress.set_draw_target(ProgressDrawTarget::stderr());
        }
    }

    /// The bytes that are there now, which are none only at the end. `None` asks for another try
    /// once the descriptor is readable.
    pub(super) fn read(&mut self) -> Result<Option<&[u8]>> {
        match self.content.read(&mut self.piece) {
            Ok(size) => Ok(Some(&self.piece[..size])),
            Err(error)
                if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) =>
            {
                Ok(None)
            }
            Err(error) => Err(unreadable(&self.name, &error)),
        }
    }

    pub(super) fn warn(&self, line: u64, warning: impl Display) {
        let place = place(&self.name, line);
        self.progress.suspend(|| terminal::warn(format_args!("{place}: {warning}")));
    }
}

impl AsFd for InputFile {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

/// Compressed data has its checksum at the end, by when wrong lines would be stored for good. So a
/// file is unpacked once beforehand. One that is only cut short is right as far as it goes.
fn refuse_if_damaged(mut file: File) -> io::Result<File> {
    let mut opening = [0; 4];
    if file.read_exact_at(&mut opening, 0).is_ok() && is_compressed(&opening) {
        let unpacked = io::copy(&mut Unpacked::new(&file), &mut io::sink());
        match unpacked {
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error),
            _ => file.rewind()?,
        }
    }
    Ok(file)
}

/// Names a line in a message.
pub(super) fn place(name: impl Display, line: u64) -> String {
    format!("{name}, line {line}")
}

pub(super) fn unreadable(name: impl Display, error: &io::Error) -> Failure {
    Failure::new(Exit::BadData, format_args!("cannot read {name}: {error}"))
}
