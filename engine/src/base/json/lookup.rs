//! Finding a row's values by their keys, however the row was read.

use super::{row_template::before, scanner::skip_scalar};

/// A row that has been validated.
pub(crate) trait Lookup: Sync {
    /// The value that `keys` lead to through objects, as it is written. With no keys it is the row.
    fn json_at(&self, keys: &[String]) -> Result<&[u8], Absent>;
}

/// Why a path leads to no value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Absent {
    /// The key at this place in the path is not there, or what should hold it is no object.
    Missing(usize),
    /// The key at this place is given twice. Parsers disagree on which value counts, so neither does.
    Repeated(usize),
}

/// The elements of a valid array. The first that is no scalar is given as `None`, and is the last.
pub(crate) fn scalars_in(array: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    let mut rest = array;
    std::iter::from_fn(move || {
        let [b'[' | b',', after @ ..] = rest.trim_ascii_start() else { return None };
        let start = Some(after.trim_ascii_start()).filter(|start| !start.starts_with(b"]"))?;
        let end = skip_scalar(start).ok();
        rest = end.unwrap_or_default();
        Some(end.map(|end| before(start, end)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scalars_of_an_array_end_at_a_container() {
        let cases: [(&str, &[Option<&str>]); 3] = [
            ("[ ]", &[]),
            (r#"[ 1 ,"],",null ]"#, &[Some("1"), Some(r#""],""#), Some("null")]),
            ("[1,[2],3]", &[Some("1"), None]),
        ];
        for (array, expected) in cases {
            let found = scalars_in(array.as_bytes()).map(|scalar| scalar.map(|json| str::from_utf8(json).unwrap()));
            assert_eq!(found.collect::<Vec<_>>(), expected, "{array}");
        }
    }
}
