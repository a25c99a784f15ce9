//! JSON read in place: every byte is validated, and no tree is built. Only `strict` builds one, for what rules read.

mod compact;
mod equality;
mod key_filter;
mod lookup;
mod number;
mod outline;
mod row_template;
mod scanner;
mod strict;
mod string;

pub(crate) use equality::{Members, is_same, is_same_text};
pub(crate) use key_filter::KeyFilter;
pub(crate) use lookup::{Absent, Lookup, scalars_in};
pub(crate) use number::Decimal;
pub(crate) use outline::{Node, Outline};
pub(crate) use row_template::RowTemplate;
pub(crate) use scanner::{Run, Scanner};
pub(crate) use strict::{JsonError, parse_json};
pub(crate) use string::{content_of, unescape};

/// How many arrays and objects may be open at once. It bounds every recursion over a document.
pub(crate) const MAX_DEPTH: usize = 128;

/// Why a text cannot be read. It quotes none of the text, since it is shown to a caller who may not see that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ScanError {
    #[error("it is not UTF-8")]
    Encoding,
    #[error("it is not JSON")]
    Syntax,
    #[error("its JSON is cut short")]
    CutShort,
    #[error("its JSON is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
}

impl ScanError {
    /// The error for a text that goes wrong at the start of `rest`.
    #[inline(always)]
    fn at(rest: &[u8]) -> Self {
        std::hint::cold_path();
        if rest.is_empty() { Self::CutShort } else { Self::Syntax }
    }
}

/// The text of a body, less a leading byte-order mark.
pub(crate) fn text(body: &[u8]) -> Result<&str, ScanError> {
    simdutf8::basic::from_utf8(without_byte_order_mark(body)).map_err(|_| ScanError::Encoding)
}

fn without_byte_order_mark(body: &[u8]) -> &[u8] {
    body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)
}
