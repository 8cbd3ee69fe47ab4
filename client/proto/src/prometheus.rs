//! A page of metrics in Prometheus's text format, for inkwal's own commands.

use std::fmt::Display;
use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// Metric families whose names share a prefix.
#[derive(Debug)]
pub struct Page {
    prefix: &'static str,
    /// Its lines so far, without their line feeds.
    pub lines: Vec<String>,
}

impl Page {
    /// An empty page whose names start with `prefix` and an underscore.
    pub fn new(prefix: &'static str) -> Self {
        Page { prefix, lines: Vec::new() }
    }

    /// Adds a counter if the name ends in `_total`, and else a gauge. Each sample is its
    /// [`labels`], or an empty string, and its value.
    pub fn family<V: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, V)>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let name = format!("{}_{name}", self.prefix);
        self.lines.extend([format!("# HELP {name} {help}"), format!("# TYPE {name} {kind}")]);
        for (labels, value) in samples {
            self.lines.push(format!("{name}{labels} {value}"));
        }
    }

    /// Adds a family of one sample, which has no labels.
    pub fn one(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(String::new(), value)]);
    }

    /// Replaces the file in one step, so that a collector never reads half of it. Everyone may
    /// read the new file.
    pub fn save(&self, path: &Path) -> io::Result<()> {
        if path.symlink_metadata().is_ok_and(|old| !old.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let draft = path.with_added_extension("new");
        // A leftover is removed and not opened, since it could be a link.
        let _ = fs::remove_file(&draft);
        let mut file = File::create_new(&draft)?;
        file.set_permissions(Permissions::from_mode(0o644))?;
        file.write_all((self.lines.join("\n") + "\n").as_bytes())?;
        fs::rename(draft, path)
    }
}

/// Writes names and values as `{name="value"}`. A value may hold any character.
pub fn labels(pairs: &[(&str, &str)]) -> String {
    let escape = |text: &str| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let pairs = pairs.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value)));
    format!("{{{}}}", pairs.collect::<Vec<_>>().join(","))
}
