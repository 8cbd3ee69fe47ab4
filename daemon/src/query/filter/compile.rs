//! Compiles the regular expressions of one query, within bounds on their size and on the time.

use std::convert::Infallible;
use std::fmt::Display;

use inkwal_proto::{Problem, Reason};
use regex_automata::hybrid::dfa::DFA;
use regex_automata::meta::Regex;
use regex_automata::nfa::thompson::{NFA, WhichCaptures};
use regex_syntax::ast::{self, Ast, ClassPerlKind, ClassSetBinaryOp, ClassSetItem, Flag};
use regex_syntax::hir::translate::TranslatorBuilder;

use super::pattern::Pattern;

// Each limit is for all the patterns of a query together.
const MAX_PATTERNS: usize = 32;
const MAX_TEXT_BYTES: usize = 16 << 10;
const MAX_COMPILED_BYTES: usize = 2 << 20;
const MAX_CACHE_BYTES: usize = 2 << 20;
/// About a tenth of a second's work.
const MAX_CLASS_COST: usize = 16 * ALL_CHARACTERS;

const ALL_CHARACTERS: usize = char::MAX as usize;
const WORD_CHARACTERS: usize = 150_000;
/// What it costs to build a class from one of Unicode's tables, compared with folding a character.
const TABLE_COST: usize = 16 << 10;

/// Keeps count of what the query's patterns may still take.
#[derive(Debug)]
pub(super) struct Compiler {
    text_bytes_left: usize,
    compiled_bytes_left: usize,
    class_cost_left: usize,
    cache_bytes_each: usize,
}

impl Compiler {
    /// For a query with so many patterns.
    pub(super) fn new(patterns: usize) -> Result<Self, Problem> {
        if patterns > MAX_PATTERNS {
            let message = format!(
                "a query may have at most {MAX_PATTERNS} patterns. Join those on one field with |"
            );
            return Err(Problem::new(Reason::Limit, message));
        }
        Ok(Compiler {
            text_bytes_left: MAX_TEXT_BYTES,
            compiled_bytes_left: MAX_COMPILED_BYTES,
            class_cost_left: MAX_CLASS_COST,
            cache_bytes_each: MAX_CACHE_BYTES / patterns.max(1),
        })
    }

    /// As in journalctl, a pattern with no upper-case letter ignores case unless told otherwise.
    pub(super) fn grep(&mut self, text: &str, sensitive: Option<bool>) -> Result<Pattern, Problem> {
        self.compile(text, !sensitive.unwrap_or_else(|| text.chars().any(char::is_uppercase)))
    }

    /// A pattern that heeds case, as every match on a field does.
    pub(super) fn regex(&mut self, text: &[u8]) -> Result<Pattern, Problem> {
        let text = str::from_utf8(text).map_err(|_| invalid("", "it is not UTF-8"))?;
        self.compile(text, false)
    }

    fn compile(&mut self, text: &str, ignores_case: bool) -> Result<Pattern, Problem> {
        take(&mut self.text_bytes_left, text.len(), "may be at most 16 KiB long")?;
        let syntax =
            ast::parse::Parser::new().parse(text).map_err(|it| invalid(text, it.kind()))?;
        let Ok(cost) = ast::visit(&syntax, ClassCost { ignores_case, ..ClassCost::default() });
        take(&mut self.class_cost_left, cost, "may have only a few wide character classes")?;

        let mut translator =
            TranslatorBuilder::new().utf8(false).case_insensitive(ignores_case).build();
        let parsed = translator.translate(text, &syntax).map_err(|it| invalid(text, it.kind()))?;
        let (limit, rule) =
            (Some(self.compiled_bytes_left), "may take at most 2 MiB once compiled");
        let config = NFA::config().utf8(false).which_captures(WhichCaptures::None);
        let nfa = NFA::compiler().configure(config.nfa_size_limit(limit)).build_from_hir(&parsed);
        let nfa = nfa.map_err(|_| too_large(rule))?;
        self.compiled_bytes_left = self.compiled_bytes_left.saturating_sub(nfa.memory_usage());

        let config = Regex::config()
            .utf8_empty(false)
            .which_captures(WhichCaptures::Implicit)
            .hybrid_cache_capacity(self.cache_bytes_each)
            .nfa_size_limit(limit);
        let regex = Regex::builder().configure(config).build_from_hir(&parsed);
        let config = DFA::config()
            .unicode_word_boundary(true)
            .cache_capacity(self.cache_bytes_each)
            .skip_cache_capacity_check(true);
        match (regex, DFA::builder().configure(config).build_from_nfa(nfa)) {
            (Ok(regex), Ok(dfa)) => Ok(Pattern::new(&parsed, regex, dfa)),
            _ => Err(too_large(rule)),
        }
    }
}

fn take(left: &mut usize, amount: usize, rule: &str) -> Result<(), Problem> {
    *left = left.checked_sub(amount).ok_or_else(|| too_large(rule))?;
    Ok(())
}

fn too_large(rule: &str) -> Problem {
    let message = format!("the pattern is too large: a query's patterns {rule}. Use a simpler one");
    Problem::new(Reason::Limit, message)
}

fn invalid(text: &str, why: impl Display) -> Problem {
    let hint = if text.contains('{') { r". A literal { is written \{" } else { "" };
    Problem::new(Reason::Invalid, format!("the pattern is not a regular expression: {why}{hint}"))
}

/// Estimates the time that a pattern's classes take to build, before any is built.
///
/// To ignore case, the regex crate visits every character of a class, and again for each class
/// around it. `[\s\S]` is six bytes long and has a million characters.
#[derive(Debug, Default)]
struct ClassCost {
    /// Once it is set, it is taken to hold for the rest of the pattern.
    ignores_case: bool,
    /// How many classes and operations are open, each of which folds what is within it.
    depth: usize,
    cost: usize,
}

impl ClassCost {
    fn add(&mut self, characters: usize) {
        self.cost += if self.ignores_case { characters * self.depth.max(1) } else { 0 };
    }

    fn add_table(&mut self, characters: usize) {
        self.cost += TABLE_COST;
        self.add(characters);
    }
}

impl ast::Visitor for ClassCost {
    type Output = usize;
    type Err = Infallible;

    fn finish(self) -> Result<usize, Infallible> {
        Ok(self.cost)
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        let sets_flag = |flags: &ast::Flags| flags.flag_state(Flag::CaseInsensitive) == Some(true);
        match node {
            Ast::Flags(set) => self.ignores_case |= sets_flag(&set.flags),
            Ast::Group(group) => self.ignores_case |= group.flags().is_some_and(sets_flag),
            Ast::ClassPerl(_) => self.add_table(0),
            Ast::ClassUnicode(_) => self.add_table(ALL_CHARACTERS),
            _ => {}
        }
        self.depth = usize::from(matches!(node, Ast::ClassBracketed(_)));
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        match item {
            ClassSetItem::Range(range) => self.add(range.end.c as usize - range.start.c as usize),
            ClassSetItem::Ascii(class) if class.negated => self.add(ALL_CHARACTERS),
            ClassSetItem::Perl(class) if !class.negated => {
                self.add_table(if class.kind == ClassPerlKind::Word { WORD_CHARACTERS } else { 0 });
            }
            ClassSetItem::Perl(_) | ClassSetItem::Unicode(_) => self.add_table(ALL_CHARACTERS),
            ClassSetItem::Bracketed(class) => {
                self.add(if class.negated { ALL_CHARACTERS } else { 0 });
                self.depth += 1;
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_post(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        self.depth -= usize::from(matches!(item, ClassSetItem::Bracketed(_)));
        Ok(())
    }

    fn visit_class_set_binary_op_pre(&mut self, _: &ClassSetBinaryOp) -> Result<(), Infallible> {
        self.depth += 1;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn problem(pattern: &str) -> Option<Problem> {
        Compiler::new(1).unwrap().grep(pattern, None).err()
    }

    #[test]
    fn a_bad_pattern_is_explained() {
        assert!(problem("(").unwrap().to_string().ends_with("expression: unclosed group"));
        assert!(problem(r#"{"id""#).unwrap().to_string().ends_with(r"\{"));
    }

    #[test]
    fn a_pattern_that_would_be_slow_to_compile_is_refused_and_common_ones_are_not() {
        let nested = format!("{}\\x00-\\x{{10ffff}}{}", "[a".repeat(40), "]".repeat(40));
        for pattern in [
            format!("(?i){}", r"[\s\S]".repeat(2000)),
            format!("A(?i:{})", r"\p{Any}".repeat(100)),
            "[a[^b]]".repeat(100),
            "[[:^alpha:]]".repeat(100),
            r"\w".repeat(8000),
            r"(\w{100}){100}".to_owned(),
            "a".repeat(17_000),
            nested,
        ] {
            assert_eq!(problem(&pattern).unwrap().reason(), Reason::Limit, "{pattern:.40}");
        }
        for pattern in [r#""[^"]*""#.repeat(100), r"(?i)[\w.-]+@[\w.-]+ [\s\S]*\d+".to_owned()] {
            assert_eq!(problem(&pattern), None);
        }
    }

    #[test]
    fn the_limits_are_for_all_patterns_of_a_query_together() {
        let mut compiler = Compiler::new(2).unwrap();
        assert!(compiler.regex(&[b'a'; 9000]).is_ok() && compiler.regex(&[b'a'; 9000]).is_err());
        assert!(Compiler::new(MAX_PATTERNS + 1).is_err());
    }
}
