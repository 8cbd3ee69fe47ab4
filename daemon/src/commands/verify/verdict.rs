//! Says what was proved on standard output, and what is wrong on standard error.

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use inkwal_proto::units::show_count;
use inkwal_proto::{Gap, Seq, SeqSet};
use inkwal_wal::Damage;
use inkwal_wal::raw::{Cause, Head, Mismatch, Report};

use crate::os::{Exit, Failure, logging};

/// The record of an erasure lists all of its events, and the verdict only so many ranges.
const LISTED_RANGES: usize = 20;

/// Where the key came from that the head mark was checked with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    GivenKey,
    Identity,
    OwnWord,
}

#[derive(Debug)]
pub(super) struct Findings<'a> {
    pub(super) report: &'a Report,
    pub(super) trust: Trust,
    pub(super) checkpoints: &'a [PathBuf],
}

impl Findings<'_> {
    /// Prints the verdict of `inkwald verify`.
    pub(super) fn announce(&self) -> Result<(), Failure> {
        let report = self.report;
        if let Some(head) = report.head.filter(|_| report.faults.is_empty()) {
            self.say_what_holds(&head);
        }
        for (path, outcome) in self.checkpoints.iter().zip(&report.checkpoints) {
            if let Ok(seqs) = outcome {
                say("checkpoint", format!("{} matches, for {}", path.display(), events(seqs)));
            }
        }
        let head = self.check().inspect_err(|_| self.list_bad_blocks())?;
        if !report.bad_blocks.is_empty() {
            self.list_bad_blocks();
            let message = "verification failed: the disk has bad blocks. No event is lost, and a \
                           daemon heals them at its next start or scrub.";
            return Err(Failure::new(Exit::BadData, message));
        }
        say("not ruled out", self.doubt());

        let unsigned = self.unsigned_ends(&head);
        if unsigned.is_empty() {
            if report.was_signed_meanwhile {
                say("live", "a daemon has the journal open, and signs new commits within a second");
            }
            return Ok(());
        }
        unsigned.iter().for_each(logging::warn);
        let message = "a crash leaves a journal like this, and so can a forger. The daemon's next \
                       start tells its own commits from others, and signs them.";
        Err(Failure::new(Exit::Other, format!("the journal's end is unsigned: {message}")))
    }

    /// Returns the head if the log is whole and matches every checkpoint. Otherwise it lists what
    /// is wrong on standard error, and fails.
    pub(super) fn check(&self) -> Result<Head, Failure> {
        let report = self.report;
        report.faults.iter().for_each(|fault| logging::error(describe(fault)));
        let mut mismatches = 0;
        for (path, outcome) in self.checkpoints.iter().zip(&report.checkpoints) {
            if let Err(why) = outcome {
                logging::error(format_args!("checkpoint {}: {why}", path.display()));
                mismatches += 1;
            }
        }
        let why = match report.head.filter(|_| report.faults.is_empty()) {
            Some(head) if mismatches == 0 => return Ok(head),
            Some(_)
                if report
                    .checkpoints
                    .iter()
                    .all(|it| matches!(it, Ok(_) | Err(Mismatch::Unsigned(_)))) =>
            {
                "give --checkpoint an output of 'inkwal checkpoint' for this journal".to_owned()
            }
            Some(_) => {
                format!("the journal does not match {}", show_count(mismatches, "checkpoint"))
            }
            None => format!(
                "{}. Restore the journal, or run 'inkwald repair' to see what can be kept.",
                show_count(report.faults.len() as u64, "fault")
            ),
        };
        Err(Failure::new(Exit::BadData, format!("verification failed: {why}")))
    }

    fn list_bad_blocks(&self) {
        for (segment, count) in &self.report.bad_blocks {
            let (name, blocks) = (segment.file_name(), show_count(*count as u64, "bad block"));
            logging::error(format_args!("segment {name} has {blocks}, which parity makes up for"));
        }
    }

    fn say_what_holds(&self, head: &Head) {
        let (report, seqs) = (self.report, self.report.seqs());
        let sizes = [
            show_count(report.events, "event"),
            show_count(report.commits, "commit"),
            show_count(report.segments.len() as u64, "segment"),
        ];
        say("journal", head.journal.to_string());
        say("intact", format!("{} ({})", events(&seqs), sizes.join(", ")));
        let signer = match self.trust {
            Trust::GivenKey => "the given key".to_owned(),
            Trust::Identity => format!("the identity's key, {}", head.verifier_key()),
            Trust::OwnWord => format!("the key that the log itself names, {}", head.verifier_key()),
        };
        say("signed", format!("{}, by {signer}", events(&(seqs.start..head.mark.next_seq))));
        for account in &report.accounts {
            let (label, fact) = fact_of(account.cause);
            let unsigned = if account.seq < head.mark.next_seq { "" } else { ", not signed" };
            say(label, format!("{fact} (recorded as event {}{unsigned})", account.seq));
        }
        if report.unapplied_erasures > 0 {
            logging::warn(format_args!(
                "the files still hold the content of {}. A daemon that serves the journal removes it.",
                show_count(report.unapplied_erasures, "erased event")
            ));
        }
        for erasure in &report.erasures {
            let (events, record) = (&erasure.events, erasure.record);
            let count = show_count(events.count(), "event");
            let first: SeqSet = events.ranges().take(LISTED_RANGES).collect();
            let more = if events.ranges().len() > LISTED_RANGES { ",..." } else { "" };
            say("erased", format!("{count}: {first}{more} (recorded as event {record})"));
        }
    }

    fn doubt(&self) -> String {
        let ends = self.report.checkpoints.iter().flatten().filter(|seqs| !seqs.is_empty());
        match ends.map(|seqs| seqs.end.0 - 1).max() {
            Some(last) => format!(
                "that what came after event {last} was rolled back, or rewritten by someone with \
                 the identity file"
            ),
            None if self.trust == Trust::GivenKey => {
                "that the journal was rolled back to an older copy, or rewritten by someone with \
                 the identity file. Add a --checkpoint that was kept elsewhere."
                    .to_owned()
            }
            None => "that the whole journal was replaced, rewritten or rolled back by someone who \
                     can write its files. Add --key, and a --checkpoint that was kept elsewhere."
                .to_owned(),
        }
    }

    /// Describes what lies past the signature. A crash can leave any of this, and so can a forger.
    pub(super) fn unsigned_ends(&self, head: &Head) -> Vec<String> {
        let report = self.report;
        let unsigned = format!(
            "{} past the head mark, with {}, may be anyone's",
            show_count(report.unsigned_commits, "unsigned commit"),
            events(&(head.mark.next_seq..report.seqs().end))
        );
        let skipped = format!(
            "the numbers {} to {} are skipped, and nothing signed says so",
            head.mark.next_seq,
            report.seqs().end.0 - 1
        );
        let torn = "the log ends in a torn commit, which the next start will cut";
        let slot =
            "one slot of the head is unreadable: if it held a later mark, events may be gone";
        let ends = [
            (report.unsigned_commits > 0, unsigned),
            (report.unsigned_commits == 0 && report.seqs().end > head.mark.next_seq, skipped),
            (report.torn, torn.to_owned()),
            (report.spoiled_slot, slot.to_owned()),
        ];
        ends.into_iter().filter_map(|(found, text)| found.then_some(text)).collect()
    }
}

/// Worded from the fields that were checked against the log. The record's own message is whatever
/// its signer liked, and could call a loss harmless.
fn fact_of(cause: Cause) -> (&'static str, String) {
    match cause {
        Cause::Cut(Gap { first, last, .. }) => {
            ("cut", format!("a torn commit was cut, and the numbers {first} to {last} skipped"))
        }
        Cause::Erasure => ("erased", "events were erased".to_owned()),
        Cause::Retention { first_kept, .. } => {
            ("retention", format!("all before event {first_kept} is gone"))
        }
        Cause::Repair { previous, first_kept, hash, lost } => {
            let join = match previous {
                None if first_kept > Seq(1) => format!("all before event {first_kept} is gone"),
                Some(previous) if previous != hash => {
                    format!("commits are missing before event {first_kept}")
                }
                _ => format!("the log goes on at event {first_kept}"),
            };
            let loss =
                |gap: Gap| format!("; any events from {} to {} are lost", gap.first, gap.last);
            ("repair", join + &lost.map(loss).unwrap_or_default())
        }
    }
}

pub(super) fn say(label: &str, text: impl AsRef<str>) {
    // The exit code carries the verdict, even if nobody reads this.
    let line = format!("{label}: {}\n", logging::one_line(text.as_ref()));
    if let Err(error) = inkwal_manual::Blocking(io::stdout()).write_all(line.as_bytes())
        && error.kind() != io::ErrorKind::BrokenPipe
    {
        logging::warn(format_args!("cannot write the output ({error}): {}", line.trim_end()));
    }
}

fn describe(fault: &Damage) -> String {
    let at_stake = match (fault.first, fault.last) {
        (Some(first), Some(last)) => format!(": events {first} to {last} are at stake"),
        (Some(first), None) => format!(": events from {first} on are at stake"),
        (None, _) => String::new(),
    };
    format!("{}, offset {}: {}{at_stake}", fault.path.display(), fault.offset, fault.what)
}

fn events(seqs: &Range<Seq>) -> String {
    match seqs.is_empty() {
        true => "no events".to_owned(),
        false => format!("events {} to {}", seqs.start, seqs.end.0 - 1),
    }
}
