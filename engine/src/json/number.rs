//! JSON numbers: where one ends, and how two compare.

use std::cmp::Ordering;

use smallvec::SmallVec;

/// The index after the number that starts at `at`, or else the index of the fault.
#[inline(always)]
pub(super) fn end(input: &[u8], mut at: usize) -> Result<usize, usize> {
    at += usize::from(input.get(at) == Some(&b'-'));
    at = if input.get(at) == Some(&b'0') { at + 1 } else { digits_end(input, at)? };
    if input.get(at) == Some(&b'.') {
        at = digits_end(input, at + 1)?;
    }
    if let Some(b'e' | b'E') = input.get(at) {
        let sign = usize::from(matches!(input.get(at + 1), Some(b'+' | b'-')));
        at = digits_end(input, at + 1 + sign)?;
    }
    Ok(at)
}

#[inline(always)]
fn digits_end(input: &[u8], start: usize) -> Result<usize, usize> {
    let mut at = start;
    while input.get(at).is_some_and(u8::is_ascii_digit) {
        at += 1;
    }
    if at > start { Ok(at) } else { Err(at) }
}

/// The exact value of a number: ±0.`digits` × 10^`exponent`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Decimal {
    /// How it compares with zero.
    sign: Ordering,
    exponent: i64,
    /// With no zero at either end. A 128-bit integer fits without an allocation.
    digits: SmallVec<[u8; 64]>,
}

impl Decimal {
    /// `None` if `text` is no JSON number, or has an exponent that overflows 64 bits.
    #[inline]
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        if end(text, 0) != Ok(text.len()) {
            return None;
        }
        let mut number = Self { sign: Ordering::Greater, exponent: 0, digits: SmallVec::new() };
        let mut in_fraction = false;
        for (index, &byte) in text.iter().enumerate() {
            match byte {
                b'-' => number.sign = Ordering::Less,
                b'.' => in_fraction = true,
                b'e' | b'E' => {
                    let power = str::from_utf8(&text[index + 1..]).ok()?.parse().ok()?;
                    number.exponent = number.exponent.checked_add(power)?;
                    break;
                }
                b'0' if number.digits.is_empty() => number.exponent -= i64::from(in_fraction),
                digit => {
                    number.digits.push(digit);
                    number.exponent += i64::from(!in_fraction);
                }
            }
        }
        while number.digits.last() == Some(&b'0') {
            number.digits.pop();
        }
        if number.digits.is_empty() {
            (number.sign, number.exponent) = (Ordering::Equal, 0);
        }
        Some(number)
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        let magnitude = self.exponent.cmp(&other.exponent).then_with(|| self.digits.iter().cmp(&other.digits));
        self.sign.cmp(&other.sign).then(if self.sign.is_lt() { magnitude.reverse() } else { magnitude })
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_compare_exactly() {
        let ascending: &[&[&str]] = &[
            &["-1e400"],
            &["-10", "-1e1", "-10.0"],
            &["-9.99"],
            &["0", "-0", "0.000", "0e99"],
            &["1e-400"],
            &["0.05", "5E-2", "0.0005e+2"],
            &["0.1"],
            &["0.10000000000000000001"],
            &["1.1", "1.10", "110e-2"],
            &["9007199254740992"],
            &["9007199254740993"],
            &["1e400"],
        ];
        let ranked = || ascending.iter().enumerate().flat_map(|(rank, same)| same.iter().map(move |text| (rank, text)));
        let parse = |text: &str| Decimal::parse(text.as_bytes()).unwrap();
        for ((rank, a), (other_rank, b)) in ranked().flat_map(|a| ranked().map(move |b| (a, b))) {
            assert_eq!(parse(a).cmp(&parse(b)), rank.cmp(&other_rank), "{a} and {b}");
            assert_eq!(parse(a) == parse(b), rank == other_rank, "{a} and {b}");
        }
    }

    #[test]
    fn only_json_numbers_are_read() {
        for text in ["", "-", "+1", "01", "1.", ".5", "1e", "1e+", " 1", "1 ", "0x1", "NaN", "1e99999999999999999999"] {
            assert_eq!(Decimal::parse(text.as_bytes()), None, "{text}");
        }
    }
}
