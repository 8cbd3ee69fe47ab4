//! Compiles a client's regular expressions and globs, within a bound on their size.

use std::error::Error;
use std::fmt::Write;

use inkwal_proto::{Problem, Reason};
use memchr::memmem::Finder;
use regex_automata::meta::{Config, Regex};
use regex_automata::nfa::thompson::WhichCaptures;
use regex_automata::util::syntax;
use regex_syntax::hir::{Hir, HirKind};

const MAX_TEXT_BYTES: usize = 16 << 10;
const MAX_COMPILED_BYTES: usize = 2 << 20;

/// What `--grep` looks for.
#[derive(Debug, Clone)]
pub(super) struct Grep {
    /// Bytes that every match holds. Where case is ignored, looking for them first is several
    /// times faster than the regex, which looks for each spelling of the pattern's start.
    needle: Option<Finder<'static>>,
    pub(super) regex: Regex,
}

impl Grep {
    /// As in journalctl, a pattern with no upper-case letter ignores case unless told otherwise.
    pub(super) fn new(pattern: &str, case_sensitive: Option<bool>) -> Result<Self, Problem> {
        let sensitive = case_sensitive.unwrap_or_else(|| pattern.chars().any(char::is_uppercase));
        let syntax = syntax::Config::new().case_insensitive(!sensitive);
        let regex = compile(pattern, syntax)?;
        let parsed = syntax::parse_with(pattern, &syntax.utf8(false)).ok();
        let needle = parsed.as_ref().and_then(longest_literal).filter(|bytes| bytes.len() > 1);
        Ok(Grep { needle: needle.map(|bytes| Finder::new(bytes).into_owned()), regex })
    }

    #[inline]
    pub(super) fn is_match(&self, text: &[u8]) -> bool {
        self.needle.as_ref().is_none_or(|needle| needle.find(text).is_some())
            && (self.regex.is_match(text)
                // In journalctl, `$` also matches before a newline that ends the text.
                || text.strip_suffix(b"\n").is_some_and(|line| self.regex.is_match(line)))
    }
}

/// Of the literals that no match can do without.
fn longest_literal(pattern: &Hir) -> Option<&[u8]> {
    match pattern.kind() {
        HirKind::Literal(literal) => Some(&literal.0),
        HirKind::Concat(parts) => {
            parts.iter().filter_map(longest_literal).max_by_key(|it| it.len())
        }
        HirKind::Capture(group) => longest_literal(&group.sub),
        _ => None,
    }
}

pub(super) fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// Fits a whole name that fits any of the globs. A backslash is no escape: unit names hold them.
pub(super) fn globs(globs: &[String]) -> Result<Regex, Problem> {
    let each: Vec<_> = globs.iter().map(|glob| translate(glob)).collect();
    compile(&format!("^(?:{})$", each.join("|")), syntax::Config::new().dot_matches_new_line(true))
}

fn translate(glob: &str) -> String {
    let (mut out, mut rest) = (String::new(), glob.chars());
    while let Some(next) = rest.next() {
        match next {
            '*' => out.push_str(".*"),
            '?' => out.push('.'),
            '[' if let Some((class, after)) = class(rest.as_str()) => {
                out.push_str(&class);
                rest = after.chars();
            }
            literal => put_literal(&mut out, literal),
        }
    }
    out
}

/// The class that `text` is the inside of, and what follows it. `None` if it is never closed.
fn class(text: &str) -> Option<(String, &str)> {
    let (negated, text) = text.strip_prefix(['!', '^']).map_or((false, text), |rest| (true, rest));
    let (end, _) = text.char_indices().skip(1).find(|(_, member)| *member == ']')?;
    let mut out = String::from(if negated { "[^" } else { "[" });
    for (at, member) in text[..end].char_indices() {
        match member {
            '-' if at > 0 && at + 1 < end && !out.ends_with('-') => out.push('-'),
            member => put_literal(&mut out, member),
        }
    }
    Some((out + "]", &text[end + 1..]))
}

fn put_literal(out: &mut String, literal: char) {
    match literal.is_ascii_alphanumeric() {
        true => out.push(literal),
        false => drop(write!(out, "\\x{{{:x}}}", u32::from(literal))),
    }
}

fn compile(pattern: &str, syntax: syntax::Config) -> Result<Regex, Problem> {
    let too_large = || Problem::new(Reason::Limit, "the pattern is too large: use a simpler one");
    if pattern.len() > MAX_TEXT_BYTES {
        return Err(too_large());
    }
    let config = Config::new()
        .utf8_empty(false)
        .which_captures(WhichCaptures::Implicit)
        .nfa_size_limit(Some(MAX_COMPILED_BYTES));
    let built = Regex::builder().syntax(syntax.utf8(false)).configure(config).build(pattern);
    built.map_err(|error| match error.size_limit() {
        Some(_) => too_large(),
        None => {
            // The last line says what is wrong. Those before it draw the pattern.
            let why = error.source().map_or_else(|| error.to_string(), ToString::to_string);
            let why = why.lines().last().unwrap_or_default().trim_start_matches("error: ");
            let hint = if pattern.contains('{') { r" (a literal { is written \{)" } else { "" };
            Problem::new(Reason::Invalid, format!("bad pattern: {why}{hint}"))
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_fits_whole_names_as_fnmatch_does() {
        for (glob, fitting, other) in [
            ("web*", "web-1.service", "aweb.service"),
            ("a?.service", "ab.service", "abxservice"),
            ("u[0-3].*", "u2.scope", "u4.scope"),
            ("u[!0-3]", "u4", "u2"),
            ("u[]-]", "u]", "ua"),
            ("u[*", "u[1", "u1"),
            (r"a\x2d*", r"a\x2db.service", "a-b.service"),
        ] {
            let compiled = globs(&[glob.into()]).unwrap();
            assert!(compiled.is_match(fitting) && !compiled.is_match(other), "{glob}");
        }
    }

    #[test]
    fn only_a_pattern_in_lower_case_ignores_case() {
        let fits =
            |pattern, sensitive| Grep::new(pattern, sensitive).unwrap().is_match(b"Order PAID");
        assert!(fits("paid", None) && !fits("Paid", None));
        assert!(!fits("paid", Some(true)) && fits("Paid", Some(false)));
    }

    #[test]
    fn a_dollar_matches_before_a_last_newline_only() {
        let grep = Grep::new("done$", None).unwrap();
        let fits = ["done", "done\n", "done\nnot"].map(|text| grep.is_match(text.as_bytes()));
        assert_eq!(fits, [true, true, false]);
    }

    #[test]
    fn looking_for_a_literal_first_changes_no_answer() {
        let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let pieces = ["a", "K", "12", " 2", "(12)", "(?:21)?", "|", "1*", "^", "$", ".", "(a|11)"];
        let (mut with_needle, mut matches) = (0, 0);
        for _ in 0..300 {
            let pattern = String::from_iter((0..3).map(|_| random.choice(pieces).unwrap()));
            let grep = Grep::new(&pattern, random.choice([None, Some(false)]).unwrap()).unwrap();
            for _ in 0..100 {
                let letters = ["a", "A", "k", "\u{212a}", "1", "2", "12", " "];
                let text = String::from_iter((0..6).map(|_| random.choice(letters).unwrap()));
                let expected = grep.regex.is_match(&text);
                assert_eq!(grep.is_match(text.as_bytes()), expected, "{pattern:?} in {text:?}");
                matches += usize::from(expected && grep.needle.is_some());
            }
            with_needle += usize::from(grep.needle.is_some());
        }
        assert!(with_needle > 30 && matches > 30, "{with_needle}, {matches}");
    }

    #[test]
    fn a_bad_or_a_huge_pattern_is_refused() {
        let problem = |pattern| Grep::new(pattern, None).unwrap_err();
        assert_eq!(problem("(").to_string(), "bad pattern: unclosed group");
        assert!(problem(r#"{"id""#).to_string().ends_with(r"\{)"));
        assert_eq!(problem(r"(\w{100}){100}").reason(), Reason::Limit);
    }
}
