//! Credentials and TLS come from files, and a wrong setting says what is wrong.

use std::fs;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use inkwal_tests::{Journal, Run, wait_until};
use nix::sys::signal::Signal;
use nkeys::KeyPair;
use serde_json::{Value, json};

use super::nats::Nats;
use super::{append_numbers, assert_same, await_rest, once, pair, program, service, stream_of};

pub(super) const LOGIN: [&str; 2] = ["--user=m1", "--password-file=password"];

/// A server on which [`LOGIN`] has only the permissions in the manual. Without a login, a client
/// may do anything.
pub(super) fn restricted_server(journal: &Journal) -> Nats {
    fs::write(journal.path("password"), "s3cret\n").unwrap();
    let page = include_str!("../../../../docs/guide/fleet.md");
    let block = page.split("```conf\n").nth(1).unwrap().split("```").next().unwrap();
    let permissions = block.replace("JOURNAL", &journal.status().journal_id.to_string());
    let users = format!("{{ user: m1, password: s3cret\n{permissions} }}, {{ user: admin }}");
    Nats::single(&format!("authorization {{ users: [{users}] }}\nno_auth_user: admin"))
}

fn journal_with_file(name: &str, text: &str) -> Journal {
    let journal = Journal::new().started();
    append_numbers(&journal, 0..1);
    fs::write(journal.path(name), text).unwrap();
    journal
}

#[test]
fn a_token_comes_from_a_file() {
    let journal = journal_with_file("token", "s3cret\r\n");
    let nats = Nats::single("authorization { token: s3cret }");
    once(&journal, &nats).exits(77).says("authorization");
    once(&journal, &nats).env("INKWAL_FORWARD_TOKEN_FILE", "token").succeeds();
}

#[test]
fn a_login_that_is_refused_on_a_reconnect_is_tried_again_until_the_timeout() {
    let journal = journal_with_file("token", "s3cret");
    let mut nats = Nats::single("authorization { token: s3cret }");
    let forwarder = service(&journal, &nats).arg("--token-file=token").background();
    wait_until("a login", || forwarder.stderr().contains("caught up"));
    let mut restart = |settings: &str| {
        nats.stop(0, Signal::SIGTERM);
        nats.settings = settings.into();
        nats.start(0);
    };
    restart("authorization { token: other }");
    wait_until("the reason", || forwarder.stderr().contains("authorization violation"));
    append_numbers(&journal, 1..2);
    restart("");
    await_rest(&journal, &nats);
    assert_same(&journal, &nats);

    drop(forwarder);
    let forwarder = service(&journal, &nats).arg("--timeout=2").background();
    wait_until("a login", || forwarder.stderr().contains("caught up"));
    nats.stop(0, Signal::SIGTERM);
    nats.settings = "authorization { token: other }".into();
    nats.start(0);
    forwarder.wait().exited(77).says("--token-file");
}

#[test]
fn a_subject_that_it_may_not_use_stops_it() {
    let journal = journal_with_file("password", "s3cret");
    for denied in [r#"publish: {deny: "inkwal.>"}"#, r#"subscribe: {deny: ">"}"#] {
        let user = format!("user: m1, password: s3cret, permissions {{ {denied} }}");
        let nats = Nats::single(&format!("authorization {{ users: [{{ {user} }}] }}"));
        service(&journal, &nats).args(LOGIN).exits(77).says("Allow that subject");
    }
}

#[test]
fn the_permissions_in_the_manual_are_enough() {
    let journal = journal_with_file("password", "s3cret\n");
    let (nats, login) = (restricted_server(&journal), LOGIN);
    for numbers in [1..2, 2..3] {
        append_numbers(&journal, numbers);
        assert_eq!(once(&journal, &nats).args(login).succeeds().stderr, "");
    }
    program(&journal, &nats, &["checkpoint"]).args(login).succeeds();
    nats.delete(&stream_of(&journal), 2);
    once(&journal, &nats).args(login).arg("--refill").succeeds().says("refilled");
    program(&journal, &nats, &["check"]).args(login).succeeds();
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, mut claims: Value, kind: &str) -> String {
    (claims["type"], claims["version"]) = (kind.into(), 2.into());
    let body = json!({ "iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims });
    let parts = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), body];
    let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
fn a_creds_file_logs_in_under_an_operator() {
    let (operator, user) = (KeyPair::new_operator(), KeyPair::new_user());
    let (system, account) = (KeyPair::new_account(), KeyPair::new_account());
    let unlimited = json!({ "subs": -1, "data": -1, "payload": -1 });
    let mut limits = unlimited.clone();
    (limits["conn"], limits["disk_storage"]) = (json!(-1), json!(-1));
    let creds = format!(
        "-----BEGIN NATS USER JWT-----\n{}\n------END NATS USER JWT------\n\n\
         -----BEGIN USER NKEY SEED-----\n{}\n------END USER NKEY SEED------\n",
        jwt(&account, &user, unlimited, "user"),
        user.seed().unwrap()
    );
    let accounts = json!({
        system.public_key(): jwt(&operator, &system, json!({}), "account"),
        account.public_key(): jwt(&operator, &account, json!({ "limits": limits }), "account"),
    });
    let nats = Nats::single(&format!(
        "operator: {:?}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload: {accounts:#}",
        jwt(&operator, &operator, json!({}), "operator"),
        system.public_key()
    ));
    let journal = journal_with_file("user.creds", &creds);
    once(&journal, &nats).exits(77);
    once(&journal, &nats).arg("--credentials=user.creds").succeeds();
}

#[test]
fn tls_checks_both_sides_and_is_never_dropped() {
    let (journal, mut nats) = (journal_with_file("empty", ""), Nats::stopped(1));
    let certify = |name: &str, more: &str| {
        let flags = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {more}"
        );
        journal.command("openssl").args(flags.split_whitespace()).succeeds();
    };
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE";
    certify("ca", "");
    certify("stranger", "");
    certify("client", leaf);
    certify("server", &format!("{leaf} -addext subjectAltName=IP:{}", nats.host));
    let [cert, key, ca] = ["server.pem", "server.key", "ca.pem"].map(|name| journal.path(name));
    nats.settings =
        format!("tls {{ cert_file: {cert:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true }}");
    nats.start(0);

    let own = ["--tls-cert=client.pem", "--tls-key=client.key"];
    once(&journal, &nats).args(own).arg("--tls-ca=ca.pem").succeeds();
    let brief = |nats: &Nats, ca: &str| {
        let mut command = once(&journal, nats);
        command.args(["--timeout=2", "--tls-ca", ca]);
        command
    };
    brief(&nats, "stranger.pem").args(own).exits(69).says("certificate");
    brief(&nats, "ca.pem").exits(69);
    brief(&nats, "empty").exits(78).says("empty holds no certificate");
    brief(&Nats::single(""), "ca.pem").exits(69).says("TLS");
    let distrusting = ["--timeout=2", "--tls-ca=stranger.pem"];
    service(&journal, &nats).args(own).args(distrusting).exits(69).says("--tls-ca");

    // The setting is new in server 2.10.
    if !Nats::is_2_9() {
        nats.stop(0, Signal::SIGTERM);
        nats.settings = nats.settings.replace("verify", "handshake_first: true, verify");
        nats.start(0);
        once(&journal, &nats).args(own).arg("--tls-ca=ca.pem").succeeds();
        brief(&nats, "stranger.pem").args(own).exits(69).says("certificate");
    }
}

#[test]
fn a_setting_that_cannot_work_stops_it_at_once() {
    let (journal, nats) = pair();
    once(&journal, &nats).arg("--replicas=3").exits(78).says("replicas");
    once(&journal, &nats).arg("--credentials=absent").exits(78).says("absent");
    once(&journal, &nats).arg("--subject-prefix=a.*").exits(2);
    let url = nats.urls().replace("//", "//me:s3cret@");
    let said = once(&journal, &nats).args(["--url", &url]).exits(78).stderr;
    assert!(!said.contains("s3cret"), "{said}");
    nats.api("STREAM.CREATE.all", &json!({ "name": "all", "subjects": ["inkwal.>"] }));
    once(&journal, &nats).exits(78).says("overlap");
    once(&journal, &nats).arg("--subject-prefix=eu.audit").succeeds();
}

#[test]
fn a_stream_that_would_get_events_twice_is_refused() {
    let (journal, nats) = (journal_with_file("empty", ""), Nats::single(""));
    let stream = stream_of(&journal);
    for (config, named) in [
        (json!({ "retention": "workqueue" }), "retention"),
        (json!({ "retention": "interest" }), "retention"),
        (json!({ "no_ack": true }), "no_ack"),
    ] {
        nats.create(&stream, config);
        once(&journal, &nats).exits(78).says(named);
        nats.api(&format!("STREAM.DELETE.{stream}"), &json!({}));
    }
    nats.create(&stream, json!({}));
    nats.update(&stream, &json!({ "sealed": true }));
    service(&journal, &nats).exits(78).says("sealed");
}

#[test]
fn a_full_stream_whose_messages_expire_is_waited_for_past_the_timeout() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    let limits = json!({ "max_msgs": 1, "discard": "new", "max_age": 3_600_000_000_000_u64 });
    nats.create(&stream, limits);
    append_numbers(&journal, 0..2);
    let mut forwarder = service(&journal, &nats).arg("--timeout=2").background();
    wait_until("the refusal", || forwarder.stderr().contains("maximum messages"));
    // Only time can show that it outlasts the timeout.
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert!(forwarder.is_running(), "{}", forwarder.stderr());
    nats.update(&stream, &json!({ "max_msgs": -1 }));
    await_rest(&journal, &nats);
    assert_same(&journal, &nats);
}

#[test]
fn a_stream_that_stays_full_ends_it_after_the_timeout() {
    let (journal, nats) = pair();
    nats.create(&stream_of(&journal), json!({ "max_msgs": 1, "discard": "new" }));
    append_numbers(&journal, 0..2);
    service(&journal, &nats).arg("--timeout=2").exits(69).says("raise the limit");
}
