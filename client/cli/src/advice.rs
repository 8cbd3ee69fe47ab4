//! What to say to someone who typed a word or a flag that the command does not take.

use std::env;

use clap::Command;
use inkwal_manual::Mistake;

/// Commands and flags of similar tools, and how the same is done here.
const ELSEWHERE: [(&[&str], &str); 18] = [
    (&["--rotate"], "Run 'inkwal rotate'."),
    (&["--vacuum-size", "--vacuum-files"], "Run 'inkwal vacuum --size SIZE'."),
    (&["--vacuum-time"], "Run 'inkwal vacuum --time TIME'."),
    (&["--verify", "--verify-key"], "To check a journal, run 'inkwald verify'."),
    (&["--sync", "--flush"], "Every event is durable before its append returns."),
    (&["--file", "--root", "--dir"], "To read a journal's files, run 'inkwal -D FOLDER'."),
    (&["-k", "--dmesg"], "The kernel's messages are not in this journal. Use journalctl."),
    (&["--user", "--system"], "Choose the journal with --socket PATH."),
    (&["-v", "version"], "For the version, run 'inkwal --version'."),
    (&["--json"], "For JSON, add '-o json'."),
    (
        &["read", "show", "list", "ls", "log", "logs", "cat", "query"],
        "To read, run 'inkwal' alone.",
    ),
    (&["tail", "follow", "watch"], "To follow the journal, run 'inkwal -f'."),
    (&["grep", "search", "find"], "To search the messages, run 'inkwal -g PATTERN'."),
    (&["count", "top"], "To count events, run 'inkwal stats'."),
    (&["add", "write", "send", "import"], "To store events, run 'inkwal append'."),
    (&["init"], "To make a journal, run 'inkwald init'."),
    (&["serve", "start"], "To start the daemon, run 'inkwald serve'."),
    (&["repair"], "To repair a journal, run 'inkwald repair'."),
];

const FOLDER_FLAGS: [&str; 2] = ["-D", "--directory"];

/// `None` leaves the mistake to clap, which suggests similar flags.
pub(crate) fn advise(mistake: &Mistake) -> Option<String> {
    let typed = mistake.typed.as_str();
    match mistake.subcommand.as_deref() {
        None if typed.starts_with('-') => unknown_flag(mistake),
        // That is a match, and its own parser has said what is wrong with it.
        None | Some("erase" | "prove" | "stats") if typed.contains(['=', '<', '>']) => None,
        None => Some(unknown_word(mistake)),
        Some(command) if FOLDER_FLAGS.contains(&typed) => Some(needs_a_daemon(command)),
        Some(_) if typed.starts_with('-') => None,
        Some("prove" | "stats") => Some(format!("'{typed}' is not a match. {}", as_filter(typed))),
        Some(command) => Some(format!(
            "'inkwal {command}' does not expect the argument '{typed}'. \
             Put quotes around a value that has spaces, or see 'inkwal {command} --help'."
        )),
    }
}

/// For a line such as `inkwal -s payments append sale`, whose flag was taken as one for reading.
pub(crate) fn command_comes_first(root: &Command) -> String {
    let mut words = Vec::from_iter(env::args_os().skip(1).map(|word| word.display().to_string()));
    let named =
        words.iter().enumerate().find_map(|(at, word)| Some((at, root.find_subcommand(word)?)));
    if let Some((at, command)) = named {
        let takes_folder = command.get_arguments().any(|flag| flag.get_short() == Some('D'));
        if !takes_folder && words.iter().any(|word| FOLDER_FLAGS.contains(&word.as_str())) {
            return needs_a_daemon(command.get_name());
        }
        words[..=at].rotate_right(1);
    }
    let quoted = words
        .iter()
        .map(|word| if word.contains(' ') { format!("{word:?}") } else { word.clone() });
    format!("a command's flags go after its name: inkwal {}", Vec::from_iter(quoted).join(" "))
}

fn needs_a_daemon(command: &str) -> String {
    format!(
        "'inkwal {command}' does not take -D. To use it on a stopped journal, serve that with \
         'inkwald serve --dir FOLDER'."
    )
}

fn elsewhere(typed: &str) -> Option<&'static str> {
    ELSEWHERE.iter().find(|(words, _)| words.contains(&typed)).map(|(_, advice)| *advice)
}

fn unknown_flag(Mistake { typed, flag_of, .. }: &Mistake) -> Option<String> {
    let advice = match (elsewhere(typed), flag_of.is_empty()) {
        (Some(advice), _) => advice.into(),
        (None, false) => format!("It goes after {}.", alternatives(flag_of)),
        (None, true) if typed.starts_with("--") => return None,
        (None, true) if typed.ends_with(|last: char| last.is_ascii_digit()) => {
            "For the newest N events, write '-n N'.".into()
        }
        (None, true) => "'inkwal --help' lists the flags.".into(),
    };
    Some(format!("{typed} is not a flag for reading. {advice}"))
}

fn unknown_word(Mistake { typed, similar_subcommands: similar, .. }: &Mistake) -> String {
    let advice = match elsewhere(typed) {
        _ if similar.contains(typed) => {
            return format!("the command must come first: write 'inkwal {typed} ...'");
        }
        Some(advice) => advice.into(),
        None if !similar.is_empty() => format!("Did you mean {}?", alternatives(similar)),
        None if typed.contains('/') => format!("To read a journal's folder, write '-D {typed}'."),
        None => as_filter(typed),
    };
    format!("'{typed}' is neither a command nor a match. {advice}")
}

fn as_filter(typed: &str) -> String {
    if typed == "ago" || typed.starts_with(|first: char| first.is_ascii_digit()) {
        if typed.bytes().all(|byte| byte.is_ascii_digit()) {
            return format!("For the event with that number, write '--seq {typed}'.");
        }
        return "Put quotes around a time that has spaces: --since '2026-03-01 09:00'.".into();
    }
    format!("Write FIELD=VALUE to match a field, or -g '{typed}' to search the messages.")
}

fn alternatives(commands: &[String]) -> String {
    let commands = commands.iter().map(|command| format!("'inkwal {command}'"));
    commands.collect::<Vec<_>>().join(" or ")
}
