use super::*;

fn producer(number: usize) -> ProducerId {
    ProducerId { uid: 7, id: (number as u128).to_le_bytes() }
}

fn store(table: &mut Producers, number: usize, counter: u64, settled: u64, seq: u64) {
    let run =
        RequestRun { first_counter: counter, requests: 1, first_seq: Seq(seq), events_each: 1 };
    table.record(producer(number), settled, run, &CommitHash::default());
}

fn resend(table: &Producers, number: usize, counter: u64, after: u64) -> String {
    match table.look_up(&producer(number), counter, Some(Seq(after))) {
        Lookup::Stored(stored) => format!("at {}", stored.first),
        other => format!("{other:?}"),
    }
}

#[test]
fn the_same_table_gives_the_same_snapshot() {
    let snapshot = || {
        let mut table = Producers::default();
        (1..=20).for_each(|number| store(&mut table, number, 1, 1, number as u64));
        postcard::to_extend(&table, Vec::new()).unwrap()
    };
    assert_eq!(snapshot(), snapshot());
}

#[test]
fn each_request_is_matched_and_not_only_the_highest() {
    let mut table = Producers::default();
    store(&mut table, 0, 3, 3, 10);
    store(&mut table, 0, 4, 4, 11);
    store(&mut table, 0, 6, 4, 20);
    let answers = [3, 4, 5, 6, 7].map(|counter| resend(&table, 0, counter, 0));
    assert_eq!(answers, ["Forgotten", "at 11", "Overtaken", "at 20", "New"]);
    let other_user = ProducerId { uid: 8, ..producer(0) };
    assert!(matches!(table.look_up(&other_user, 6, Some(Seq(0))), Lookup::New));
}

#[test]
fn a_forgotten_producer_never_looks_new() {
    let mut table = Producers::default();
    let count = 3 * MAX_PRODUCERS;
    (1..=count).for_each(|number| store(&mut table, number, 1, 1, number as u64));
    assert!(table.known.len() <= MAX_PRODUCERS);
    for number in 1..=count {
        let answer = resend(&table, number, 1, number as u64 - 1);
        assert!(answer == "Forgotten" || answer == format!("at {number}"), "{number}: {answer}");
    }
    assert_eq!(resend(&table, 0, 1, count as u64), "New");

    // Coming back does not make its earlier requests known.
    store(&mut table, 1, 2, 1, count as u64 + 1);
    assert_eq!([1, 3].map(|counter| resend(&table, 1, counter, 0)), ["Forgotten", "New"]);
}

#[test]
fn one_users_producers_do_not_make_anothers_resends_unknown() {
    let mut table = Producers::default();
    let [stored, unsent] = [1, 2].map(|number| ProducerId { uid: 8, ..producer(number) });
    let run = RequestRun { first_counter: 1, requests: 1, first_seq: Seq(1), events_each: 1 };
    table.record(stored, 1, run, &CommitHash::default());
    (2..3 * MAX_PRODUCERS).for_each(|number| store(&mut table, number, 1, 1, number as u64));
    assert_eq!(resend(&table, 2, 1, 0), "Forgotten");
    assert!(matches!(table.look_up(&stored, 1, Some(Seq(0))), Lookup::Stored(_)));
    assert!(matches!(table.look_up(&unsent, 1, Some(Seq(0))), Lookup::New));
}

#[test]
fn a_producer_that_never_settles_stays_bounded_and_is_never_refused_falsely() {
    let mut table = Producers::default();
    (1..=10_000).for_each(|counter| store(&mut table, 0, counter, 1, counter));
    assert_eq!(table.run_count, MAX_RUNS_EACH);
    assert_eq!([1, 10_000].map(|counter| resend(&table, 0, counter, 0)), ["Forgotten", "at 10000"]);
}
