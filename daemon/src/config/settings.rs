//! Every setting, its default and its bounds.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::units::show_size;
use inkwal_proto::{Limits, wire};
use inkwal_wal::{Options, StartupCheck, WriteMode};
use serde::Deserialize;

use super::policy::{KeyWindow, Policy};
use super::quotas::Quotas;
use super::values::{kept_size, kept_span, shared, size, span, startup_check, write_mode};
use crate::access::Access;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(super) dir: Option<PathBuf>,
    pub(super) identity: Option<PathBuf>,
    pub(super) socket: Option<PathBuf>,
    #[serde(deserialize_with = "write_mode")]
    pub(crate) write_mode: WriteMode,
    require_direct_io: bool,
    pub(crate) group_commit: bool,
    #[serde(deserialize_with = "size")]
    segment_size: u64,
    #[serde(deserialize_with = "startup_check")]
    startup_check: StartupCheck,
    #[serde(deserialize_with = "size")]
    max_event_size: u64,
    #[serde(deserialize_with = "size")]
    max_batch_size: u64,
    max_fields: u32,
    max_name_length: u32,
    pub(crate) max_connections: u32,
    pub(crate) max_connections_per_uid: u32,
    #[serde(deserialize_with = "size")]
    pub(crate) request_memory: u64,
    #[serde(deserialize_with = "span")]
    pub(crate) frame_timeout: Duration,
    #[serde(deserialize_with = "span")]
    key_window: Duration,
    max_keys: u32,
    #[serde(deserialize_with = "kept_size")]
    pub(crate) max_size: Option<u64>,
    #[serde(deserialize_with = "kept_span")]
    pub(crate) max_age: Option<Duration>,
    /// The streams under a legal hold, or "*" for the whole journal.
    pub(crate) hold: BTreeSet<String>,
    #[serde(deserialize_with = "span")]
    pub(crate) scrub_interval: Duration,
    /// Where it is absent, the journal's format decides.
    pub(crate) compression: Option<Compression>,
    pub(crate) access: Access,
    #[serde(deserialize_with = "shared")]
    pub(crate) quotas: Arc<Quotas>,
    /// The users and groups in `access` and `quotas` that the latest look-up did not find.
    #[serde(skip)]
    pub(crate) unknown_names: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Compression {
    Zstd,
    Off,
}

impl Default for Config {
    fn default() -> Self {
        let (options, limits) = (Options::default(), Limits::default());
        Config {
            dir: None,
            identity: None,
            socket: None,
            write_mode: options.write_mode,
            require_direct_io: options.require_direct_io,
            group_commit: true,
            segment_size: options.segment_bytes,
            startup_check: options.startup_check,
            max_event_size: limits.event_bytes.into(),
            max_batch_size: limits.batch_bytes.into(),
            max_fields: limits.fields,
            max_name_length: limits.name_bytes,
            max_connections: 4096,
            max_connections_per_uid: 1024,
            request_memory: 64 << 20,
            frame_timeout: Duration::from_secs(10),
            key_window: Duration::from_secs(24 * 3600),
            max_keys: 100_000,
            max_size: None,
            max_age: None,
            hold: BTreeSet::new(),
            scrub_interval: Duration::from_secs(24 * 3600),
            compression: None,
            access: Access::default(),
            quotas: Arc::default(),
            unknown_names: Vec::new(),
        }
    }
}

impl Config {
    pub(super) fn check(&self) -> Result<(), String> {
        self.quotas.check()?;
        if self.hold.iter().any(|stream| !(1..=4096).contains(&stream.len())) {
            return Err("each entry of hold must be a stream's name, or \"*\" for all".into());
        }
        let largest_batch = wire::MAX_BATCH_BYTES as u64;
        let sizes = [
            ("segment_size", self.segment_size, 4096..=Options::MAX_SEGMENT_BYTES),
            ("max_event_size", self.max_event_size, 64..=largest_batch),
            ("max_batch_size", self.max_batch_size, 64..=largest_batch),
            ("request_memory", self.request_memory, 1 << 20..=1 << 40),
        ];
        let counts = [
            ("max_fields", self.max_fields, 1..=1 << 20),
            ("max_name_length", self.max_name_length, 8..=4096),
            ("max_connections", self.max_connections, 1..=1 << 20),
            ("max_connections_per_uid", self.max_connections_per_uid, 1..=1 << 20),
            ("max_keys", self.max_keys, 1..=5_000_000),
        ];
        sizes.into_iter().try_for_each(|size| within(size, show_size))?;
        counts.into_iter().try_for_each(|count| within(count, |bound| bound.to_string()))?;
        let spans = [
            ("frame_timeout", Some(self.frame_timeout)),
            ("key_window", Some(self.key_window)),
            ("max_age", self.max_age),
            ("scrub_interval", Some(self.scrub_interval)),
        ];
        // A zero is too easily meant as "no limit", and would drop all that there is.
        let zero_span = spans.into_iter().find(|(_, span)| *span == Some(Duration::ZERO));
        match zero_span.map(|(key, _)| key).or((self.max_size == Some(0)).then_some("max_size")) {
            Some(key) => Err(format!("{key} cannot be 0; leave it out to get the default")),
            None => Ok(()),
        }
    }

    /// Looks up the names of users and groups. That can wait for a directory service.
    pub(crate) fn resolved(mut self) -> Self {
        self.unknown_names = self.access.resolve();
        self.unknown_names.extend(Arc::make_mut(&mut self.quotas).resolve());
        self.unknown_names.sort();
        self.unknown_names.dedup();
        self
    }

    /// A warning for each name that was not found.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.unknown_names.iter().map(|name| {
            format!("the settings name {name:?}, but no such user or group can be found. Until it is, that entry has no effect.")
        })
    }

    /// Whether a journal of this format is compressed. One of format 1 is left so that the release
    /// that made it can still open it, until its operator says otherwise.
    pub(crate) fn compresses(&self, format: u32) -> bool {
        self.compression.map_or(format > 1, |setting| setting == Compression::Zstd)
    }

    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.write_mode = self.write_mode;
        options.require_direct_io = self.require_direct_io;
        options.segment_bytes = self.segment_size;
        options.startup_check = self.startup_check;
        options
    }

    pub(crate) fn policy(&self) -> Policy {
        let keys = KeyWindow { age: self.key_window, count: self.max_keys as usize };
        Policy { group_commit: self.group_commit, keys, quotas: self.quotas.clone() }
    }

    pub(crate) fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.event_bytes = self.max_event_size as u32;
        limits.batch_bytes = self.max_batch_size as u32;
        limits.fields = self.max_fields;
        limits.name_bytes = self.max_name_length;
        limits
    }

    /// Whether `other` differs in a setting that only a start applies.
    pub(crate) fn needs_restart_for(&self, other: &Config) -> bool {
        (&self.dir, &self.identity, &self.socket, self.options())
            != (&other.dir, &other.identity, &other.socket, other.options())
    }
}

fn within<T: PartialOrd + Copy>(
    (key, value, bounds): (&str, T, RangeInclusive<T>),
    show: impl Fn(T) -> String,
) -> Result<(), String> {
    match bounds.contains(&value) {
        true => Ok(()),
        false => {
            Err(format!("{key} must be from {} to {}", show(*bounds.start()), show(*bounds.end())))
        }
    }
}
