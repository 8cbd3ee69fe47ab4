//! The order of values: numbers as numbers, times as times, and other text by its bytes.

use std::cmp::Ordering;

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimeParser;

/// What a value is compared with. Its form decides how, so a number never meets `"n/a"`.
#[derive(Debug, Clone)]
pub(super) enum Bound {
    Number(Vec<u8>),
    Time(Timestamp),
    Text(Vec<u8>),
}

impl Bound {
    pub(super) fn new(text: &[u8]) -> Self {
        match Decimal::parse(text) {
            Some(_) => Bound::Number(text.into()),
            None => rfc_3339(text).map_or_else(|| Bound::Text(text.into()), Bound::Time),
        }
    }

    /// How the value compares with this bound, or `None` if it is not of the same kind.
    #[inline]
    pub(super) fn compare(&self, value: &[u8]) -> Option<Ordering> {
        match self {
            Bound::Number(bound) => Some(Decimal::parse(value)?.compare(&Decimal::parse(bound)?)),
            Bound::Time(bound) => Some(rfc_3339(value)?.cmp(bound)),
            Bound::Text(bound) => Some(value.cmp(bound)),
        }
    }

    pub(super) fn size_bytes(&self) -> usize {
        match self {
            Bound::Number(text) | Bound::Text(text) => text.len(),
            Bound::Time(_) => 0,
        }
    }
}

/// An event's own time, in microseconds since 1970.
///
/// It is RFC 3339 text, or a number of seconds, milliseconds, microseconds or nanoseconds. The
/// number's size tells which, since only one of them gives a time between 1973 and 5138.
pub(super) fn time_us(text: &[u8]) -> Option<i64> {
    let Some(number) = Decimal::parse(text) else {
        return rfc_3339(text)
            .and_then(|time| time.as_nanosecond().div_euclid(1000).try_into().ok());
    };
    let digits_us = match (number.sign, number.magnitude) {
        (1, magnitude @ 9..=20) => 15 + magnitude % 3,
        _ => return None,
    };
    let digits = number.digits().chain(std::iter::repeat(b'0')).take(digits_us as usize);
    Some(digits.fold(0, |time_us, digit| time_us * 10 + i64::from(digit - b'0')))
}

fn rfc_3339(text: &[u8]) -> Option<Timestamp> {
    // The parser takes other forms of ISO 8601 too, and its errors are not cheap.
    matches!(text, [_, _, _, _, b'-', _, _, b'-', _, _, _, ..]).then_some(())?;
    DateTimeParser::new().parse_timestamp(text).ok()
}

/// A number of any size and precision: `sign` times `0.DIGITS` times ten to the `magnitude`.
#[derive(Debug)]
struct Decimal<'a> {
    /// -1, 0 or 1.
    sign: i8,
    magnitude: i64,
    /// From the first digit that is not 0 to the last. It may hold the decimal point.
    significant: &'a [u8],
}

impl<'a> Decimal<'a> {
    #[inline]
    fn parse(text: &'a [u8]) -> Option<Self> {
        let (sign, text) = match text {
            [b'-', rest @ ..] => (-1, rest),
            [b'+', rest @ ..] => (1, rest),
            _ => (1, text),
        };
        let count_digits = |text: &[u8]| text.iter().take_while(|it| it.is_ascii_digit()).count();
        let point = count_digits(text);
        let end = match &text[point..] {
            [b'.', fraction @ ..] => point + 1 + count_digits(fraction),
            _ => point,
        };
        let (mantissa, rest) = text.split_at(end);
        let exponent = match rest {
            _ if matches!(mantissa, [] | [b'.']) => return None,
            [] => 0,
            [b'e' | b'E', exponent @ ..] => str::from_utf8(exponent).ok()?.parse::<i32>().ok()?,
            _ => return None,
        };
        let is_significant = |byte: &u8| *byte > b'0';
        let Some(first) = mantissa.iter().position(is_significant) else {
            return Some(Decimal { sign: 0, magnitude: 0, significant: &[] });
        };
        let last = mantissa.iter().rposition(is_significant)?;
        let magnitude =
            point as i64 - first as i64 + i64::from(first > point) + i64::from(exponent);
        Some(Decimal { sign, magnitude, significant: &mantissa[first..=last] })
    }

    fn digits(&self) -> impl Iterator<Item = u8> {
        self.significant.iter().copied().filter(u8::is_ascii_digit)
    }

    #[inline]
    fn compare(&self, other: &Self) -> Ordering {
        let by_size =
            self.magnitude.cmp(&other.magnitude).then_with(|| self.digits().cmp(other.digits()));
        self.sign.cmp(&other.sign).then(if self.sign < 0 { by_size.reverse() } else { by_size })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn compare(value: &str, bound: &str) -> Option<Ordering> {
        Bound::new(bound.as_bytes()).compare(value.as_bytes())
    }

    #[test]
    fn numbers_compare_exactly_however_they_are_written() {
        let rising = "-1e400 -10 -9.5,-95e-1 -0.01 0,-0,0.00,0e9 .05,5E-2 0.5 9,+9,009,9.0,9. 10,1e1 \
                      9007199254740992 9007199254740993 18446744073709551616.5 1e400";
        let ranks = rising.split_whitespace().enumerate();
        let ranked =
            Vec::from_iter(ranks.flat_map(|(rank, all)| all.split(',').map(move |it| (rank, it))));
        for (rank, value) in &ranked {
            for (other, bound) in &ranked {
                assert_eq!(compare(value, bound), Some(rank.cmp(other)), "{value} and {bound}");
            }
        }
    }

    #[test]
    fn the_bound_decides_how_to_compare() {
        for other in ["", "n/a", "-", ".", "1e", "1.2.3", "0x10", " 5", "NaN", "null"] {
            assert_eq!(compare(other, "500"), None, "{other:?}");
        }
        let noon = "2026-03-01T12:00:00Z";
        assert_eq!(compare("2026-03-01 13:00:00.000+01:00", noon), Some(Ordering::Equal));
        assert_eq!(compare("2026-03-01T12:00:00.000000001Z", noon), Some(Ordering::Greater));
        assert_eq!(compare("2026-03-01T13:00:00", noon), None);
        assert_eq!(compare(noon, "2026-03-02"), Some(Ordering::Less));
    }

    #[test]
    fn a_time_is_rfc_3339_or_a_count_since_1970_in_any_usual_unit() {
        let spellings = "2026-03-01T00:00:00.25Z 1772323200.25 1772323200250 1772323200250000 \
                         1772323200250000999 1.77232320025e9";
        for text in spellings.split_whitespace() {
            assert_eq!(time_us(text.as_bytes()), Some(1_772_323_200_250_000), "{text}");
        }
        for text in ["500", "20260301", "-1772323200", "2026-03-01", "2026-02-30T00:00:00Z", "1e30"]
        {
            assert_eq!(time_us(text.as_bytes()), None, "{text}");
        }
    }
}
