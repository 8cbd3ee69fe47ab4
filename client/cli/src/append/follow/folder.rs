//! Lists the files that a log has been rotated to, and reads their order from their names.

use std::cmp::Reverse;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::logfile::{LogFile, identity, nanoseconds};

/// What compressors add to a name, and whether the result can be read here.
const ENDINGS: [(&str, bool); 7] = [
    (".gz", true),
    (".zst", true),
    (".xz", false),
    (".bz2", false),
    (".lz4", false),
    (".zip", false),
    (".Z", false),
];
/// With so many digits, a suffix is a date and not a count.
const DATE_DIGITS: usize = 6;

/// A rotated file's place by its name. Of two of one kind, the smaller is the older.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    /// A date that does not begin with its year, and so says nothing of the order.
    Unordered(String),
    Dated(String),
    Numbered(Reverse<i64>),
}

/// logrotate's `renamecopy` gives the file the ending `.tmp` until it has copied it to `.1`.
pub(super) const TEMPORARY: Rank = Rank::Numbered(Reverse(-1));

/// A file beside the log whose name begins like the log's, or that was the log once.
#[derive(Debug, Clone)]
pub(super) struct Sibling {
    pub(super) path: PathBuf,
    pub(super) identity: u64,
    pub(super) size_bytes: u64,
    pub(super) modified_ns: u64,
    /// `None` if no rotation gives such a name.
    pub(super) rank: Option<Rank>,
    pub(super) is_compressed: bool,
    pub(super) can_be_unpacked: bool,
}

impl Sibling {
    /// Fails with `Interrupted` if a rotation has moved it since it was listed.
    pub(super) fn open(&self) -> io::Result<LogFile> {
        match LogFile::open(&self.path) {
            Ok(log) if log.identity == self.identity => Ok(log),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(io::Error::new(error.kind(), format!("{}: {error}", self.path.display())))
            }
            _ => Err(ErrorKind::Interrupted.into()),
        }
    }
}

/// The log and its siblings at one moment.
#[derive(Debug)]
pub(super) struct Listing {
    /// The file at the path itself.
    pub(super) live: Option<LogFile>,
    pub(super) siblings: Vec<Sibling>,
}

/// Where a log and its rotated files are.
#[derive(Debug)]
pub(in crate::append) struct Folder {
    pub(in crate::append) path: PathBuf,
    pub(in crate::append) old_dir: Option<PathBuf>,
}

impl Folder {
    /// The path with its links followed. Files are rotated beside their real name.
    pub(super) fn target(&self) -> PathBuf {
        let dangling = || Some(self.path.parent()?.join(fs::read_link(&self.path).ok()?));
        self.path.canonicalize().ok().or_else(dangling).unwrap_or_else(|| self.path.clone())
    }

    /// Whether this file is the one at the path now.
    pub(super) fn is_live(&self, log: &LogFile) -> bool {
        self.path.metadata().is_ok_and(|about| identity(&about) == log.identity)
    }

    /// Lists the siblings, among them the files with these identities. Fails with `Interrupted` if
    /// a rotation changes the names meanwhile.
    pub(super) fn list(&self, known: [u64; 2]) -> io::Result<Listing> {
        let before = self.siblings(known)?;
        let live = match LogFile::open(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            opened => Some(opened?),
        };
        let mut siblings = self.siblings(known)?;
        let names =
            |all: &[Sibling]| Vec::from_iter(all.iter().map(|it| (it.path.clone(), it.identity)));
        if names(&before) != names(&siblings) {
            return Err(ErrorKind::Interrupted.into());
        }
        siblings.retain(|it| live.as_ref().is_none_or(|live| live.identity != it.identity));
        // While a file is being compressed it is there twice, and only the plain one is whole.
        siblings.sort_by_key(|it| (it.rank.clone(), it.is_compressed));
        siblings
            .dedup_by(|it, plain| it.rank.is_some() && it.rank == plain.rank && it.is_compressed);
        Ok(Listing { live, siblings })
    }

    fn siblings(&self, known: [u64; 2]) -> io::Result<Vec<Sibling>> {
        let target = self.target();
        let own_name = target.file_name().unwrap_or_default().to_string_lossy();
        let undated = without_date(&own_name).filter(|_| self.path.is_symlink());
        let log = undated.unwrap_or_else(|| own_name.into_owned());
        let mut siblings = Vec::new();
        for folder in target.parent().into_iter().chain(self.old_dir.as_deref()) {
            let entries = match fs::read_dir(folder) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                // Without the right to list it, only the file itself can be followed.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => continue,
                entries => entries?,
            };
            for entry in entries {
                let entry = entry?;
                let Some(about) = entry.metadata().ok().filter(|it| it.is_file()) else { continue };
                let (name, identity) = (entry.file_name(), identity(&about));
                let name = name.to_string_lossy();
                let ending = ENDINGS.into_iter().find(|(ending, _)| name.ends_with(ending));
                let rank = rank(&log, &name[..name.len() - ending.map_or(0, |it| it.0.len())]);
                if rank.is_some() || name.starts_with(&*log) || known.contains(&identity) {
                    siblings.push(Sibling {
                        path: entry.path(),
                        identity,
                        size_bytes: about.len(),
                        modified_ns: nanoseconds(about.modified()),
                        rank,
                        is_compressed: ending.is_some(),
                        can_be_unpacked: ending.is_none_or(|(_, is_known)| is_known),
                    });
                }
            }
        }
        // logrotate's `addextension` gives names such as app.log.1.old. Beside the usual names, such
        // a file is more likely a copy that someone made.
        if siblings.iter().all(|sibling| sibling.rank.is_none()) {
            for sibling in &mut siblings {
                let name = sibling.path.with_extension("");
                let name = if sibling.is_compressed { name.with_extension("") } else { name };
                sibling.rank = rank(&log, &name.file_name().unwrap_or_default().to_string_lossy());
            }
        }
        siblings.sort_by(|one, other| one.path.cmp(&other.path));
        Ok(siblings)
    }
}

/// The name without its extension. Every rotated name begins with this.
pub(super) fn stem(log: &Path) -> &[u8] {
    log.file_stem().unwrap_or_default().as_encoded_bytes()
}

/// The name that a dated one is made from. Programs such as cronolog rename nothing: they write to
/// a file that has its date from the start, and move a link to it.
fn without_date(name: &str) -> Option<String> {
    let extension = &name[name.rfind('.').unwrap_or(name.len())..];
    let fronts = name.match_indices(['.', '-', '_']).map(|(at, _)| &name[..at]);
    let mut logs = fronts.flat_map(|front| [format!("{front}{extension}"), front.to_owned()]);
    logs.find(|log| matches!(rank(log, name), Some(Rank::Dated(_) | Rank::Unordered(_))))
}

/// Reads `app.log.1`, `app.log-20240131`, `app.1.log`, `app-2024-01-31.log` and the like.
fn rank(log: &str, name: &str) -> Option<Rank> {
    let (stem, extension) = log.split_at(log.rfind('.').unwrap_or(log.len()));
    let suffix = match name.strip_prefix(log) {
        Some(".tmp") => return Some(TEMPORARY),
        Some(suffix) => suffix.strip_suffix(".log").unwrap_or(suffix),
        None => name.strip_prefix(stem)?.strip_suffix(extension)?,
    };
    let stamp = suffix.strip_prefix(['.', '-', '_'])?;
    let belongs = |c: char| c.is_ascii_digit() || "-_.:T".contains(c);
    if !stamp.starts_with(|c: char| c.is_ascii_digit()) || !stamp.chars().all(belongs) {
        return None;
    }
    let has_year = matches!(stamp.as_bytes(), [b'2', b'0', b'2'..=b'9', b'0'..=b'9', ..]);
    match stamp.bytes().filter(u8::is_ascii_digit).count() {
        DATE_DIGITS.. if has_year => Some(Rank::Dated(sortable(stamp))),
        DATE_DIGITS.. => Some(Rank::Unordered(stamp.into())),
        // worker-2.log is another program's log, and no older part of worker.log.
        _ if suffix.starts_with('.') => {
            stamp.parse().ok().map(|count| Rank::Numbered(Reverse(count)))
        }
        _ => None,
    }
}

/// Pads the numbers after the first, so that `2024-01-31.10` sorts after `2024-01-31.9`.
fn sortable(stamp: &str) -> String {
    let mut numbers = stamp.split(|c: char| !c.is_ascii_digit());
    let first = numbers.next().unwrap_or_default().to_owned();
    numbers.fold(first, |front, number| format!("{front}-{number:0>20}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_ranked_from_old_to_new() {
        let orders: [&[&str]; 2] = [
            &["app.log.10", "app.9.log", "app.log.2.log", "app.log.1", "app.log.0", "app.log.tmp"],
            &["app.log.2024-01-30", "app-2024-01-31T10-00-00.000.log", "app.log-20250101"],
        ];
        for names in orders {
            assert!(
                names.iter().map(|name| rank("app.log", name).unwrap()).is_sorted_by(|a, b| a < b)
            );
        }
        for other in
            ["app.log", "app-2.log", "app.log.bak", "app.log2", "apple.1.log", "app.log.1a"]
        {
            assert_eq!(rank("app.log", other), None, "{other}");
        }
    }
}
