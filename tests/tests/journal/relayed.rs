//! A relay's word on who sent an event: what is stored, who is charged, and what is refused.

use inkwal::{Event, Query, Reason};
use inkwal_proto::wire::{Append, Attachments, Produce, Relayed};
use inkwal_tests::{Answer, Connection, Journal, batch, request};
use nix::unistd::geteuid;

fn user(uid: u32) -> Relayed {
    let mut claim = Relayed::over("syslog");
    (claim.uid, claim.gid, claim.groups) = (Some(uid), Some(uid), vec![uid + 1]);
    claim
}

fn token(label: &str) -> Relayed {
    let mut claim = Relayed::over("http");
    claim.token = Some(label.into());
    claim
}

fn submit(relay: &mut Connection, claim: Relayed, append: Append<'_>) {
    let mut attachments = Attachments::default();
    attachments.relayed = Some(claim);
    relay.send(&Produce::AppendWith { attachments: &attachments.encode().unwrap(), append });
}

fn relay(journal: &Journal, claim: Relayed, stream: &str, key: Option<&str>) -> Answer {
    let (mut relay, events) = (journal.producer(), batch(&[Event::message("x").in_stream(stream)]));
    submit(&mut relay, claim, Append { key, ..request(1, &events) });
    relay.answer()
}

#[test]
fn each_event_of_one_connection_carries_its_own_claim_and_no_uid() {
    let journal = Journal::new().started();
    let (mut relay, events) = (journal.producer(), batch(&[Event::new()]));
    for (counter, claim) in (1..).zip([user(61_001), user(61_001), token("web"), user(61_002)]) {
        submit(&mut relay, claim, request(counter, &events));
    }
    relay.submit(request(5, &events));
    (1..=5).for_each(|seq| assert_eq!(relay.answer().durable().seq().0, seq));

    let entries = journal.read(Query::new());
    let values = |name| {
        let each =
            entries.iter().map(|entry| entry.get(name).map_or("-".into(), |it| it.to_text()));
        Vec::from_iter(each).join(" ")
    };
    let own = geteuid();
    assert_eq!(values("_RELAYED_UID"), "61001 61001 - 61002 -");
    assert_eq!(values("_RELAYED_TOKEN"), "- - web - -");
    assert_eq!(values("_TRANSPORT"), "syslog syslog http syslog -");
    assert_eq!(values("_RELAY_UID"), format!("{own} {own} {own} {own} -"));
    assert_eq!(values("_UID"), format!("- - - - {own}"));
}

#[test]
fn a_streams_own_rule_must_allow_the_relayed_sender() {
    let journal = Journal::new();
    journal.configure("access.streams.pay.append = [61001, '@61003', 'token:till']");
    let journal = journal.started();
    for claim in [user(61_001), user(61_002), user(0), token("till")] {
        relay(&journal, claim, "pay", None).durable();
    }
    for claim in [user(61_009), token("web")] {
        relay(&journal, claim.clone(), "pay", None).refused(Reason::SenderDenied);
        relay(&journal, claim, "other", None).durable();
    }
    let mut both = user(61_001);
    both.token = Some("till".into());
    for claim in [both, Relayed::over("http"), token(&"t".repeat(256))] {
        relay(&journal, claim, "other", None).refused(Reason::Invalid);
    }
}

#[test]
fn each_relayed_sender_has_its_own_keys_and_quota_across_a_restart() {
    let journal = Journal::new();
    journal.configure(
        "quotas.users.'*'.bytes_per_day = 50\nquotas.users.'token:big'.bytes_per_day = 999",
    );
    let mut journal = journal.started();
    let claims = [user(geteuid().as_raw()), user(61_001), token("web"), token("big")];
    let keyed = |journal: &Journal| {
        claims.clone().map(|claim| relay(journal, claim, "default", Some("k")).durable().seq().0)
    };
    assert_eq!(keyed(&journal), [1, 2, 3, 4]);
    journal.kill();
    journal.start();
    assert_eq!(keyed(&journal), [1, 2, 3, 4]);
    relay(&journal, token("web"), "default", None).refused(Reason::Quota);
    relay(&journal, token("big"), "default", None).durable();
    let usage = journal.status().usage;
    let refused = Vec::from_iter(usage.iter().filter(|row| row.refused > 0).map(|row| &row.user));
    assert_eq!(refused, ["token:web"]);
}

#[test]
fn a_relayed_sender_past_its_rate_is_refused_so_that_no_other_waits() {
    let journal = Journal::new().with("quotas.users.61001.bytes_per_second", 5).started();
    relay(&journal, user(61_001), "default", None).durable();
    relay(&journal, user(61_001), "default", None).refused(Reason::Quota);
    relay(&journal, user(61_002), "default", None).durable();
}
