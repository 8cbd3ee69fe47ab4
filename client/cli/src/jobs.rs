//! `inkwal jobs`.

use std::fmt::Write as _;

use inkwal::{Entry, Job, JobState};
use jiff::Timestamp;

use crate::connect::Connect;
use crate::failure::Result;
use crate::replay::{Replay, print_json};
use crate::terminal::{self, safe};
use crate::zone;

const EXAMPLES: &str = "\
Examples:
  # Run a command as a job, and list the jobs
  inkwal run --name backup -- tar czf /srv/etc.tgz /etc
  inkwal jobs

  # List the jobs that never recorded their end, for a program
  inkwal jobs --open -o json";

/// List jobs, oldest first
///
/// A job that never recorded its end shows as failed by timeout once its time has passed or the
/// machine has rebooted.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    /// Only the jobs of this stream
    #[arg(short, long)]
    stream: Option<String>,

    /// Only the jobs that have recorded no end: those still running, and those that timed out
    #[arg(long)]
    open: bool,

    /// How to print them
    #[arg(short, long, value_enum, default_value = "short", value_name = "FORMAT")]
    output: Output,

    #[command(flatten)]
    replay: Replay,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Output {
    /// A table
    Short,
    /// One object a line
    Json,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let (client, stream) = (connect.client()?, self.stream.unwrap_or_default());
        let plan = self.replay.plan(&client, &stream)?;
        let mut jobs = client.jobs(&stream);
        if let Some(uid) = plan.writer {
            jobs = jobs.written_by(uid);
        }
        if plan.partial {
            jobs = jobs.partial();
        }
        let mut jobs = plan.judge(jobs.list())?;
        if client.history(&stream)?.erased {
            terminal::warn(
                "events have been erased from this journal. A job whose beginning was erased is \
                 not listed, and one whose end was erased looks unfinished.",
            );
        }
        jobs.retain(|job| !self.open || job.ended().is_none());
        match self.output {
            Output::Short => terminal::print(table(&jobs)),
            Output::Json => print_json(jobs.iter().map(json)),
        }
    }
}

/// A job's state, and why it failed if it did.
fn standing(job: &Job) -> (&'static str, Option<&str>) {
    match job.state() {
        JobState::Running => ("running", None),
        JobState::Finished => ("finished", None),
        JobState::TimedOut => ("failed", Some("timeout")),
        _ => ("failed", job.reason()),
    }
}

fn json(job: &Job) -> String {
    let (state, reason) = standing(job);
    let object = serde_json::json!({
        "id": job.id().0,
        "name": job.name(),
        "stream": job.began().event().stream(),
        "uid": job.began().get("_UID").and_then(|uid| uid.to_text().parse::<u32>().ok()),
        "state": state,
        "reason": reason,
        "began_us": job.began().time_us(),
        "ended_us": job.ended().map(Entry::time_us),
        "timeout_us": u64::try_from(job.timeout().as_micros()).ok(),
    });
    object.to_string()
}

fn table(jobs: &[Job]) -> String {
    let zone = zone::local();
    let row = |job: &Job| {
        let began = job.began();
        let time = Timestamp::try_from(began.time()).unwrap_or_default();
        let took = job.ended().and_then(|end| end.time().duration_since(began.time()).ok());
        [
            job.id().to_string(),
            zone.to_datetime(time).strftime("%F %T").to_string(),
            took.map_or("-".into(), |took| format!("{:.1}s", took.as_secs_f64())),
            began.get("_UID").map_or("-".into(), |uid| safe(uid.as_bytes())),
            safe(began.event().stream()),
            match standing(job) {
                (state, Some(reason)) => format!("{state} ({})", safe(reason)),
                (state, None) => state.into(),
            },
            safe(job.name()),
        ]
    };
    let heading = ["JOB", "BEGAN", "TOOK", "UID", "STREAM", "STATE", "NAME"].map(String::from);
    let rows: Vec<_> = [heading].into_iter().chain(jobs.iter().map(row)).collect();
    // One long reason must not push every other name off the screen.
    let width = |at: usize| rows.iter().map(|row| row[at].chars().count().min(32)).max();
    let widths: [usize; 6] = std::array::from_fn(|at| width(at).unwrap_or_default());
    let mut table = String::new();
    for [cells @ .., name] in &rows {
        cells.iter().zip(widths).for_each(|(cell, width)| _ = write!(table, "{cell:width$}  "));
        table.extend([name, "\n"]);
    }
    table
}
