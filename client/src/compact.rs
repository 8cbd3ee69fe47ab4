//! Puts JSON on one line without parsing it, so that order and digits stay as they were written.

use std::borrow::Cow;

/// `json` without white space outside its strings. What was not valid JSON stays invalid.
pub fn compact_json(json: &str) -> Cow<'_, str> {
    let is_space = |next: char| matches!(next, ' ' | '\t' | '\n' | '\r');
    if !json.contains(is_space) {
        return json.into();
    }
    let is_word = |next: char| !"{}[]:,\"".contains(next);
    let mut compact = String::with_capacity(json.len());
    let (mut in_string, mut escaped, mut after_space) = (false, false, false);
    for next in json.chars() {
        if !in_string && is_space(next) {
            after_space = true;
            continue;
        }
        // `1 2` must not become `12`.
        if std::mem::take(&mut after_space) && is_word(next) && compact.ends_with(is_word) {
            compact.push(' ');
        }
        compact.push(next);
        in_string ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
    }
    compact.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_white_space_that_means_nothing_is_dropped() {
        let json = " {\r\n\t\"a b\\\\\" : [ 1.0 , \" \\\" \" ]\n} ";
        assert_eq!(compact_json(json), r#"{"a b\\":[1.0," \" "]}"#);
        assert_eq!(compact_json("[1 \n 2, tr ue]"), "[1 2,tr ue]");
    }
}
