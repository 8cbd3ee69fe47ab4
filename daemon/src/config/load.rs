//! Putting the settings together from the defaults, a file and the command line.

use std::fs;
use std::path::{self, Path, PathBuf};

use inkwal_proto::paths;
use inkwal_wal::raw::Store;
use toml::{Table, Value};

use super::Config;
use crate::os::{Exit, Failure};

const INSTALLED: &str = "/etc/inkwal/inkwald.toml";

/// Where the settings come from. It is kept, so that a reload can read them again.
#[derive(Debug, Clone, Default)]
pub(crate) struct Source {
    pub(crate) file: Option<PathBuf>,
    /// `KEY=VALUE`, each over the file and those before it.
    pub(crate) overrides: Vec<String>,
    pub(crate) dir: Option<PathBuf>,
    pub(crate) socket: Option<PathBuf>,
}

impl Source {
    pub(crate) fn load(&self) -> Result<Config, Failure> {
        self.read().map_err(bad)
    }

    fn read(&self) -> Result<Config, String> {
        let mut overrides = Table::new();
        for setting in &self.overrides {
            let table =
                parse_override(setting).and_then(|table| decode(table.clone()).and(Ok(table)));
            merge(&mut overrides, table.map_err(|error| format!("--set {setting}: {error}"))?);
        }
        // The installed file is about the installed journal, and about no other.
        let names_journal = self.dir.is_some() || overrides.contains_key("dir");
        let installed = Some(Path::new(INSTALLED)).filter(|file| !names_journal && file.exists());
        let mut table = match self.file.as_deref().or(installed) {
            Some(file) => {
                read_file(file).map_err(|error| format!("{}: {error}", file.display()))?
            }
            None => Table::new(),
        };
        merge(&mut table, overrides);
        let mut config = decode(table)?;
        config.dir = self.dir.clone().or(config.dir);
        config.socket = self.socket.clone().or(config.socket);
        Ok(config)
    }

    /// The same source, but with the installed file if `dir` is the journal that it describes.
    /// That journal's identity is not in its folder.
    pub(crate) fn or_installed(self) -> Self {
        let installed = Source { file: Some(INSTALLED.into()), ..Source::default() };
        let real = |dir: Option<&PathBuf>| fs::canonicalize(dir?).ok();
        let wanted = real(self.dir.as_ref()).filter(|_| self.file.is_none());
        match wanted.is_some() && installed.read().is_ok_and(|it| real(it.dir.as_ref()) == wanted) {
            true => Source { file: installed.file, ..self },
            false => self,
        }
    }
}

impl Config {
    /// The journal's folder and identity.
    pub(crate) fn store(&self) -> Result<Store, Failure> {
        let mut store = Store::real(place(self.dir.clone().or_else(paths::user_dir), "--dir")?);
        if store.dir.metadata().is_ok_and(|found| !found.is_dir()) {
            let dir = store.dir.display();
            let message = format!("{dir} is a file. Name the journal's folder with --dir.");
            return Err(Failure::new(Exit::Other, message));
        }
        if self.identity.is_some() {
            store.identity = place(self.identity.clone(), "identity")?;
        }
        Ok(store)
    }

    /// As it was given, since the absolute form may be too long for a socket.
    pub(crate) fn socket(&self) -> Result<PathBuf, Failure> {
        self.socket.clone().or_else(paths::user_socket).ok_or_else(|| no_home("--socket"))
    }
}

fn place(path: Option<PathBuf>, flag: &str) -> Result<PathBuf, Failure> {
    path::absolute(path.ok_or_else(|| no_home(flag))?)
        .map_err(|error| bad(format!("{flag}: {error}")))
}

fn no_home(flag: &str) -> Failure {
    bad(format!("HOME is not set, so there is no default for {flag}"))
}

fn bad(message: String) -> Failure {
    Failure::new(Exit::Configuration, format!("bad configuration: {message}"))
}

fn read_file(file: &Path) -> Result<Table, String> {
    let text = fs::read_to_string(file).map_err(|error| error.to_string())?;
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        format!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })?;
    decode(table.clone()).and(Ok(table))
}

fn decode(table: Table) -> Result<Config, String> {
    let on_one_line = |error: toml::de::Error| error.to_string().trim().replace('\n', " ");
    let config: Config = table.try_into().map_err(on_one_line)?;
    config.check().map(|()| config)
}

/// A value that is not TOML is taken as text, so `segment_size=1MiB` needs no quotes.
fn parse_override(setting: &str) -> Result<Table, String> {
    let (key, value) = setting.split_once('=').ok_or("expected KEY=VALUE")?;
    let parse = |value: &str| format!("{key} = {value}").parse::<Table>();
    let table = parse(value).or_else(|_| parse(&Value::from(value).to_string()));
    table.map_err(|error| error.message().to_owned())
}

fn merge(base: &mut Table, over: Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(over)) => merge(base, over),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(file: &str, overrides: &[&str]) -> Result<Config, String> {
        let temporary = tempfile::NamedTempFile::new().unwrap();
        fs::write(&temporary, file).unwrap();
        let overrides = overrides.iter().map(|setting| setting.to_string()).collect();
        Source { file: Some(temporary.path().into()), overrides, ..Source::default() }.read()
    }

    #[test]
    fn the_command_line_wins_over_the_file_key_by_key() {
        let file = "segment_size = 8192\nmax_fields = 9\n[access]\nread = ['*']";
        let merged = load(file, &["segment_size=1MiB", "access.append=[7]"]);
        let whole = "segment_size = '1M'\nmax_fields = 9\n[access]\nread = ['*']\nappend = [7]";
        assert_eq!(merged, load(whole, &[]));
        assert_eq!(merged.unwrap().options().segment_bytes, 1 << 20);
    }

    #[test]
    fn every_mistake_is_named() {
        for (file, named) in [
            ("segmnt_size = 1", "segmnt_size"),
            ("[access.streams.a]\nwrite = []", "write"),
            ("max_event_size = 'big'", "max_event_size"),
            ("segment_size = '2GiB'", "segment_size"),
            ("max_size = 0", "max_size"),
            ("max_size = 100", "100GiB"),
            ("max_age = 365", "365d"),
            ("max_age = '365'", "365d"),
            ("write_mode = 'none'", "write_mode"),
            ("quotas.users.7.bytes_a_day = 1", "bytes_a_day"),
            ("quotas.streams.debug.events_per_second = 0", "debug"),
            ("quotas.users.'@adm'.events_per_second = 1", "group"),
            ("\n\nmax_fields =", "line 3"),
        ] {
            let error = load(file, &[]).unwrap_err();
            assert!(error.contains(named), "{file}: {error}");
        }
    }

    #[test]
    fn the_packaged_file_shows_the_real_defaults() {
        let file = include_str!("../../../packaging/inkwald.toml");
        let (defaults, _examples) = file.split_once("## Retention").unwrap();
        let set = defaults.lines().filter_map(|line| line.strip_prefix('#'));
        let set = Vec::from_iter(set.filter(|line| line.starts_with(char::is_alphabetic)));
        assert!(set.len() > 10);
        assert_eq!(load(&set.join("\n"), &[]), Ok(Config::default()));
    }
}
