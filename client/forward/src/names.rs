//! What one journal's JetStream stream and subjects are called.

use async_nats::Subject;
use inkwal::JournalId;

/// Leaves room for a journal's id in a stream's name, which the server uses as a file name.
const MAX_PREFIX_BYTES: usize = 128;
/// A publish's first line must fit the server's `max_control_line`, whose default is 4,096. Beside
/// the subject and the stream's name in the reply subject, that line holds up to 70 more bytes.
const MAX_SUBJECT_AND_STREAM_BYTES: usize = 4096 - 70;
/// How much of a name stays in a subject that would be too long.
const SHORTENED_BYTES: usize = 128;

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_')
}

pub(crate) fn parse_domain(text: &str) -> Result<String, String> {
    let is_allowed = |next: char| !next.is_whitespace() && !next.is_control();
    if text.is_empty() || text.contains(['.', '*', '>']) || !text.chars().all(is_allowed) {
        return Err("expected one word with no dot, * or >".into());
    }
    Ok(text.into())
}

pub(crate) fn parse_prefix(text: &str) -> Result<String, String> {
    let is_token = |token: &str| !token.is_empty() && token.bytes().all(is_plain);
    if text.len() <= MAX_PREFIX_BYTES && text.split('.').all(is_token) {
        return Ok(text.into());
    }
    Err(format!(
        "expected up to {MAX_PREFIX_BYTES} letters, digits, - and _, with single dots between"
    ))
}

#[derive(Debug, Clone)]
pub(crate) struct Names {
    pub(crate) stream: String,
    base: String,
}

impl Names {
    pub(crate) fn new(prefix: &str, journal: JournalId) -> Self {
        // A stream's name may hold no dot.
        let stream = format!("{}-{journal}", prefix.replace('.', "_"));
        Names { stream, base: format!("{prefix}.{journal}") }
    }

    /// The journal that a JetStream stream is for, if it is one of those under this prefix.
    pub(crate) fn journal_of(prefix: &str, stream: &str) -> Option<JournalId> {
        let journal = stream.rsplit_once('-')?.1.parse().ok()?;
        (Names::new(prefix, journal).stream == stream).then_some(journal)
    }

    pub(crate) fn all_subjects(&self) -> String {
        format!("{}.>", self.base)
    }

    /// No producer's stream starts with `_`.
    pub(crate) fn checkpoints(&self) -> Subject {
        format!("{}._checkpoint", self.base).into()
    }

    /// The stream's name is one token, with `%XX` for each byte that could be anything more.
    /// If that is too long for the server, the token is its start, a `~` and a hash of the name.
    pub(crate) fn events(&self, stream: &str) -> Subject {
        let mut subject = String::with_capacity(self.base.len() + 1 + stream.len());
        subject.extend([&self.base, "."]);
        for byte in stream.bytes() {
            match byte {
                _ if is_plain(byte) => subject.push(byte.into()),
                _ => subject += &format!("%{byte:02X}"),
            }
        }
        if subject.len() + self.stream.len() > MAX_SUBJECT_AND_STREAM_BYTES {
            subject.truncate(self.base.len() + 1 + SHORTENED_BYTES);
            subject.extend(["~", &blake3::hash(stream.as_bytes()).to_hex()[..32]]);
        }
        subject.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_holds_no_wildcard_space_or_empty_token() {
        assert_eq!(parse_prefix("eu-1.audit_log"), Ok("eu-1.audit_log".into()));
        for text in ["", "a.", ".a", "a..b", "a.*", "a.>", "a b", "a\r\n", "$JS", &"a".repeat(129)]
        {
            assert!(parse_prefix(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn a_stream_names_its_journal_only_under_its_own_prefix() {
        let journal = JournalId([7; 16]);
        let stream = Names::new("eu-1.audit", journal).stream;
        assert_eq!(Names::journal_of("eu-1.audit", &stream), Some(journal));
        assert_eq!(Names::journal_of("eu", &stream), None);
        assert_eq!(Names::journal_of("eu", "eu-orders"), None);
    }
}
