//! A few places in a row that together represent all of its places.

use std::{collections::BTreeMap, fmt};

use crate::{
    data::Field,
    review::logic::{ALWAYS, Condition, Formula, Logic, Topic},
};

/// Stands for a key that nothing names.
const OTHER_KEY: &str = "\0";

/// The place of a scalar.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::review) struct Leaf {
    pub(in crate::review) keys: Vec<String>,
    /// Whether it is a field that a reviewer expects to see. The other leaves only make the set complete.
    pub(in crate::review) is_named: bool,
    /// Whether it stands for every place at or below `keys`. What lies on the way there is then a condition.
    pub(super) is_deep: bool,
}

/// The named paths in both spellings, what lies on the way to them, and what lies below and beside all of those.
pub(in crate::review) fn leaves<'p>(named: impl IntoIterator<Item = &'p [String]>) -> Vec<Leaf> {
    let mut places = BTreeMap::from([(Vec::new(), false)]);
    for path in named {
        let on_the_way = (1..path.len()).map(|length| path[..length].to_vec());
        on_the_way.chain([vec![path.join(".")]]).for_each(|keys| _ = places.entry(keys).or_insert(false));
        places.insert(path.to_vec(), true);
    }
    let other = |keys: &[String]| [keys, &[OTHER_KEY.into()]].concat();
    let scalars = places.iter().filter(|(keys, _)| !keys.is_empty());
    let scalars = scalars.map(|(keys, is_named)| Leaf { keys: keys.to_vec(), is_named: *is_named, is_deep: false });
    let deep = places.keys().map(|keys| Leaf { keys: other(keys), is_named: false, is_deep: true });
    scalars.chain([Leaf { keys: other(&[]), is_named: true, is_deep: false }]).chain(deep).collect()
}

impl Leaf {
    /// Stands for the members around the rows.
    pub(in crate::review) fn around_rows() -> Self {
        Self { keys: Vec::new(), is_named: false, is_deep: true }
    }

    /// The places that a name means. One with dots is a path, and also one key.
    pub(in crate::review) fn spellings(name: &str) -> impl Iterator<Item = Self> {
        let path = Self { keys: Field::of(name).keys().to_vec(), is_named: true, is_deep: false };
        let key = name.contains('.').then(|| Self { keys: vec![name.into()], is_named: false, is_deep: false });
        [path].into_iter().chain(key)
    }

    /// Whether it lies at or below one of these names, in either spelling.
    pub(in crate::review) fn is_within(&self, names: &[String]) -> bool {
        names.iter().flat_map(|name| Self::spellings(name)).any(|outer| self.keys.starts_with(&outer.keys))
    }

    pub(super) fn is_around_rows(&self) -> bool {
        self.keys.is_empty()
    }

    /// That `path` lies on the way to it, starting at any depth.
    pub(super) fn passes(&self, logic: &mut Logic, path: &[String]) -> Formula {
        let is_on_the_way = self.keys.windows(path.len().max(1)).any(|keys| keys == path);
        if is_on_the_way || !self.is_deep {
            return is_on_the_way.into();
        }
        let text = format!("it is in a field {}", dotted(path));
        let mut parts = vec![logic.condition(format!("in {path:?}"), || Condition::new(Topic::Data, text))];
        // Saying so lets the logic see that removing `a` also removes `a.b`.
        parts.extend(path.chunks(1).map(|key| if path.len() > 1 { self.passes(logic, key) } else { ALWAYS }));
        logic.all(parts)
    }
}

impl fmt::Display for Leaf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.keys.split_last() {
            None => f.write_str("what is around the rows"),
            Some((last, [])) if last == OTHER_KEY && self.is_deep => f.write_str("what is inside other fields"),
            Some((last, [])) if last == OTHER_KEY => f.write_str("any other field"),
            Some((last, above)) if last == OTHER_KEY => write!(f, "what is inside {}", dotted(above)),
            Some(_) if self.is_named => f.write_str(&self.keys.join(".")),
            Some(_) => f.write_str(&dotted(&self.keys)),
        }
    }
}

/// A key that has a dot of its own is put in quotes.
fn dotted(keys: &[String]) -> String {
    Vec::from_iter(keys.iter().map(|key| if key.contains('.') { format!("{key:?}") } else { key.clone() })).join(".")
}
