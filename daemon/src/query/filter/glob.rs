//! Turns globs on unit names into a regular expression.

use std::fmt::Write;

pub(super) fn is_glob(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// Fits a whole name that fits any of the globs. A backslash is no escape: unit names hold them.
pub(super) fn to_regex(globs: &[String]) -> String {
    let each: Vec<_> = globs.iter().map(|glob| translate(glob)).collect();
    format!("(?s)^(?:{})$", each.join("|"))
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

#[cfg(test)]
mod tests {
    use regex_automata::meta::Regex;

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
            let compiled = Regex::new(&to_regex(&[glob.into()])).unwrap();
            assert!(compiled.is_match(fitting) && !compiled.is_match(other), "{glob}");
        }
    }
}
