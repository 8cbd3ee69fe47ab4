//! Writes a command's man pages and shell completions from its clap definition, so that they
//! cannot drift from `--help`. It serves inkwal's own commands and promises no stable interface.

use std::path::Path;
use std::process::ExitCode;
use std::{env, fs, io};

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

/// Left to itself, clap_mangen ends a subcommand's page with its bare name and no version.
fn write_pages(command: &Command, footer: &str, folder: &Path) -> io::Result<()> {
    Man::new(command.clone()).source(footer).generate_to(folder)?;
    command.get_subcommands().try_for_each(|command| write_pages(command, footer, folder))
}
