//! Matches a client's regular expression within a bound on the effort.
//!
//! At worst, a search takes time in proportion to the text's size times the pattern's, and it cannot
//! be interrupted. Where that product is small, the regex crate searches. Elsewhere we drive its lazy
//! DFA a byte at a time and count the real work, which is seldom more than a step for each byte.

use std::cell::RefCell;
use std::sync::Arc;

use memchr::memmem::Finder;
use regex_automata::Input;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::meta::Regex;
use regex_syntax::hir::{Hir, HirKind};

use super::effort::Effort;

/// What one state of the pattern's automaton can cost at one byte of the text.
const EFFORT_PER_STATE: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct Pattern {
    /// Bytes that every match holds. Where case is ignored, looking for them first is several
    /// times faster than the regex, which looks for each spelling of the pattern's start.
    needle: Option<Finder<'static>>,
    regex: Regex,
    dfa: Arc<DFA>,
    cache: RefCell<Option<Box<Cache>>>,
    effort_per_byte: usize,
}

impl Pattern {
    pub(super) fn new(parsed: &Hir, regex: Regex, dfa: DFA) -> Self {
        // U+FFFD also stands for bytes that are not UTF-8, so a match need not hold it.
        let is_useful = |bytes: &&[u8]| bytes.len() > 1 && !bytes.contains(&0xef);
        let needle = longest_literal(parsed).filter(is_useful);
        Pattern {
            needle: needle.map(|bytes| Finder::new(bytes).into_owned()),
            effort_per_byte: dfa.get_nfa().states().len() * EFFORT_PER_STATE,
            regex,
            dfa: Arc::new(dfa),
            cache: RefCell::default(),
        }
    }

    /// The most effort that it can take for each byte of a text.
    pub(super) fn effort_per_byte(&self) -> usize {
        self.effort_per_byte
    }

    pub(super) fn size_bytes(&self) -> usize {
        self.regex.memory_usage() + self.dfa.get_nfa().memory_usage()
    }

    /// Frees what it has built up while matching, which can be megabytes.
    pub(super) fn drop_caches(&mut self) {
        // A clone shares the compiled pattern, and starts with no cache.
        (self.regex, self.cache) = (self.regex.clone(), RefCell::default());
    }

    /// The answer means nothing once the effort is exhausted.
    #[inline]
    pub(super) fn is_match(&self, text: &[u8], effort: &mut Effort) -> bool {
        // `.` and most classes match only whole characters, and a stray byte must hide no match.
        let is_broken = || !text.is_ascii() && str::from_utf8(text).is_err();
        self.needle.as_ref().is_none_or(|needle| needle.find(text).is_some())
            && (self.fits_line(text, effort)
                || (is_broken()
                    && self.fits_line(String::from_utf8_lossy(text).as_bytes(), effort)))
    }

    /// As in journalctl, `$` also matches before a newline that ends the text.
    #[inline]
    fn fits_line(&self, text: &[u8], effort: &mut Effort) -> bool {
        self.search(text, effort)
            || text.strip_suffix(b"\n").is_some_and(|line| self.search(line, effort))
    }

    #[inline]
    fn search(&self, text: &[u8], effort: &mut Effort) -> bool {
        let worst = (text.len() + 1).saturating_mul(self.effort_per_byte);
        if effort.spend_briefly(worst) {
            return self.regex.is_match(text);
        }
        self.step_through(text, effort)
            .unwrap_or_else(|| effort.spend(worst) && self.regex.is_match(text))
    }

    /// `None` if the DFA cannot tell, as for `\b` in text that is not ASCII.
    fn step_through(&self, text: &[u8], effort: &mut Effort) -> Option<bool> {
        let mut cache = self.cache.borrow_mut();
        let cache = cache.get_or_insert_with(|| Box::new(self.dfa.create_cache()));
        effort.spend(2 * text.len() + 32).then_some(())?;
        let mut state = self.dfa.start_state_forward(cache, &Input::new(text)).ok()?;
        for &byte in text {
            if state.is_tagged() {
                break;
            }
            let known = self.dfa.next_state_untagged(cache, state, byte);
            state = match known.is_unknown() {
                false => known,
                true if effort.spend(self.effort_per_byte) => {
                    self.dfa.next_state(cache, state, byte).ok()?
                }
                true => return None,
            };
        }
        if !state.is_tagged() {
            state = self.dfa.next_eoi_state(cache, state).ok()?;
        }
        (!state.is_quit()).then(|| state.is_match())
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

#[cfg(test)]
mod tests {
    use super::super::compile::Compiler;
    use super::*;

    fn grep(pattern: &str, case_sensitive: Option<bool>) -> Pattern {
        Compiler::new(1).unwrap().grep(pattern, case_sensitive).unwrap()
    }

    fn fits(pattern: &Pattern, text: impl AsRef<[u8]>) -> bool {
        let mut effort = Effort::default();
        let fits = pattern.is_match(text.as_ref(), &mut effort);
        assert!(!effort.is_exhausted());
        fits
    }

    #[test]
    fn only_a_pattern_in_lower_case_ignores_case() {
        let fits = |pattern, sensitive| fits(&grep(pattern, sensitive), "Order PAID");
        assert!(fits("paid", None) && !fits("Paid", None));
        assert!(!fits("paid", Some(true)) && fits("Paid", Some(false)));
    }

    #[test]
    fn a_dollar_matches_before_a_last_newline_only() {
        let found = ["done", "done\n", "done\nnot"].map(|text| fits(&grep("done$", None), text));
        assert_eq!(found, [true, true, false]);
    }

    #[test]
    fn a_byte_that_is_not_utf_8_counts_as_a_character() {
        for pattern in ["of .* failed", r"Ren\S f", "n[^ ] ", r"Ren(?-u:\xe9)", "Ren\u{fffd} f"] {
            assert!(fits(&grep(pattern, None), b"login of Ren\xe9 failed"), "{pattern}");
        }
    }

    #[test]
    fn a_long_text_is_searched_unless_the_pattern_is_slow_on_it() {
        let mut random = fastrand::Rng::with_seed(1);
        let text = String::from_iter((0..400_000).map(|_| random.choice(['a', 'b']).unwrap()));
        assert!(fits(&grep(r"\w{3}@\w+", None), text.clone() + "@example"));
        assert!(fits(&grep(r"\bé\b", None), text.clone() + " é"));
        let mut effort = Effort::default();
        grep("a[ab]{20}c{9000}", Some(false)).is_match(text.as_bytes(), &mut effort);
        assert!(effort.is_exhausted());
    }

    #[test]
    fn neither_the_literal_nor_the_dfa_changes_an_answer() {
        let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let pieces = ["a", "K", "12", " 2", "(12)", "(?:21)?", "|", "1*", "^", "$", ".", r"\b"];
        let (mut with_needle, mut matches, mut stepped) = (0, 0, 0);
        for _ in 0..300 {
            let source = String::from_iter((0..3).map(|_| random.choice(pieces).unwrap()));
            let pattern = grep(&source, random.choice([None, Some(false)]).unwrap());
            for _ in 0..100 {
                let letters = ["a", "A", "k", "\u{212a}", "1", "2", "12", " "];
                let text = String::from_iter((0..6).map(|_| random.choice(letters).unwrap()));
                let expected = pattern.regex.is_match(&text);
                assert_eq!(fits(&pattern, &text), expected, "{source:?} in {text:?}");
                let by_steps = pattern.step_through(text.as_bytes(), &mut Effort::default());
                assert_ne!(by_steps, Some(!expected), "{source:?} in {text:?}");
                matches += usize::from(expected && pattern.needle.is_some());
                stepped += usize::from(by_steps.is_some());
            }
            with_needle += usize::from(pattern.needle.is_some());
        }
        assert!(with_needle > 30 && matches > 30 && stepped > 20_000);
    }
}
