//! JSON numbers: where one ends, and how two compare.

use std::cmp::Ordering;

use super::ScanError;

/// What follows the number at the start of `text`.
#[inline(always)]
pub(super) fn skip(text: &[u8]) -> Result<&[u8], ScanError> {
    let mut rest = match text {
        [b'0', rest @ ..] | [b'-', b'0', rest @ ..] => rest,
        [b'-', digits @ ..] | digits => skip_digits(digits)?,
    };
    if let [b'.', fraction @ ..] = rest {
        rest = skip_digits(fraction)?;
    }
    match rest {
        [b'e' | b'E', b'+' | b'-', power @ ..] | [b'e' | b'E', power @ ..] => skip_digits(power),
        _ => Ok(rest),
    }
}

#[inline(always)]
fn skip_digits(text: &[u8]) -> Result<&[u8], ScanError> {
    match text.iter().position(|byte| !byte.is_ascii_digit()).unwrap_or(text.len()) {
        0 => Err(ScanError::at(text)),
        count => Ok(&text[count..]),
    }
}

/// How many digits fit a `u128` at four bits each. A longer number allocates.
const HEAD_DIGITS: usize = 32;

/// The exact value of a number: ±0.`head``tail` × 10^`exponent`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Decimal {
    /// How it compares with zero.
    sign: Ordering,
    exponent: i64,
    /// The digits from the first that is not zero, starting at the top bits.
    head: u128,
    /// The digits after those, up to the last that is not zero.
    tail: Vec<u8>,
}

impl Decimal {
    const ZERO: Self = Self { sign: Ordering::Equal, exponent: 0, head: 0, tail: Vec::new() };

    /// `None` if `text` is no JSON number, or has an exponent that overflows 64 bits.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        skip(text).ok().filter(|rest| rest.is_empty()).and_then(|_| Self::of_scanned(text))
    }

    /// As [`parse`](Self::parse), for a number that the scanner has passed.
    #[inline(always)]
    pub(crate) fn of_scanned(text: &[u8]) -> Option<Self> {
        let mut number = Self { sign: Ordering::Greater, ..Self::ZERO };
        let (mut digits, mut in_fraction) = (0, false);
        for (index, &byte) in text.iter().enumerate() {
            match byte {
                b'0' if digits == 0 => number.exponent -= i64::from(in_fraction),
                b'0'..=b'9' => {
                    match digits {
                        ..HEAD_DIGITS => number.head = number.head << 4 | u128::from(byte - b'0'),
                        _ => number.tail.push(byte),
                    }
                    digits += 1;
                    number.exponent += i64::from(!in_fraction);
                }
                b'-' => number.sign = Ordering::Less,
                b'.' => in_fraction = true,
                _ => {
                    let power = str::from_utf8(&text[index + 1..]).ok()?.parse().ok()?;
                    number.exponent = number.exponent.checked_add(power)?;
                    break;
                }
            }
        }
        if digits == 0 {
            return Some(Self::ZERO);
        }
        number.head <<= 4 * HEAD_DIGITS.saturating_sub(digits);
        while number.tail.pop_if(|digit| *digit == b'0').is_some() {}
        Some(number)
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let magnitude = (self.exponent, self.head, &self.tail).cmp(&(other.exponent, other.head, &other.tail));
        self.sign.cmp(&other.sign).then(if self.sign.is_lt() { magnitude.reverse() } else { magnitude })
    }
}

impl PartialOrd for Decimal {
    #[inline]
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
            &["0.1", "0.1000000000000000000000000000000000000000"],
            &["0.1000000000000000000000000000000000000001", "0.100000000000000000000000000000000000000100"],
            &["0.100000000000000000000000000000000000001"],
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
