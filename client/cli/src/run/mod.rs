//! `inkwal run`: a command as a job, with its output journaled.

mod child;
mod output;
mod recorder;
mod signals;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use inkwal::Event;
use inkwal_input::text_or_bytes;

use self::child::{Child, Ending};
use self::recorder::Recorder;
use crate::connect::Connect;
use crate::failure::{Failure, Result};
use crate::labels::Labels;
use crate::terminal;
use crate::units::parse_span;

const EXAMPLES: &str = "\
Examples:
  # Record a backup: its start, each line that it prints, and how it ends
  inkwal run -s nightly --name backup -- rsync -a /srv /mnt/backup

  # From cron: print only what could not be journaled
  inkwal run -q --job-timeout 2h -- ./send-invoices";

/// Run a command as a job, and journal its start, its output and its exit status
///
/// The command runs only once its start is durable. It keeps its standard input, and its output and
/// signals are passed on. The exit status is the command's, or 127 if it was not found and 126 if
/// it could not be run.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    labels: Labels,

    /// The job's name [default: the command line]
    #[arg(long)]
    name: Option<String>,

    /// Count the job as failed if it has not ended after this long; the command is not stopped
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = parse_span)]
    job_timeout: Duration,

    /// Pass on only the output that could not be journaled
    #[arg(short, long)]
    quiet: bool,

    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Args {
    pub(crate) fn run(mut self, connect: &Connect) -> Result {
        let program = Path::new(&self.command[0]);
        let base_name = program.file_name().unwrap_or_default().to_string_lossy();
        self.labels.tag.get_or_insert(base_name.into());
        let template = self.labels.template();

        let not_run = |failure: Failure| failure.note("the command was not run");
        let client = connect.client().map_err(not_run)?;
        let limits = client.limits().map_err(|problem| not_run(problem.into()))?;
        let jobs = client.jobs(&self.labels.stream);
        let command_line = command_line(&self.command);
        let name = self.name.unwrap_or_else(|| String::from_utf8_lossy(&command_line).into());
        let begin = jobs.begin_event(&name, self.job_timeout);
        let begin = template.complete(begin.with("JOB_COMMAND", text_or_bytes(&command_line)));
        let id = client.append(&begin).map_err(|error| not_run(error.into()))?.seq();

        let record_end = |end: Event| {
            if let Err(error) = client.append(&template.complete(end)) {
                terminal::warn(format_args!("the end of job {id}: {error}"));
            }
        };
        let failed = |reason: &str| jobs.fail_event(id, reason).field("PRIORITY", 3);
        let child = Child::spawn(&self.command).map_err(|error| {
            let reason = format!("cannot run {}: {error}", program.display());
            let code = if error.kind() == ErrorKind::NotFound { 127 } else { 126 };
            record_end(failed(&reason).field("EXIT_STATUS", code));
            Failure::with_code(code, Some(reason))
        })?;
        let mut recorder = Recorder::new(&client, limits, &template, id);
        let ending = output::relay(child, &mut recorder, self.quiet)?;
        let end = match ending {
            Ending::Exited(0) => jobs.finish_event(id),
            _ => failed(&ending.to_string()),
        };
        record_end(recorder.close(ending.add_to(end)));
        Err(Failure::with_code(ending.imitate(), None))
    }
}

/// The words as a shell would take them.
fn command_line(words: &[OsString]) -> Vec<u8> {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./:=@_".contains(byte);
    let quote = |word: &OsString| match word.as_bytes() {
        word if !word.is_empty() && word.iter().all(is_plain) => word.to_vec(),
        word => {
            let parts: Vec<_> = word.split(|byte| *byte == b'\'').collect();
            [b"'", &parts.join(&br"'\''"[..])[..], b"'"].concat()
        }
    };
    words.iter().map(quote).collect::<Vec<_>>().join(&b' ')
}
