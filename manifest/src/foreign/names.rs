//! Kubernetes names for things that had other names.

use foldhash::{HashMap, HashSet};

/// A policy's name becomes a label value and, with a prefix, a ConfigMap's name. This leaves room for both.
const MAX_LENGTH: usize = 52;

/// Hands out valid names, none of them twice.
#[derive(Debug, Default)]
pub struct Names {
    taken: HashSet<String>,
    repeats: HashMap<String, usize>,
}

impl Names {
    /// Keeps `name` from being handed out.
    pub fn reserve(&mut self, name: &str) {
        self.taken.insert(name.into());
    }

    /// `text` in kebab case, with a number after it if that is taken.
    pub fn claim(&mut self, text: &str) -> String {
        let stem = kebab_case(text);
        let mut name = stem.clone();
        while !self.taken.insert(name.clone()) {
            let repeats = self.repeats.entry(stem.clone()).or_insert(1);
            *repeats += 1;
            name = format!("{stem}-{repeats}");
        }
        name
    }
}

/// The ASCII words of `text` in lower case, joined by dashes.
pub(crate) fn kebab_case(text: &str) -> String {
    let mut name = String::new();
    for word in text.split(|c: char| !c.is_ascii_alphanumeric()).map(str::as_bytes) {
        for (at, letter) in word.iter().enumerate() {
            let ends_acronym = word.get(at + 1).is_some_and(u8::is_ascii_lowercase);
            let starts_word =
                at == 0 || letter.is_ascii_uppercase() && (ends_acronym || !word[at - 1].is_ascii_uppercase());
            if starts_word && !name.is_empty() {
                name.push('-');
            }
            name.push(letter.to_ascii_lowercase().into());
        }
    }
    name.truncate(MAX_LENGTH);
    match name.trim_end_matches('-') {
        "" => "unnamed".into(),
        name => name.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_becomes_a_name() {
        for (text, name) in [
            ("allowOfferRead", "allow-offer-read"),
            ("filterPIIColumns", "filter-pii-columns"),
            ("ALLOW_ALL", "allow-all"),
            ("/v1/accounts/{accountId}@get", "v1-accounts-account-id-get"),
            ("oauth2Scope", "oauth2-scope"),
            ("--a..b--", "a-b"),
            ("規則", "unnamed"),
            (&format!("{} b", "a".repeat(51)), &"a".repeat(51)),
        ] {
            assert_eq!(kebab_case(text), name);
        }
    }

    #[test]
    fn no_name_is_given_twice() {
        let mut names = Names::default();
        names.reserve("a-b-3");
        let given = ["aB", "a_b", "a-b-2", "A B"].map(|text| names.claim(text));
        assert_eq!(given, ["a-b", "a-b-2", "a-b-2-2", "a-b-4"]);
    }
}
