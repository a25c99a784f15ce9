//! Filters a row by repeating what was done to an earlier one.
//!
//! The rows of a table differ only in their scalars, and what the walker does to a row does not depend on those. So the
//! walker is run on one example row, with each scalar replaced by its index. The indexes in its output and in its cells
//! then say what to do with every row of the same template. Filtering is still defined only in the walker.

use std::io::Write;

use super::{
    cells::{Cell, Cells},
    walker::Walker,
};
use crate::base::json::{self, RowTemplate, Scanner};

/// A longer row is seldom part of a table, and making it the example costs as much as walking several rows.
const LONGEST_EXAMPLE: usize = 2 << 10;
/// How many more rows may miss than fit, before trying is given up.
const MAX_EXTRA_MISSES: usize = 16;

#[derive(Default)]
pub(super) struct Shortcut<'j> {
    example: Option<Example<'j>>,
    fits: usize,
    misses: usize,
}

struct Example<'j> {
    template: RowTemplate<'j>,
    /// The scalars of the current row.
    scalars: Vec<&'j [u8]>,
    /// What each cell gets.
    cells: Vec<Source>,
    /// `None` when a row is kept exactly as it came.
    output: Option<Output>,
}

enum Source {
    Scalar(usize),
    /// An array or an object, from its start to its end.
    Container([Spot; 2]),
    Fixed(Cell<'static>),
}

/// A place between the scalars of a row.
#[derive(Clone, Copy)]
struct Spot {
    /// How many scalars come before it.
    scalars: usize,
    /// How far it is from the last of them, or from the start of the row.
    offset: usize,
}

impl Spot {
    fn of(position: usize, row: &[u8], scalars: &[&[u8]]) -> Self {
        let before = scalars.partition_point(|scalar| end_of(scalar, row) <= position);
        Self { scalars: before, offset: position - Self { scalars: before, offset: 0 }.position(row, scalars) }
    }

    fn position(self, row: &[u8], scalars: &[&[u8]]) -> usize {
        scalars[..self.scalars].last().map_or(0, |scalar| end_of(scalar, row)) + self.offset
    }
}

/// Where a value of `row` ends.
fn end_of(value: &[u8], row: &[u8]) -> usize {
    row.element_offset(&value[0]).expect("the value is in the row") + value.len()
}

/// The scalars that are kept, each after the text that leads to it, and then the end.
struct Output {
    kept: Vec<(Vec<u8>, usize)>,
    end: Vec<u8>,
}

impl<'j> Shortcut<'j> {
    /// If the next row fits, passes it unchanged and fills `cells`. To keep it, [`rewrite`](Self::rewrite) it.
    pub(super) fn pass(&mut self, json: &mut Scanner<'j>, cells: &mut Cells<'_, 'j>) -> bool {
        let Some(example) = &mut self.example else {
            return false;
        };
        let row = json.rest();
        if !json.eat_value(&example.template, &mut example.scalars) {
            return false;
        }
        cells.fill(example.cells.iter().map(|source| match source {
            Source::Scalar(index) => Cell::Once(example.scalars[*index]),
            Source::Container(spots) => {
                let [start, end] = spots.map(|spot| spot.position(row, &example.scalars));
                Cell::Once(&row[start..end])
            }
            Source::Fixed(cell) => *cell,
        }));
        self.fits += 1;
        true
    }

    /// Takes the hidden fields out of the `row` that was just passed.
    pub(super) fn rewrite(&self, json: &mut Scanner<'j>, row: &[u8]) {
        if let Some(Example { output: Some(Output { kept, end }), scalars, .. }) = &self.example {
            let output = json.take_back(row.len());
            for (lead, index) in kept {
                output.extend_from_slice(lead);
                output.extend_from_slice(scalars[*index]);
            }
            output.extend_from_slice(end);
        }
    }

    /// Notes an object that did not fit, which `walker` has passed. The 2nd, 8th, 32nd and so on become the example.
    pub(super) fn miss(&mut self, row: &'j [u8], walker: &Walker, rows_path: &[String]) {
        self.misses += 1;
        if self.misses > self.fits + MAX_EXTRA_MISSES {
            self.example = None;
        } else if self.misses.is_power_of_two() && self.misses.ilog2() % 2 == 1 && row.len() <= LONGEST_EXAMPLE {
            self.example = Example::of(row, walker, rows_path);
        }
    }
}

impl<'j> Example<'j> {
    fn of(row: &'j [u8], walker: &Walker, rows_path: &[String]) -> Option<Self> {
        let (template, scalars) = RowTemplate::cut(row);
        let (mut numbered, mut spans) = (Vec::with_capacity(row.len()), Vec::with_capacity(scalars.len()));
        for (index, lead) in template.leads().enumerate() {
            numbered.extend_from_slice(lead);
            let start = numbered.len();
            write!(numbered, "{index}").ok()?;
            spans.push(start..numbered.len());
        }
        numbered.extend_from_slice(template.end());
        let numbers: Vec<_> = spans.into_iter().map(|span| &numbered[span]).collect();

        let (mut walker, mut json) = (walker.fresh(), Scanner::new(json::text(&numbered).ok()?, Vec::new()));
        let place = walker.row(rows_path);
        walker.value(&mut json, place).ok()?;
        let filtered = json.finish().ok()?;

        let number = |text: &[u8]| str::from_utf8(text).ok()?.parse().ok();
        let container = |value: &[u8]| {
            let end = end_of(value, &numbered);
            Source::Container([end - value.len(), end].map(|position| Spot::of(position, &numbered, &numbers)))
        };
        let cells = walker.cells.all().map(|cell| match cell {
            Cell::Missing => Source::Fixed(Cell::Missing),
            Cell::Twice => Source::Fixed(Cell::Twice),
            Cell::Once(value) => number(value).map_or_else(|| container(value), Source::Scalar),
        });
        let (left, numbers_left) = RowTemplate::cut(&filtered);
        let kept = left.leads().zip(numbers_left).map(|(lead, text)| Some((lead.to_vec(), number(text)?)));
        let output = Output { kept: kept.collect::<Option<_>>()?, end: left.end().to_vec() };
        Some(Self { template, scalars, cells: cells.collect(), output: (filtered != numbered).then_some(output) })
    }
}
