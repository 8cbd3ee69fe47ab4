//! Parses a command line, and answers the mistakes that clap explains badly.

use std::env;
use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::error::{ContextKind, ErrorKind};
use clap::{Command, Error, Parser};

use crate::blocking::Blocking;

const USAGE_EXIT: u8 = 2;

/// An argument that the command has no place for.
#[derive(Debug)]
pub struct Mistake {
    /// The word, or the flag without its value. Control characters are escaped.
    pub typed: String,
    /// The subcommand that the line names.
    pub subcommand: Option<String>,
    /// The subcommands whose names are closest to it, the closest first.
    pub similar_subcommands: Vec<String>,
    /// The subcommands that take it as a flag.
    pub flag_of: Vec<String>,
}

/// Parses the program's arguments. If they ask for help or are wrong, it prints the help or the
/// error, and returns the code to exit with. Where `advise` has an answer, that replaces clap's.
pub fn parse<C: Parser>(advise: impl Fn(&Mistake) -> Option<String>) -> Result<C, ExitCode> {
    let arguments = Vec::from_iter(env::args_os());
    C::try_parse_from(&arguments).map_err(|error| {
        let command = C::command();
        let complain = |message: String| {
            // There is nowhere left to report that this failed.
            let _ = writeln!(Blocking(io::stderr()), "{}: {message}", command.get_name());
        };
        if let Some(advice) = first_mistake(&command, &arguments, &error).and_then(|it| advise(&it))
        {
            complain(advice);
            return USAGE_EXIT.into();
        }
        match print(&error) {
            _ if error.use_stderr() => USAGE_EXIT.into(),
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
                complain(format!("cannot write the output: {cause}"));
                ExitCode::FAILURE
            }
            _ => ExitCode::SUCCESS,
        }
    })
}

/// The names that `typed` may be a misspelling or the start of, the most likely first.
pub fn nearest<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    let typed = typed.to_lowercase();
    let length = typed.chars().count();
    let mut near = Vec::new();
    for name in names {
        let lower = name.to_lowercase();
        let is_start = length >= 3 && lower.starts_with(&typed);
        let edits = strsim::damerau_levenshtein(&typed, &lower);
        let edits = if is_start { edits.min(1) } else { edits };
        if edits <= (length / 3).min(2) {
            near.push((edits, name));
        }
    }
    // Among equals, the one that has as many letters as were typed comes first.
    near.sort_by_key(|(edits, name)| (*edits, name.chars().count().abs_diff(length)));
    let fewest = near.first().map(|(edits, _)| *edits);
    near.into_iter().filter(|(edits, _)| Some(*edits) == fewest).map(|(_, name)| name).collect()
}

fn print(error: &Error) -> io::Result<()> {
    let text = error.render().to_string();
    // Only clap knows whether a terminal wants colour.
    match error.use_stderr() {
        true if !io::stderr().is_terminal() => Blocking(io::stderr()).write_all(text.as_bytes()),
        false if !io::stdout().is_terminal() => Blocking(io::stdout()).write_all(text.as_bytes()),
        _ => error.print(),
    }
}

fn first_mistake(command: &Command, arguments: &[OsString], error: &Error) -> Option<Mistake> {
    let mut typed = misplaced(error)?;
    let is_typed = |argument: &OsString| argument.to_string_lossy().starts_with(&typed);
    let at = arguments.iter().skip(1).position(is_typed).map_or(arguments.len(), |at| at + 1);
    let before = &arguments[..at];
    // In `inkwal vacum --size 1G` clap blames the flag, but the word before it is at fault.
    if let Err(earlier) = command.clone().try_get_matches_from(before)
        && let Some(word) = misplaced(&earlier)
    {
        typed = word;
    }
    let names = || command.get_subcommands().map(Command::get_name);
    let named = before.iter().skip(1).find_map(|argument| names().find(|name| argument == name));
    let takers = command.get_subcommands().filter(|subcommand| takes(subcommand, &typed));
    Some(Mistake {
        subcommand: named.map(String::from),
        similar_subcommands: nearest(&typed, names()).into_iter().map(String::from).collect(),
        flag_of: takers.map(|subcommand| subcommand.get_name().into()).collect(),
        typed: typed.escape_debug().to_string(),
    })
}

/// The argument that the error is about, unless it is the value of a flag.
fn misplaced(error: &Error) -> Option<String> {
    let context = |kind| error.get(kind).map(ToString::to_string);
    match error.kind() {
        ErrorKind::UnknownArgument => context(ContextKind::InvalidArg),
        ErrorKind::InvalidSubcommand => context(ContextKind::InvalidSubcommand),
        ErrorKind::ValueValidation if !context(ContextKind::InvalidArg)?.starts_with('-') => {
            context(ContextKind::InvalidValue)
        }
        _ => None,
    }
}

fn takes(command: &Command, flag: &str) -> bool {
    command.get_arguments().any(|argument| {
        argument.get_long().is_some_and(|long| flag == format!("--{long}"))
            || argument.get_short().is_some_and(|short| flag == format!("-{short}"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_close_name_is_suggested() {
        let near = |typed| nearest(typed, ["stats", "state", "status", "get", "checkpoint"]);
        assert_eq!(near("stauts"), ["status", "stats"]);
        assert_eq!(near("STATUS"), ["status"]);
        assert_eq!(near("check"), ["checkpoint"]);
        assert!(["", "go", "error", "payments"].into_iter().all(|typed| near(typed).is_empty()));
    }
}
