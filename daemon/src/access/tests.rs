use super::*;

fn grant(uid: u32, groups: &[u32]) -> Grant {
    let rules = r#"
        append = ["@70001"]
        read = ["@70002", 70010]
        streams.payments = { append = ["70011"], read = [] }
        streams.public = { read = ["*"] }
    "#;
    toml::from_str::<Access>(rules).unwrap().grant(uid, groups)
}

#[test]
fn a_streams_rules_replace_the_general_ones() {
    let producer = grant(70020, &[5, 70001]);
    assert!(producer.may_append(b"default") && producer.may_append(b"public"));
    assert!(!producer.may_append(b"payments") && !producer.is_admin());
    assert!(grant(70011, &[]).may_append(b"payments") && !grant(70011, &[]).may_append(b"x"));

    let reader = grant(70010, &[]);
    assert!(reader.reads_whole(b"default") && !reader.reads_whole(b"payments"));
    assert!(!reader.reads_everything() && grant(0, &[]).reads_everything());
}

#[test]
fn a_name_grants_nothing_until_it_is_found() {
    let mut access: Access = toml::from_str("read = ['no such user', '@root']").unwrap();
    assert!(access.grant(70030, &[0]).is_stranger());
    assert_eq!(access.resolve(), ["no such user"]);
    assert!(access.grant(70030, &[0]).reads_everything());
}

#[test]
fn a_user_who_may_append_to_one_stream_cannot_get_around_its_quota() {
    let has_quota = |stream: &[u8]| stream == b"payments";
    assert!(!grant(70011, &[]).may_append_beyond(has_quota));
    assert!(grant(70020, &[70001]).may_append_beyond(has_quota));
}

#[test]
fn anyone_else_reads_only_their_own_events() {
    let other = grant(70030, &[]);
    assert!(other.may_read(b"payments", Some(70030)) && other.may_read(b"public", Some(1)));
    assert!(!other.may_read(b"default", Some(1)) && !other.may_read(b"default", None));
}

#[test]
fn a_name_from_the_defaults_is_missed_only_if_the_settings_give_it() {
    let mut access: Access = toml::from_str("append = ['@inkwal']").unwrap();
    let is_missing = look_up_group("inkwal").is_none();
    assert_eq!(access.resolve(), Vec::from_iter(is_missing.then_some("@inkwal")));
}

#[test]
fn only_those_in_the_relay_list_may_relay() {
    let access: Access = toml::from_str("append = ['*']\nrelay = [70040]").unwrap();
    assert_eq!(
        [0, 70040, 70041].map(|uid| access.grant(uid, &[]).may_relay()),
        [true, true, false]
    );
}
