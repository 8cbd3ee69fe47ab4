//! The settings: the configuration file, with what the flags add to it.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use inkwal_proto::units::{parse_size, parse_span};
use inkwal_proto::{DEFAULT_STREAM, wire};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use crate::arguments::Arguments;
use crate::failure::Failure;

/// A request is charged for its body, the batch made of it, and that batch on its way out.
pub(crate) const COPIES: usize = 3;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) socket: Option<PathBuf>,
    pub(crate) metrics_file: Option<PathBuf>,
    #[serde(deserialize_with = "size")]
    pub(crate) max_body_size: usize,
    #[serde(deserialize_with = "size")]
    pub(crate) max_line_size: usize,
    pub(crate) max_connections: usize,
    #[serde(deserialize_with = "span")]
    pub(crate) request_timeout: Duration,
    #[serde(deserialize_with = "span")]
    pub(crate) daemon_timeout: Duration,
    #[serde(deserialize_with = "span")]
    pub(crate) stop_timeout: Duration,
    pub(crate) syslog: Vec<OneWayListener>,
    pub(crate) lines: Vec<OneWayListener>,
    pub(crate) http: Vec<HttpListener>,
}

impl Default for Config {
    fn default() -> Self {
        Config {
            socket: None,
            metrics_file: None,
            max_body_size: 8 << 20,
            max_line_size: 1 << 20,
            max_connections: 1000,
            request_timeout: Duration::from_secs(30),
            daemon_timeout: Duration::from_secs(5),
            stop_timeout: Duration::from_secs(30),
            syslog: Vec::new(),
            lines: Vec::new(),
            http: Vec::new(),
        }
    }
}

/// A listener for syslog or for lines, which sends no reply.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OneWayListener {
    pub(crate) listen: PathBuf,
    #[serde(default = "default_stream")]
    pub(crate) stream: String,
    #[serde(default)]
    pub(crate) mode: Mode,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HttpListener {
    pub(crate) listen: String,
    /// The first also takes OpenTelemetry's logs.
    pub(crate) streams: Vec<String>,
    #[serde(default)]
    pub(crate) mode: Mode,
    /// For each label, the file that holds its token.
    #[serde(default)]
    pub(crate) tokens: BTreeMap<String, PathBuf>,
    pub(crate) tls_cert: Option<PathBuf>,
    pub(crate) tls_key: Option<PathBuf>,
}

/// The permissions of a socket's file.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Mode(pub(crate) u32);

impl Default for Mode {
    fn default() -> Self {
        Mode(0o660)
    }
}

impl TryFrom<String> for Mode {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let bits = u32::from_str_radix(&text, 8).ok().filter(|bits| *bits <= 0o777);
        bits.map(Mode).ok_or_else(|| format!("{text:?} is not a mode. Write it as \"0660\"."))
    }
}

impl Config {
    pub(crate) fn load(arguments: Arguments) -> Result<Self, Failure> {
        let mut table = toml::Table::new();
        if let Some(path) = &arguments.config {
            let name = path.display();
            let text =
                fs::read_to_string(path).map_err(|why| Failure::io(format!("read {name}"), why))?;
            // Parsed for its own sake first, so that a fault comes with its line.
            let parsed = toml::from_str::<Config>(&text).and_then(|_| text.parse());
            table = parsed.map_err(|error| {
                let before = &text[..error.span().map_or(0, |span| span.start)];
                let line = before.matches('\n').count() + 1;
                Failure::configuration(format!("{name}, line {line}: {}", error.message()))
            })?;
        }
        for setting in &arguments.set {
            let (key, value) = setting.split_once('=').unwrap_or((setting, ""));
            let value = value.parse().map_or_else(|_| value.into(), toml::Value::Integer);
            table.insert(key.to_owned(), value);
        }
        let loaded = table.try_into::<Config>();
        let mut config = loaded
            .map_err(|error| Failure::configuration(format!("--set: {}", error.message())))?;
        config.add(arguments).and_then(|()| config.check()).map_err(Failure::configuration)?;
        Ok(config)
    }

    /// How much all requests and lines may hold together. One sender gets at most half of it.
    pub(crate) fn memory_bytes(&self) -> usize {
        (8 * self.max_body_size.max(self.max_line_size)).max(8 << 20)
    }

    fn add(&mut self, arguments: Arguments) -> Result<(), String> {
        self.socket = arguments.socket.or(self.socket.take());
        self.metrics_file = arguments.metrics_file.or(self.metrics_file.take());
        let mode = arguments.mode.map(Mode::try_from).transpose()?.unwrap_or_default();
        let mut streams = arguments.stream;
        if streams.is_empty() {
            streams.push(default_stream());
        }
        let one_way = |listen| OneWayListener { listen, stream: streams[0].clone(), mode };
        self.syslog.extend(arguments.syslog.into_iter().map(one_way));
        self.lines.extend(arguments.lines.into_iter().map(one_way));
        let mut tokens = BTreeMap::new();
        for file in arguments.token_file {
            let label = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
            if tokens.insert(label.clone(), file).is_some() {
                return Err(format!("two token files are named {label:?}. Rename one of them."));
            }
        }
        self.http.extend(arguments.http.into_iter().map(|listen| HttpListener {
            listen,
            streams: streams.clone(),
            mode,
            tokens: tokens.clone(),
            tls_cert: arguments.tls_cert.clone(),
            tls_key: arguments.tls_key.clone(),
        }));
        Ok(())
    }

    fn check(&self) -> Result<(), String> {
        if self.syslog.is_empty() && self.lines.is_empty() && self.http.is_empty() {
            return Err("there is nothing to listen on. Add --syslog, --lines or --http.".into());
        }
        if let Some(bare) = self.http.iter().find(|listener| listener.streams.is_empty()) {
            return Err(format!("the listener on {} needs at least one stream.", bare.listen));
        }
        let one_way = self.syslog.iter().chain(&self.lines).map(|listener| &listener.stream);
        let mut streams = one_way.chain(self.http.iter().flat_map(|listener| &listener.streams));
        if let Some(name) = streams.find(|name| name.is_empty() || name.starts_with('_')) {
            return Err(format!(
                "a stream's name cannot be empty or start with _, as {name:?} does."
            ));
        }
        for (key, bytes) in
            [("max_body_size", self.max_body_size), ("max_line_size", self.max_line_size)]
        {
            if !(1024..=wire::MAX_BATCH_BYTES).contains(&bytes) {
                return Err(format!("{key} must be from 1 KiB to 256 MiB."));
            }
        }
        match self.max_connections {
            2..=100_000 => Ok(()),
            _ => Err("max_connections must be from 2 to 100000.".into()),
        }
    }
}

fn default_stream() -> String {
    DEFAULT_STREAM.to_owned()
}

fn text<'de, D: Deserializer<'de>>(value: D) -> Result<String, D::Error> {
    Ok(match toml::Value::deserialize(value)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    })
}

fn size<'de, D: Deserializer<'de>>(value: D) -> Result<usize, D::Error> {
    let bytes = parse_size(&text(value)?).map_err(D::Error::custom)?;
    bytes.try_into().map_err(D::Error::custom)
}

fn span<'de, D: Deserializer<'de>>(value: D) -> Result<Duration, D::Error> {
    let span = parse_span(&text(value)?).map_err(D::Error::custom)?;
    match span.is_zero() || span.as_secs() > 24 * 3600 {
        true => Err(D::Error::custom("a timeout must be more than 0 and at most a day")),
        false => Ok(span),
    }
}
