//! Writes a command's man pages and shell completions from its clap definition, so that they
//! cannot drift from `--help`.

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs, io};

use clap::builder::Resettable;
use clap::{Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::Man;

/// If the program was run as `PROGRAM --write-manual SHARE`, writes its pages and completions
/// under `SHARE`, laid out as in `/usr/share`, and returns the code to exit with.
pub fn write_if_asked<C: CommandFactory>() -> Option<ExitCode> {
    let mut arguments = env::args_os().skip(1);
    arguments.next().filter(|flag| flag == "--write-manual")?;
    let share = arguments.next()?;
    let share = Path::new(&share);
    Some(match write(C::command(), share) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("cannot write the manual under {}: {error}", share.display());
            ExitCode::FAILURE
        }
    })
}

fn write(mut command: Command, share: &Path) -> io::Result<()> {
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    let name = command.get_name().to_owned();
    let footer = format!("{name} {}", command.get_version().unwrap_or_default());
    let mut paged = command.clone().disable_help_subcommand(true);
    paged.build();
    write_pages(&paged, &footer, &pages)?;

    for (shell, folder, file) in [
        (Shell::Bash, "bash-completion/completions", name.clone()),
        (Shell::Fish, "fish/vendor_completions.d", format!("{name}.fish")),
        (Shell::Zsh, "zsh/site-functions", format!("_{name}")),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, &name, &mut script);
        if shell == Shell::Bash {
            // clap_complete spells a name with a hyphen in two ways, which then never meet.
            let (wrong, right) = (name.replace('-', "__subcmd__"), name.replace('-', "__"));
            script = String::from_utf8_lossy(&script).replace(&wrong, &right).into_bytes();
        }
        fs::create_dir_all(share.join(folder))?;
        fs::write(share.join(folder).join(file), script)?;
    }
    Ok(())
}

fn write_pages(command: &Command, footer: &str, folder: &Path) -> io::Result<()> {
    // Left to itself, clap_mangen runs the closing sections together into one paragraph, and ends
    // a subcommand's page with its bare name and no version.
    let bare = command.clone().after_help(Resettable::Reset).after_long_help(Resettable::Reset);
    let man = Man::new(bare).source(footer);
    let mut page = Vec::new();
    man.render(&mut page)?;
    let closing = command.get_after_long_help().map(ToString::to_string).unwrap_or_default();
    page.extend(sections_as_roff(&closing).bytes());
    fs::write(folder.join(man.get_filename()), page)?;
    command.get_subcommands().try_for_each(|command| write_pages(command, footer, folder))
}

/// A line such as `Examples:` starts a section. Indented lines keep their layout.
fn sections_as_roff(text: &str) -> String {
    let mut roff = String::new();
    for line in text.lines() {
        let escaped = line.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\(aq");
        roff += &match (escaped.strip_prefix("  "), escaped.strip_suffix(':')) {
            (Some(indented), _) => format!(".nf\n\\&{indented}\n.fi\n"),
            (None, Some(heading)) => format!(".SH \"{}\"\n", heading.to_uppercase()),
            (None, None) if line.is_empty() => ".PP\n".into(),
            (None, None) => format!("\\&{escaped}\n"),
        };
    }
    roff.replace(".fi\n.nf\n", "").replace(".PP\n.SH", ".SH")
}
