//! Whether the order of `permission.roles` can change a term's value.

use serde_json::Value;

use crate::expression::OutlineTerm;

/// What stands before `roles` where those are the caller's.
const OF_CALLER: [&str; 3] = ["identity.", "claims.", "ClaimsMap."];
/// What stands before and after a list whose order is of no account.
const UNORDERED_USES: [(&str, &str); 7] = [
    ("size(", ")"),
    ("has(", ")"),
    ("", ".size()"),
    ("sets.intersects(", ","),
    ("sets.contains(", ","),
    ("sets.intersects(identity.roles, ", ")"),
    ("sets.contains(identity.roles, ", ")"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RoleOrder {
    Kept,
    Ignored,
}

impl RoleOrder {
    /// `Ignored` only if each mention is a use that is known to ignore it.
    ///
    /// A term's key has one spelling for each construct. A mention inside a string can only make the answer `Kept`.
    pub(super) fn in_term(term: &OutlineTerm) -> Self {
        let key = &*term.key;
        let mentions = |word| key.match_indices(word).map(|(at, word)| (&key[..at], &key[at + word.len()..]));
        let is_ignored = mentions("permission").all(|(_, after)| selects_member(after))
            && mentions("roles").all(|(before, after)| {
                OF_CALLER.iter().any(|it| before.ends_with(it))
                    || ignores_order(before.strip_suffix("permission.").unwrap_or(before), after)
            });
        if is_ignored { Self::Ignored } else { Self::Kept }
    }

    /// Sorts `roles`, unless their order is kept.
    pub(super) fn apply(self, roles: &mut Value) {
        if let (Self::Ignored, Value::Array(roles)) = (self, roles) {
            roles.sort_by_cached_key(Value::to_string);
        }
    }
}

/// Whether `text` starts with a dot and a name that is no method's.
fn selects_member(text: &str) -> bool {
    text.strip_prefix('.').and_then(after_name).is_some_and(|rest| !rest.starts_with('('))
}

fn ignores_order(before: &str, after: &str) -> bool {
    let is_searched = before.ends_with(" in ") && !after.starts_with(['.', '[']);
    // With two variables, the first is the index.
    let is_tested = [".exists(", ".all("].iter().any(|start| {
        let test = after.strip_prefix(start).and_then(after_name).and_then(|rest| rest.strip_prefix(", "));
        test.is_some_and(|test| !after_name(test).is_some_and(|rest| rest.starts_with(',')))
    });
    is_searched
        || is_tested
        || UNORDERED_USES.iter().any(|(start, end)| before.ends_with(start) && after.starts_with(end))
}

/// What follows the name that `text` starts with.
fn after_name(text: &str) -> Option<&str> {
    Some(text.trim_start_matches(|it: char| it.is_ascii_alphanumeric() || it == '_'))
        .filter(|rest| rest.len() < text.len())
}

#[cfg(test)]
mod tests {
    use super::{RoleOrder::*, *};
    use crate::expression::{Outline, Phase};

    #[test]
    fn the_order_is_ignored_only_where_that_is_known() {
        for (source, expected) in [
            ("request.claims.role in roles", Ignored),
            ("identity.roles.exists(r, r in permission.roles)", Ignored),
            ("permission.roles.all(r, r in request.claims.roles)", Ignored),
            ("sets.intersects(identity.roles, roles)", Ignored),
            ("size(roles) > permission.least", Ignored),
            ("permission.roles [0] == principal", Kept),
            ("principal in roles.slice(0, 1)", Kept),
            ("permission.roles.first().orValue('') in identity.roles", Kept),
            ("permission['roles'][0] in identity.roles", Kept),
            ("permission[principal][0] in identity.roles", Kept),
            ("permission.exists(k, v, v[0] == principal)", Kept),
            ("roles.exists(i, r, i < 1 && r in identity.roles)", Kept),
            ("roles.exists(r, r == roles[0])", Kept),
            ("roles == identity.roles", Kept),
        ] {
            let Some(Outline::Term(term)) = Outline::of(source, Phase::Request) else { panic!("{source}") };
            assert_eq!(RoleOrder::in_term(&term), expected, "{source}");
        }
    }
}
