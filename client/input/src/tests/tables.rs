//! CSV and TSV as spreadsheets save them.

use super::*;

fn row(who: &str, sum: &str) -> Event {
    Event::new().field("who", who).field("sum", sum)
}

#[test]
fn every_way_to_save_a_table_gives_the_same_text() {
    let expected = [row("Ann \"A\", Ltd;\nLeeds", "007"), row("", "1,50")];
    let table = "who|sum\n\"Ann \"\"A\"\", Ltd;\nLeeds\"|007\n|\"1,50\"\n";
    let forms = [
        table.into(),
        format!("\u{feff}{table}").replace('\n', "\r\n"),
        table.trim_end().into(),
        table.replace("who|sum", " \"who\"| sum "),
        table.replace("007\n", "007\n\n|\n\"\"|\"\"\n"),
        table.replace("sum\n", "sum||\n\n").replace("007", "007||"),
        table.replace('|', "| "),
        table.replace("007\n", "007\nwho|sum\n"),
        format!("sep=|\n{table}"),
        format!("\n|\n{table}"),
        format!("Payments\n{table}"),
        format!("\"Payments, March\"|\nBy Ann|\n|\n{table}"),
    ];
    for delimiter in [",", ";", "\t", "|"] {
        for form in forms.iter().map(|form| form.replace('|', delimiter)) {
            assert_eq!(read(Csv, &form), expected, "{form}");
        }
    }
    assert_eq!(read(Tsv, table.replace('|', "\t")), expected);
}

#[test]
fn what_is_passed_over_or_missing_is_warned_of() {
    let outcome = read_as(Csv, None, "Made, today\n\nwho,sum,note\na,1,\nb,2\nwho,sum,note\n");
    assert_eq!(outcome.events, [row("a", "1").field("note", ""), row("b", "2")]);
    assert_eq!(
        outcome.warnings,
        [Warning::AboveHeader, Warning::ShortRow, Warning::RepeatedHeader]
    );
    assert_eq!(outcome.lines, [4, 5]);
}

#[test]
fn odd_columns_and_cells_lose_nothing() {
    assert_eq!(read(Csv, "who;sum\na;1,5\n"), [row("a", "1,5")]);
    assert_eq!(read(Csv, "who,sum\n5\" nail, 1\n"), [row("5\" nail", " 1")]);
    assert_eq!(read(Tsv, "who\tsum\n\"a\" or b\t1\n"), [row("\"a\" or b", "1")]);
    assert_eq!(read(Csv, "who\na\nb"), ["a", "b"].map(|who| Event::new().field("who", who)));
    let unnamed =
        Event::new().field("column_1", 0).field("a", 1).field("a", 2).field("ORIG_UID", 3);
    assert_eq!(read(Csv, ",a,a,_UID\n0,1,2,3\n"), [unnamed]);
    assert_eq!(read(Csv, "who,sum\n"), []);
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let flagged = |delimiter, header_line, input: &str| {
        read_with(&Options { delimiter, header_line, ..options(Csv, None) }, input).events
    };
    for (input, header_line) in
        [("Made, by, Ann\nwho,sum\na,1\n", 2), ("Year,2024\nwho,sum\na,1\n", 2)]
    {
        refused(Csv, input, 0, 1, "--header-line");
        assert_eq!(flagged(None, Some(header_line), input), [row("a", "1")]);
    }
    refused(Csv, "ann,12.50\nbob,3\n", 0, 1, "\"12.50\" looks like data");
    refused(Csv, "Payments\n\nwho\nann\n", 0, 1, "--header-line");
    refused(Csv, "a,b;c\nd,e;f\n", 0, 1, "--delimiter");
    assert_eq!(flagged(Some(b':'), None, "who:sum\na,b:1\n"), [row("a,b", "1")]);

    let statement = b"Account,Main\nOwner,Ann\n\nwho,sum,day\na,1,Monday\n";
    let outcome = read_in_pieces(&options(Csv, None), statement, usize::MAX);
    assert!(outcome.events.is_empty() && outcome.bad.unwrap().fault.contains("line 4 has more"));
}

#[test]
fn a_bad_row_is_refused_at_its_first_line() {
    let good = format!("who,sum\n{}", "a,1\n".repeat(30));
    refused(Csv, format!("{good}b,1,50\n"), 30, 32, "must be in quotes");
    refused(Csv, format!("{good}\"b\nc\"d,1\n"), 30, 32, "written twice");
    refused(Csv, format!("{good}\"b,1\nc,2\n"), 30, 32, "not closed");
    refused(Csv, format!("{good}\"{}", "b,1\n".repeat(300)), 30, 32, "may not be closed");
}
