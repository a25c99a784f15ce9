//! The values of the current row that a row filter needs, picked up while the row is copied.

use crate::base::json::{Absent, Lookup};

/// One of the [`Cells`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct CellId(u32);

/// What a row has at one path.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cell<'j> {
    Missing,
    /// A value, as written.
    Once(&'j [u8]),
    /// Parsers disagree on which of two values counts, so neither does.
    Twice,
}

/// A tree of the paths that are watched, with a cell at each node.
#[derive(Default)]
pub(super) struct Cells<'p, 'j> {
    /// The parent and key of each node but the row itself.
    links: Vec<(CellId, &'p str)>,
    found: Vec<Cell<'j>>,
}

impl<'p, 'j> Cells<'p, 'j> {
    /// The root of the tree.
    pub(super) const ROW: CellId = CellId(u32::MAX);

    /// Watches a path from the row, and gives its last cell.
    pub(super) fn watch(&mut self, path: &'p [String]) -> CellId {
        path.iter().fold(Self::ROW, |parent, key| {
            self.child(parent, key).unwrap_or_else(|| {
                self.links.push((parent, key));
                self.found.push(Cell::Missing);
                CellId(self.links.len() as u32 - 1)
            })
        })
    }

    pub(super) fn child(&self, parent: CellId, key: &str) -> Option<CellId> {
        self.links.iter().position(|link| *link == (parent, key)).map(|index| CellId(index as u32))
    }

    pub(super) fn has_children(&self, id: CellId) -> bool {
        self.links.iter().any(|(parent, _)| *parent == id)
    }

    /// Every key on a watched path.
    pub(super) fn keys(&self) -> impl Iterator<Item = &'p str> {
        self.links.iter().map(|(_, key)| *key)
    }

    /// The same paths, with nothing found.
    pub(super) fn fresh<'k>(&self) -> Cells<'p, 'k> {
        Cells { links: self.links.clone(), found: vec![Cell::Missing; self.links.len()] }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = Cell<'j>> {
        self.found.iter().copied()
    }

    /// Sets every cell, in the order of [`all`](Self::all).
    #[inline]
    pub(super) fn fill(&mut self, cells: impl Iterator<Item = Cell<'j>>) {
        self.found.iter_mut().zip(cells).for_each(|(found, cell)| *found = cell);
    }

    /// Forgets the last row.
    pub(super) fn clear(&mut self) {
        self.found.fill(Cell::Missing);
    }

    #[inline]
    pub(super) fn put(&mut self, id: CellId, value: &'j [u8]) {
        let cell = &mut self.found[id.0 as usize];
        *cell = if matches!(cell, Cell::Missing) { Cell::Once(value) } else { Cell::Twice };
    }

    /// What the row has at `id`. It counts as given twice if any object on the way to it is.
    #[inline]
    pub(super) fn get(&self, id: CellId) -> Cell<'j> {
        let mut above = self.links[id.0 as usize].0;
        while above != Self::ROW {
            if matches!(self.found[above.0 as usize], Cell::Twice) {
                return Cell::Twice;
            }
            above = self.links[above.0 as usize].0;
        }
        self.found[id.0 as usize]
    }
}

/// A row that has just been passed. It may be asked only for paths that are watched.
pub(super) struct WatchedRow<'a> {
    pub(super) json: &'a [u8],
    pub(super) cells: &'a Cells<'a, 'a>,
}

impl Lookup for WatchedRow<'_> {
    fn json_at(&self, keys: &[String]) -> Result<&[u8], Absent> {
        let (mut id, mut json) = (Cells::ROW, self.json);
        for (place, key) in keys.iter().enumerate() {
            id = self.cells.child(id, key).expect("a predicate names the paths that it reads");
            json = match self.cells.found[id.0 as usize] {
                Cell::Once(json) => json,
                Cell::Missing => return Err(Absent::Missing(place)),
                Cell::Twice => return Err(Absent::Repeated(place)),
            };
        }
        Ok(json)
    }
}
