//! Where several keys cover a request, Light-Fabric takes the longest key and we take the most specific.
//!
//! This finds the paths on which the two disagree, so that each can get an endpoint of its own.

use std::collections::BTreeMap;

/// Templates that overlap in every way could take exponential time. Real files need a few visits for each key.
const MAX_VISITS: usize = 5_000_000;

/// The key of an HTTP endpoint.
pub(super) struct Key<'k> {
    text: &'k str,
    method: String,
    segments: Vec<&'k str>,
    /// Only a key without variables, and without a final slash, covers longer paths.
    pub(super) has_subpaths: bool,
}

/// A key to add, with the index of the key whose rules Light-Fabric runs there.
#[derive(Debug, PartialEq)]
pub(super) struct Overlap {
    pub(super) key: String,
    pub(super) winner: usize,
    /// The key that has the same shape, if there is one. Light-Fabric never takes it.
    pub(super) replaces: Option<usize>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("the keys overlap in too many ways to tell which of them Light-Fabric would take")]
pub(super) struct TooManyOverlaps;

impl<'k> Key<'k> {
    pub(super) fn new(text: &'k str) -> Self {
        let (path, method) = text.rsplit_once('@').unwrap_or((text, ""));
        let segments = Vec::from_iter(path.split('/').filter(|segment| !segment.is_empty()));
        let has_subpaths = !path.ends_with('/') && !segments.iter().copied().any(is_variable);
        Self { text, method: method.to_lowercase(), segments, has_subpaths }
    }
}

fn is_variable(segment: &str) -> bool {
    segment.starts_with('{') && segment.ends_with('}')
}

pub(super) fn overlaps(keys: &[Key]) -> Result<Vec<Overlap>, TooManyOverlaps> {
    let mut by_method = BTreeMap::<_, Vec<_>>::new();
    keys.iter().enumerate().for_each(|(index, key)| by_method.entry(&key.method).or_default().push(index));
    let mut overlaps = Vec::new();
    for (method, candidates) in by_method {
        let mut search = Search { keys, path: Vec::new(), found: Vec::new(), visits: 0 };
        search.visit(&candidates)?;
        overlaps.extend(search.found.into_iter().map(|(path, winner, replaces)| {
            // A variable keeps the name that it has in the winner, whose rules may read it.
            let segment = |(at, literal): (usize, Option<&str>)| {
                let written = literal.or(keys[winner].segments.get(at).copied());
                written.map_or_else(|| format!("{{segment{}}}", at + 1), str::to_owned)
            };
            let path = Vec::from_iter(path.into_iter().enumerate().map(segment)).join("/");
            Overlap { key: format!("/{path}@{method}"), winner, replaces }
        }));
    }
    Ok(overlaps)
}

/// The segments of a path. `None` stands for any text that no key names at that place.
type Path<'k> = Vec<Option<&'k str>>;

struct Search<'s, 'k> {
    keys: &'s [Key<'k>],
    path: Path<'k>,
    /// Each overlap's path, winner and the key that it replaces.
    found: Vec<(Path<'k>, usize, Option<usize>)>,
    visits: usize,
}

impl Search<'_, '_> {
    /// `candidates` are the keys that fit the path so far.
    fn visit(&mut self, candidates: &[usize]) -> Result<(), TooManyOverlaps> {
        self.visits += candidates.len() + self.found.len();
        if self.visits > MAX_VISITS {
            return Err(TooManyOverlaps);
        }
        self.compare(candidates);
        let (mut by_literal, mut others, mut has_variable) = (BTreeMap::<_, Vec<_>>::new(), Vec::new(), false);
        for &index in candidates {
            match self.keys[index].segments.get(self.path.len()) {
                Some(segment) if !is_variable(segment) => by_literal.entry(Some(*segment)).or_default().push(index),
                None if !self.keys[index].has_subpaths => {}
                segment => {
                    has_variable |= segment.is_some();
                    others.push(index);
                }
            }
        }
        // `None` sorts first, so a key that is added for it is known when the narrower paths are compared.
        by_literal.extend(has_variable.then_some((None, Vec::new())));
        for (segment, mut fitting) in by_literal {
            fitting.extend(&others);
            self.path.push(segment);
            self.visit(&fitting)?;
            self.path.pop();
        }
        Ok(())
    }

    fn compare(&mut self, candidates: &[usize]) {
        let depth = self.path.len();
        let covering = || candidates.iter().copied().filter(|&index| self.keys[index].segments.len() <= depth);
        let whole = covering().filter(|&index| self.keys[index].segments.len() == depth).map(|index| {
            (Vec::from_iter(self.keys[index].segments.iter().map(|segment| !is_variable(segment))), false, index)
        });
        let covers =
            |path: &Path| path.len() == depth && path.iter().zip(&self.path).all(|(a, b)| a.is_none() || a == b);
        let added = self.found.iter().filter(|(path, ..)| covers(path));
        let added = added.map(|(path, winner, _)| (path.iter().map(Option::is_some).collect(), true, *winner));
        // An added key beats the one that it replaces. If only parents match, both routers agree: the deepest is also
        // the longest.
        let Some((literals, _, ours)) = whole.chain(added).max() else { return };
        let longest = covering().max_by_key(|&index| (self.keys[index].text.len(), self.keys[index].text));
        // A key without variables wins in both routers.
        if let Some(theirs) = longest.filter(|theirs| *theirs != ours && literals.contains(&false)) {
            let has_this_shape = literals.iter().copied().eq(self.path.iter().map(Option::is_some));
            self.found.push((self.path.clone(), theirs, has_this_shape.then_some(ours)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_on_which_a_longer_key_wins_gets_its_own() {
        for (keys, expected) in [
            ("/a@get /a/{id}@get /a/me@get /a/{id}/b@get", ""),
            ("/a/{x}@get /{tenant}/b@put", ""),
            ("/a/{tenant}@get /{x}/b@get", ""),
            ("/a/{x}@get /{tenant}/b@get", "/a/b@get as /{tenant}/b@get"),
            ("/a/{x}@get /{tenant}/b@get /a/b@get", ""),
            ("/a/{x}/b@get /a/secrets@get", "/a/secrets/b@get as /a/secrets@get"),
            ("/{a}/{b}@get /accounts@get", "/accounts/{segment2}@get as /accounts@get"),
            ("/a/b/{x}@get /a/{tenant}/{y}@get", "/a/b/{y}@get as /a/{tenant}/{y}@get"),
        ] {
            let keys = Vec::from_iter(keys.split(' ').map(Key::new));
            let found =
                overlaps(&keys).unwrap().into_iter().map(|it| format!("{} as {}", it.key, keys[it.winner].text));
            assert_eq!(Vec::from_iter(found).join(", "), expected);
        }
    }

    #[test]
    fn endless_overlaps_are_refused() {
        let segments = |literal| String::from_iter((0..40).map(|at| if at == literal { "/a" } else { "/{x}" }));
        let texts = Vec::from_iter((0..40).map(|literal| segments(literal) + "@get"));
        assert_eq!(overlaps(&Vec::from_iter(texts.iter().map(|text| Key::new(text)))), Err(TooManyOverlaps));
    }
}
