//! The text of a JSON value with its scalars left open.
//!
//! Any text that fits a template is valid, and is built like the value that the template was cut from. Fitting is much
//! cheaper than scanning: all the keys and punctuation between two scalars cost one comparison.

use super::scanner::skip_scalar;

pub(crate) struct RowTemplate<'j> {
    /// What comes before each scalar.
    leads: Vec<Literal<'j>>,
    end: Literal<'j>,
}

impl<'j> RowTemplate<'j> {
    /// The template of an array or object that the scanner has passed, and its scalars.
    pub(crate) fn cut(value: &'j [u8]) -> (Self, Vec<&'j [u8]>) {
        let (mut leads, mut scalars) = (Vec::new(), Vec::new());
        let (mut lead, mut rest) = (value, value);
        let is_punctuation = |byte: &u8| matches!(byte, b'{' | b'}' | b'[' | b']' | b',' | b':' | ..=b' ');
        while let Some(start) = rest.iter().position(|byte| !is_punctuation(byte)).map(|start| &rest[start..]) {
            rest = skip_scalar(start).expect("the scanner has passed it");
            let is_key = rest.trim_ascii_start().starts_with(b":");
            if !is_key {
                leads.push(Literal::new(before(lead, start)));
                scalars.push(before(start, rest));
                lead = rest;
            }
        }
        (Self { leads, end: Literal::new(lead) }, scalars)
    }

    /// What comes before each scalar.
    pub(crate) fn leads(&self) -> impl Iterator<Item = &'j [u8]> {
        self.leads.iter().map(|lead| lead.text)
    }

    /// What comes after the last scalar.
    pub(crate) fn end(&self) -> &'j [u8] {
        self.end.text
    }

    /// What follows the value at the start of `text`, if that fits. `scalars` then holds its scalars.
    pub(super) fn skip<'t>(&self, mut text: &'t [u8], scalars: &mut [&'t [u8]]) -> Option<&'t [u8]> {
        assert_eq!(scalars.len(), self.leads.len());
        for (lead, scalar) in self.leads.iter().zip(scalars) {
            let start = lead.skip(text)?;
            text = skip_scalar(start).ok()?;
            *scalar = before(start, text);
        }
        self.end.skip(text)
    }
}

/// The part of `text` that comes before `rest`, which is its end.
#[inline(always)]
pub(super) fn before<'t>(text: &'t [u8], rest: &[u8]) -> &'t [u8] {
    &text[..text.len() - rest.len()]
}

/// Text that the scanner has passed, and that may well come again.
#[derive(Clone, Copy)]
struct Literal<'j> {
    text: &'j [u8],
    /// Its first bytes as one integer, and a mask of the bits that they fill. Most literals are no longer than that.
    head: u128,
    mask: u128,
}

impl<'j> Literal<'j> {
    const HEAD: usize = size_of::<u128>();

    fn new(text: &'j [u8]) -> Self {
        let (mut head, length) = ([0; size_of::<u128>()], text.len().min(Self::HEAD));
        head[..length].copy_from_slice(&text[..length]);
        Self { text, head: u128::from_le_bytes(head), mask: !u128::MAX.unbounded_shl(8 * length as u32) }
    }

    /// What follows this literal, if `text` starts with it.
    #[inline(always)]
    fn skip<'t>(&self, text: &'t [u8]) -> Option<&'t [u8]> {
        match text.first_chunk() {
            Some(bytes) if self.text.len() <= Self::HEAD => {
                (u128::from_le_bytes(*bytes) & self.mask == self.head).then(|| &text[self.text.len()..])
            }
            _ => text.strip_prefix(self.text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_scalars_may_differ() {
        let (template, mut scalars) = RowTemplate::cut(br#"{"a" : "b:", "a very long key indeed":[-1.5,{}],"1":null}"#);
        assert_eq!(scalars, [&br#""b:""#[..], b"-1.5", b"null"]);

        let fitting = r#"{"a" : true, "a very long key indeed":["\"",{}],"1":0},"#;
        assert_eq!(template.skip(fitting.as_bytes(), &mut scalars), Some(&b","[..]));
        assert_eq!(scalars, [&b"true"[..], br#""\"""#, b"0"]);

        for (part, other) in
            [("true", "[]"), ("true", "truer"), ("0", "01"), ("0", ""), ("indeed", "indeeD"), ("},", "")]
        {
            assert_eq!(template.skip(fitting.replace(part, other).as_bytes(), &mut [&[][..]; 3]), None, "{other}");
        }
    }
}
