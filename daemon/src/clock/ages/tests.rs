use super::*;

const HOUR: u64 = 3600 * 1_000_000;
const TODAY: u64 = 500_000 * HOUR;
const DAY: u64 = 24 * HOUR;

fn reading(wall_us: u64, steady_us: u64) -> Reading {
    Reading { wall_us, steady_us }
}

#[test]
fn steps_in_either_direction_change_the_age_of_nothing_written_since_the_start() {
    let mut clock = Clock::new(reading(TODAY, 0), Seq(1));
    let stamps = [TODAY, TODAY + 9000 * DAY, TODAY - 9000 * DAY, TODAY + 3 * HOUR];
    for (hour, wall_us) in (0..).zip(stamps) {
        clock.observe(reading(wall_us, hour * HOUR), Seq(hour + 1));
    }
    clock.observe(reading(TODAY + 50 * DAY, 4 * HOUR), Seq(5));
    let age = |seq: u64| clock.age(Seq(seq), stamps[seq as usize - 1], DAY, Past::default());
    assert_eq!([1, 2, 3, 4].map(|seq| age(seq).proven_us / HOUR), [4, 3, 2, 1]);
    assert_eq!([1, 2].map(|seq| age(seq).is_disputed(DAY)), [true, false]);
}

#[test]
fn the_time_that_the_daemon_was_stopped_counts_after_an_hour_unless_it_is_absurd() {
    let past = Past { elapsed_us: 5 * HOUR, last_us: TODAY };
    for (stopped_hours, uptime_hours, age_hours) in [(30, 0, 5), (30, 1, 36), (900, 1, 6)] {
        let (start_us, uptime_us) = (TODAY + stopped_hours * HOUR, uptime_hours * HOUR);
        let mut clock = Clock::new(reading(start_us, 0), Seq(9));
        clock.observe(reading(start_us + uptime_us, uptime_us), Seq(9));
        assert_eq!(clock.age(Seq(1), TODAY - 5 * HOUR, DAY, past).proven_us / HOUR, age_hours);
    }
}

#[test]
fn a_stamp_in_the_future_is_as_old_as_the_log_after_it_shows() {
    let clock = Clock::new(reading(TODAY, 0), Seq(9));
    let past = Past { elapsed_us: 3 * DAY, last_us: TODAY };
    assert_eq!(clock.age(Seq(1), TODAY + 9000 * DAY, DAY, past).proven_us, 3 * DAY);
}
