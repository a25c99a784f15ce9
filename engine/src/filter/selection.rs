//! Which fields a caller may see, as a function of the keys that lead to them.

/// A list of fields to keep, or to remove.
#[derive(Debug)]
pub(crate) struct Fields {
    pub(super) removes: bool,
    /// The keys that lead to each field. A name with dots is here twice: as one key, and as a path.
    pub(super) paths: Vec<Vec<String>>,
}

impl Fields {
    pub(crate) fn new<'n>(removes: bool, names: impl IntoIterator<Item = &'n str>) -> Self {
        let mut paths = Vec::new();
        for name in names {
            paths.push(vec![name.to_owned()]);
            paths.extend(dotted_path(name));
        }
        Self { removes, paths }
    }
}

/// The keys of a name that has dots.
pub(super) fn dotted_path(name: &str) -> Option<Vec<String>> {
    name.contains('.').then(|| name.split('.').map(str::to_owned).collect())
}

/// Where the paths of a list start.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Anchor {
    /// At each row. The list has no say around the rows.
    Row,
    /// At the top of the document. The list has no say in the rows.
    Top,
    /// At every object.
    Anywhere,
}

/// A list that applies to this caller.
#[derive(Clone, Copy)]
pub(super) struct Layer<'p> {
    pub(super) label: &'p str,
    pub(super) fields: &'p Fields,
    pub(super) anchor: Anchor,
    /// Of the layers that are alternatives, one is enough to show a field. Every other layer must show it.
    pub(super) is_alternative: bool,
}

/// How much of a value is shown, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Visibility {
    Hidden,
    /// Only fields below it are kept, so a scalar here is hidden.
    Passage,
    /// It is shown, though fields inside it may not be.
    Pruned,
    Whole,
}

/// What one layer makes of the keys so far.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Progress<'p> {
    /// Its paths start at the rows, which are yet to come.
    Waiting,
    /// What is left of each path that the keys have begun.
    Following(Vec<&'p [String]>),
    Shown,
    Hidden,
}

/// A place in a document, as far as a selection can tell: the progress of each of its layers.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Position<'p>(Vec<Progress<'p>>);

/// All the lists that apply to one response.
#[derive(Clone, Default)]
pub(super) struct FieldSelection<'p> {
    pub(super) layers: Vec<Layer<'p>>,
}

impl<'p> FieldSelection<'p> {
    /// The position of the whole document.
    pub(super) fn top(&self) -> Position<'p> {
        let start = |layer: &Layer<'p>| if layer.anchor == Anchor::Row { Progress::Waiting } else { layer.start() };
        Position(self.layers.iter().map(start).collect())
    }

    /// The position of a row that these keys lead to.
    pub(super) fn row(&self, rows_path: &[String]) -> Position<'p> {
        self.map(&self.descend(self.top(), rows_path), |layer, progress| match layer.anchor {
            Anchor::Row => layer.start(),
            Anchor::Top => Progress::Shown,
            Anchor::Anywhere => progress.clone(),
        })
    }

    /// The position of a member. `None` stands for any key that no layer names. An array's elements share its position.
    pub(super) fn member(&self, object: &Position<'p>, key: Option<&str>) -> Position<'p> {
        self.map(object, |layer, progress| layer.follow(progress, key))
    }

    pub(super) fn visibility(&self, position: &Position<'p>) -> Visibility {
        let verdicts = |alternatives: bool| {
            self.verdicts(position).filter(move |(layer, _)| layer.is_alternative == alternatives).map(|(_, seen)| seen)
        };
        verdicts(false).chain(verdicts(true).max()).min().unwrap_or(Visibility::Whole)
    }

    /// Whether a scalar at `path` below `from` is shown.
    pub(super) fn shows(&self, from: &Position<'p>, path: &[String]) -> bool {
        self.visibility(&self.descend(from.clone(), path)) >= Visibility::Pruned
    }

    /// The labels of the layers that hide a scalar at `position`.
    pub(super) fn blame(&self, position: &Position<'p>) -> Vec<&'p str> {
        let shows = |seen: Visibility| seen >= Visibility::Pruned;
        let is_excused = self.verdicts(position).any(|(layer, seen)| layer.is_alternative && shows(seen));
        let hiding =
            self.verdicts(position).filter(|(layer, seen)| !(shows(*seen) || layer.is_alternative && is_excused));
        hiding.map(|(layer, _)| layer.label).collect()
    }

    /// Every key that a layer names.
    pub(super) fn keys(&self) -> impl Iterator<Item = &'p str> {
        self.layers.iter().flat_map(|layer| layer.fields.paths.iter().flatten()).map(String::as_str)
    }

    fn descend(&self, from: Position<'p>, path: &[String]) -> Position<'p> {
        path.iter().fold(from, |position, key| self.member(&position, Some(key)))
    }

    fn map(&self, position: &Position<'p>, step: impl Fn(&Layer<'p>, &Progress<'p>) -> Progress<'p>) -> Position<'p> {
        Position(self.layers.iter().zip(&position.0).map(|(layer, progress)| step(layer, progress)).collect())
    }

    fn verdicts(&self, position: &Position<'p>) -> impl Iterator<Item = (&Layer<'p>, Visibility)> {
        self.layers.iter().zip(&position.0).map(|(layer, progress)| match progress {
            Progress::Hidden => (layer, Visibility::Hidden),
            Progress::Following(_) if layer.fields.removes => (layer, Visibility::Pruned),
            Progress::Following(_) => (layer, Visibility::Passage),
            Progress::Waiting | Progress::Shown => (layer, Visibility::Whole),
        })
    }
}

impl<'p> Layer<'p> {
    fn paths(&self) -> impl Iterator<Item = &'p [String]> + use<'p> {
        self.fields.paths.iter().map(Vec::as_slice)
    }

    fn start(&self) -> Progress<'p> {
        match self.fields {
            Fields { removes: true, paths } if paths.is_empty() => Progress::Shown,
            _ => Progress::Following(self.paths().collect()),
        }
    }

    fn follow(&self, progress: &Progress<'p>, key: Option<&str>) -> Progress<'p> {
        let Progress::Following(paths) = progress else {
            return progress.clone();
        };
        let (if_named, if_not) = match self.fields.removes {
            true => (Progress::Hidden, Progress::Shown),
            false => (Progress::Shown, Progress::Hidden),
        };
        let mut rests = Vec::new();
        for path in paths {
            match path {
                [last] if Some(last.as_str()) == key => return if_named,
                [first, rest @ ..] if Some(first.as_str()) == key => rests.push(rest),
                _ => {}
            }
        }
        if self.anchor == Anchor::Anywhere {
            rests.extend(self.paths());
        }
        if rests.is_empty() { if_not } else { Progress::Following(rests) }
    }
}
