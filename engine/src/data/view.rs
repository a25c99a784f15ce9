//! Which fields one grant shows, hides and masks.

use sluicegate_crds::Mask;

use super::field::{Field, Tree};
use crate::base::json::KeyFilter;

/// The fields that are shown, as a function of the keys that lead to them.
#[derive(Clone, Debug, Default)]
pub(crate) struct View {
    paths: Tree<Rule>,
    /// The names that match at any depth.
    names: Tree<Rule>,
    shows_only_listed: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Rule {
    is_listed: bool,
    is_hidden: bool,
    mask: Option<Mask>,
}

/// How much of a value a view shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Sight {
    Hidden,
    /// It is only the way to fields that are shown, so a scalar here is hidden.
    Passage,
    Masked(Mask),
    /// It is shown, though fields inside it may not be.
    Clear,
}

/// A place in a row that a view has not ruled out.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'v> {
    paths: Option<&'v Tree<Rule>>,
    names: Option<&'v Tree<Rule>>,
    /// False while it is only on the way to fields that are shown.
    pub(super) is_clear: bool,
}

/// Why a view stops at a member.
#[derive(Clone, Copy)]
pub(super) enum Stop {
    Hidden,
    Masked(Mask),
}

impl View {
    /// A view of only these fields.
    pub(super) fn showing<'f>(fields: impl IntoIterator<Item = &'f Field>) -> Self {
        let mut view = Self { shows_only_listed: true, ..Self::default() };
        fields.into_iter().flat_map(Field::spellings).for_each(|keys| view.paths.entry(&keys).is_listed = true);
        view
    }

    /// Hides each field where its path leads, and nowhere else.
    pub(super) fn without<'f>(mut self, fields: impl IntoIterator<Item = &'f Field>) -> Self {
        for keys in fields.into_iter().flat_map(Field::spellings) {
            // Skip a field that is already hidden. Adding its path would expose the objects that lead to it.
            if self.sight(&keys) != Sight::Hidden {
                self.paths.entry(&keys).is_hidden = true;
            }
        }
        self
    }

    /// Hides a field. A name without a dot matches at any depth.
    pub(super) fn hide(&mut self, field: &Field) {
        self.limit(field, |rule| rule.is_hidden = true);
    }

    /// Masks a field. A name without a dot matches at any depth.
    pub(super) fn mask(&mut self, field: &Field, mask: Mask) {
        self.limit(field, |rule| rule.mask = Some(mask));
    }

    fn limit(&mut self, field: &Field, change: impl Fn(&mut Rule)) {
        let tree = if field.has_dot() { &mut self.paths } else { &mut self.names };
        field.spellings().for_each(|keys| change(tree.entry(&keys)));
    }

    pub(super) fn top(&self) -> Cursor<'_> {
        Cursor { paths: unless_leaf(&self.paths), names: unless_leaf(&self.names), is_clear: !self.shows_only_listed }
    }

    /// What it shows of the value at `keys`.
    pub(crate) fn sight(&self, keys: &[impl AsRef<[u8]>]) -> Sight {
        self.sight_with_names_to(keys, keys.len())
    }

    /// The same, where the first `nested_at` keys lead to a value that another DataPolicy governs.
    pub(crate) fn sight_with_names_to(&self, keys: &[impl AsRef<[u8]>], nested_at: usize) -> Sight {
        let mut cursor = self.top();
        for (place, key) in keys.iter().enumerate() {
            if place == nested_at {
                cursor = cursor.without_names();
            }
            match cursor.member(key.as_ref()) {
                Ok(member) => cursor = member,
                Err(Stop::Masked(mask)) if place + 1 == keys.len() => return Sight::Masked(mask),
                Err(_) => return Sight::Hidden,
            }
        }
        if cursor.is_clear { Sight::Clear } else { Sight::Passage }
    }

    /// Whether all of a field is shown unmasked. Names that match at any depth are checked only against the field's own
    /// keys, not against what lies below it.
    pub(crate) fn shows_all_of(&self, field: &Field) -> bool {
        fn limits_below(place: &Tree<Rule>) -> bool {
            place
                .children()
                .any(|(_, child)| child.value.is_hidden || child.value.mask.is_some() || limits_below(child))
        }
        self.sight(field.keys()) == Sight::Clear && !self.paths.at(field.keys()).is_some_and(limits_below)
    }

    /// The names that match at any depth.
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.names.children().map(|(name, _)| name)
    }
}

impl Cursor<'_> {
    /// The place of a member. The elements of an array share its place.
    #[inline]
    pub(super) fn member(self, key: &[u8]) -> Result<Self, Stop> {
        let place = self.paths.and_then(|paths| paths.child(key));
        let by_path = place.map(|place| place.value).unwrap_or_default();
        let by_name = self.names.and_then(|names| names.child(key)).map(|name| name.value).unwrap_or_default();
        if by_path.is_hidden || by_name.is_hidden || (!self.is_clear && place.is_none()) {
            return Err(Stop::Hidden);
        }
        if let Some(mask) = by_path.mask.or(by_name.mask) {
            return Err(Stop::Masked(mask));
        }
        Ok(Self { paths: place.and_then(unless_leaf), is_clear: self.is_clear || by_path.is_listed, ..self })
    }

    /// The same place, inside a value that another DataPolicy governs. Only dotted paths reach in there.
    pub(super) fn without_names(self) -> Self {
        Self { names: None, ..self }
    }

    /// Whether it shows all that lies below.
    pub(super) fn is_whole(self) -> bool {
        self.is_clear && self.paths.is_none() && self.names.is_none()
    }

    /// Whether every member that it does not name is shown, and has this same cursor.
    pub(super) fn is_settled(self) -> bool {
        self.is_clear && self.paths.is_none()
    }

    /// The keys that it names here.
    pub(super) fn key_filter(self) -> KeyFilter {
        let of = |tree: Option<&Tree<Rule>>| tree.map(Tree::key_filter).unwrap_or_default();
        of(self.paths).union(of(self.names))
    }
}

fn unless_leaf(tree: &Tree<Rule>) -> Option<&Tree<Rule>> {
    (!tree.is_leaf()).then_some(tree)
}
