//! What a mask leaves of a value.

use sluicegate_crds::Mask;

use crate::base::json::Node;

const STARS: &str = "****";
/// A shorter value is masked whole, since its last four characters would be most of it.
const LAST4_MIN_CHARACTERS: usize = 8;

/// What a value that no mask fits becomes.
pub(super) const REDACTED: &[u8] = br#""****""#;

/// Appends the masked `value` to `output`, as JSON.
pub(super) fn write_masked(mask: Mask, value: Node, output: &mut Vec<u8>) {
    if value.is_null() {
        return output.extend_from_slice(b"null");
    }
    let text = value.scalar_text();
    let parts = text.as_deref().and_then(|text| str::from_utf8(text).ok()).and_then(|text| match mask {
        Mask::Last4 => last4(text),
        Mask::Email if value.first_byte() == b'"' => email(text),
        Mask::Email | Mask::Redact => None,
    });
    let [before, stars, after] = parts.unwrap_or(["", STARS, ""]);
    serde_json::to_writer(output, &format_args!("{before}{stars}{after}")).expect("a Vec takes every write");
}

fn last4(text: &str) -> Option<[&str; 3]> {
    text.chars().nth(LAST4_MIN_CHARACTERS - 1)?;
    let (start, _) = text.char_indices().nth_back(3)?;
    Some(["", STARS, &text[start..]])
}

/// Accepts only a single address. In a list of addresses or in prose, everything after the first `@` would show.
fn email(text: &str) -> Option<[&str; 3]> {
    let (local, domain) = text.split_once('@')?;
    let is_domain = !domain.is_empty() && domain.chars().all(|c| c.is_alphanumeric() || matches!(c, '.' | '-' | '_'));
    let first = local.chars().next().filter(|_| is_domain && !local.contains(char::is_whitespace))?;
    Some([&local[..first.len_utf8()], "***", &text[local.len()..]])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::json::Outline;

    #[test]
    fn a_mask_leaves_only_what_it_names() {
        for (mask, value, masked) in [
            (Mask::Last4, r#""DE02120300001234""#, r#""****1234""#),
            (Mask::Last4, "4111111111111111", r#""****1111""#),
            (Mask::Last4, r#""ééééé\"\n\u00e9""#, r#""****é\"\né""#),
            (Mask::Last4, r#""1234567""#, r#""****""#),
            (Mask::Last4, r#""éééé""#, r#""****""#),
            (Mask::Last4, r#"["12345678"]"#, r#""****""#),
            (Mask::Last4, r#""12345678\ud800""#, r#""****""#),
            (Mask::Email, r#""ada@example.com""#, r#""a***@example.com""#),
            (Mask::Email, r#""élise\u0040example.com""#, r#""é***@example.com""#),
            (Mask::Email, r#""ada@a.example, bo@b.example""#, r#""****""#),
            (Mask::Email, r#""ada@a.example is unwell""#, r#""****""#),
            (Mask::Email, r#""@example.com""#, r#""****""#),
            (Mask::Email, "true", r#""****""#),
            (Mask::Redact, r#"{"a": 1}"#, r#""****""#),
            (Mask::Redact, "null", "null"),
        ] {
            let mut output = Vec::new();
            write_masked(mask, Outline::of(value).unwrap().top(), &mut output);
            assert_eq!(String::from_utf8(output).unwrap(), masked, "{value}");
        }
    }
}
