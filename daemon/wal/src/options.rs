//! How a log is opened and written.

use std::fmt;

/// How a commit is made durable. All modes write the same format.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteMode {
    /// `O_DIRECT` and `O_SYNC`, into space that was zero-filled ahead.
    #[default]
    Direct,
    /// The same with `O_DSYNC`, which lets a device use a single FUA write.
    DirectDsync,
    /// `O_APPEND` and an `fsync` for each commit, for file systems without direct IO.
    Fsync,
}

impl fmt::Display for WriteMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            WriteMode::Direct => "direct",
            WriteMode::DirectDsync => "direct-dsync",
            WriteMode::Fsync => "fsync",
        })
    }
}

/// How much of the log is read when it is opened.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartupCheck {
    /// Every commit's CRC, tag and link.
    #[default]
    Full,
    /// Each segment's header and size, and the commits of the newest.
    Tail,
}

/// Settings for [`Log::open_with`](crate::Log::open_with). Start from `Options::default()`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// A direct mode falls back to `Fsync` where the file system has no direct IO.
    pub write_mode: WriteMode,
    /// Refuse to open instead of falling back.
    pub require_direct_io: bool,
    /// A commit that would take a segment past this size starts a new one. 64 MiB by default, and
    /// taken as [`MAX_SEGMENT_BYTES`](Self::MAX_SEGMENT_BYTES) if larger.
    pub segment_bytes: u64,
    /// How much to check before the log is used.
    pub startup_check: StartupCheck,
}

impl Options {
    /// The largest `segment_bytes`. It keeps every offset in a segment within 32 bits.
    pub const MAX_SEGMENT_BYTES: u64 = 1 << 30;
}

impl Default for Options {
    fn default() -> Self {
        Options {
            write_mode: WriteMode::default(),
            require_direct_io: false,
            segment_bytes: 64 << 20,
            startup_check: StartupCheck::default(),
        }
    }
}
