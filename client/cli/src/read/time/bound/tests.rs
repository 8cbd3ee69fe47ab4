use super::*;

/// Read on Friday 2012-11-23 at 18:15:22 in central Europe.
fn read(text: &str, bound: Bound) -> Result<Reading, &'static str> {
    let local = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    parse(text, bound, "2012-11-23T17:15:22Z".parse().unwrap(), &local)
}

#[track_caller]
fn assert_means(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let reading = read(text, Bound::Since).unwrap_or_else(|why| panic!("{text}: {why}"));
        assert_eq!((reading.time.to_string().as_str(), reading.doubt), (*expected, None), "{text}");
    }
}

#[test]
fn the_forms_of_systemd_and_rfc_3339_name_the_right_instant() {
    assert_means(&[
        ("Fri 2012-11-23 11:12:13", "2012-11-23T10:12:13Z"),
        ("friday 2012-11-23 11:12:13 UTC", "2012-11-23T11:12:13Z"),
        ("2012-07-01 12:00", "2012-07-01T10:00:00Z"),
        ("2012-10-28 02:30:00 CEST", "2012-10-28T00:30:00Z"),
        ("2012-10-28 02:30:00 CET", "2012-10-28T01:30:00Z"),
        ("2012-11-23", "2012-11-22T23:00:00Z"),
        ("12-11-23 UTC", "2012-11-23T00:00:00Z"),
        ("11:12", "2012-11-23T10:12:00Z"),
        ("11:12:13.25", "2012-11-23T10:12:13.25Z"),
        ("Nov 05 09:00:01", "2012-11-05T08:00:01Z"),
        ("2012-11-23T11:12:13Z", "2012-11-23T11:12:13Z"),
        ("2012-11-23t11:12:13.000001-05:30", "2012-11-23T16:42:13.000001Z"),
        ("2012-11-23T11:12:13+0200", "2012-11-23T09:12:13Z"),
        ("2012-11-23 11:12 +02", "2012-11-23T09:12:00Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
        ("now", "2012-11-23T17:15:22Z"),
        ("today", "2012-11-22T23:00:00Z"),
        ("yesterday UTC", "2012-11-22T00:00:00Z"),
        ("tomorrow", "2012-11-23T23:00:00Z"),
        ("+3h30min", "2012-11-23T20:45:22Z"),
        ("-5s", "2012-11-23T17:15:17Z"),
        ("11min ago", "2012-11-23T17:04:22Z"),
        ("2 days left", "2012-11-25T17:15:22Z"),
        ("@1395716396.5", "2014-03-25T02:59:56.5Z"),
        ("yesterday 09:00", "2012-11-22T08:00:00Z"),
    ]);
}

#[test]
fn what_date_prints_names_the_right_instant() {
    assert_means(&[
        ("Fri Nov  2 11:12:13 CET 2012", "2012-11-02T10:12:13Z"),
        ("Sun Jul  1 11:12:13 CEST 2012", "2012-07-01T09:12:13Z"),
        ("Fri Nov 23 11:12:13 +0545 2012", "2012-11-23T05:27:13Z"),
        ("Fri Nov 23 11:12:13 PM UTC 2012", "2012-11-23T23:12:13Z"),
        ("Fri 23 Nov 2012 12:12:13 AM UTC", "2012-11-23T00:12:13Z"),
        ("Fri 23 Nov 2012 12:12:13 pm UTC", "2012-11-23T12:12:13Z"),
        ("Fri 23 Nov 11:12:13 GMT 2012", "2012-11-23T11:12:13Z"),
        ("Fri, 23 Nov 2012 11:12:13 -0330", "2012-11-23T14:42:13Z"),
        ("2012-11-23T11:12:13,123456789+01:00", "2012-11-23T10:12:13.123456789Z"),
        ("2012-11-23T11+01:00", "2012-11-23T10:00:00Z"),
        ("2012-11-23 11:12:13.5+01:00:30", "2012-11-23T10:11:43.5Z"),
        ("1353665533", "2012-11-23T10:12:13Z"),
        ("1353665533.000250", "2012-11-23T10:12:13.00025Z"),
        ("1353665533000250", "2012-11-23T10:12:13.00025Z"),
    ]);
}

#[test]
fn a_time_without_a_year_is_the_latest_that_has_passed() {
    assert_means(&[
        ("Nov 23 18:15:22", "2012-11-23T17:15:22Z"),
        ("Nov 23 18:15:23", "2011-11-23T17:15:23Z"),
        ("Dec 31 23:00:00.000250", "2011-12-31T22:00:00.00025Z"),
        ("Feb 29", "2012-02-28T23:00:00Z"),
    ]);
    let later = "2015-01-01T00:00:00Z".parse().unwrap();
    let leap_day = parse("Feb 29 12:00", Bound::Since, later, &TimeZone::UTC).unwrap();
    assert_eq!(leap_day.time.to_string(), "2012-02-29T12:00:00Z");
    assert!(read("Nov 23 23:59", Bound::Until).unwrap().doubt.unwrap().contains("2011"));
}

#[test]
fn a_range_covers_both_passes_of_a_repeated_hour_and_nothing_of_a_skipped_one() {
    let range = |text| [Bound::Since, Bound::Until].map(|bound| read(text, bound).unwrap());
    let [since, until] = range("2012-10-28 02:30");
    assert_eq!(since.time.to_string(), "2012-10-28T00:30:00Z");
    assert_eq!(until.time.to_string(), "2012-10-28T01:30:00Z");
    assert!(since.doubt.is_some() && until.doubt.is_some());

    let [since, until] = range("2012-03-25 02:30");
    assert_eq!(since.time.to_string(), "2012-03-25T01:00:00Z");
    assert_eq!(until.time.to_string(), "2012-03-25T00:59:59.999999Z");
}

#[test]
fn what_is_not_a_time_is_refused_and_not_guessed_at() {
    let wrong = "|5|Sat 2012-11-23|2012-02-30|25:00|11:12 Mars/Olympus|11:12+99:00|2012-11|\
                 11:12:13.x|soon|1h|@|-99999y|12:00+é|Fri|20121123|2012|Nov|Nov 2012|Feb 30|UTC|\
                 13:00 PM|today PM|11:12 11:13|today 2012-11-23|Nov 5 6|11/12/2012|11:12 UTC CET|\
                 Fr 23. Nov 11:12:13 CET 2012|Fri Nov 23 11:12:13 PST 2012";
    for text in wrong.split('|') {
        assert!(read(text, Bound::Since).is_err(), "{text}");
    }
}
