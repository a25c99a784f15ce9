//! The matrix for people. Conditions are numbered, and each is spelt out below the first table that has it.

use std::{borrow::Cow, collections::HashMap};

use clap::builder::styling::Style;
use sluicegate_engine::review::{Cell, FieldCell, Line, Matrix, Section};

use crate::{
    markdown::{self, code},
    terminal::{DOUBTFUL, FAINT, GOOD, Palette, STRONG, printable, width},
};

struct Table<'m> {
    title: String,
    rows: Vec<Row<'m>>,
    /// The conditions that no earlier table has, with their numbers.
    conditions: Vec<(usize, &'m str)>,
}

struct Row<'m> {
    name: Cow<'m, str>,
    /// Whether it says more of the field in the row above.
    is_continued: bool,
    cells: Vec<Cow<'static, str>>,
    /// What decides an operation, or governs a field.
    remark: Cow<'m, str>,
}

pub(super) fn text(matrix: &Matrix, palette: Palette) -> String {
    let (roles, mut text) = (Vec::from_iter(matrix.callers.iter().map(ToString::to_string)), String::new());
    for Table { title, rows, conditions } in tables(matrix) {
        let name = |row: &Row| if row.is_continued { format!("  {}", row.name) } else { row.name.to_string() };
        let first = rows.iter().map(|row| width(&name(row))).fold(width(&title), usize::max);
        let widest = |(index, role): (usize, &String)| {
            rows.iter().map(|row| row.cells[index].len()).fold(width(role), usize::max)
        };
        let widths: Vec<_> = roles.iter().enumerate().map(widest).collect();
        let mut add = |line: String| text.extend([line.trim_end(), "\n"]);
        let head = roles.iter().zip(&widths).map(|(role, width)| palette.cell(STRONG, role, *width));
        add(palette.cell(STRONG, &title, first) + &String::from_iter(head));
        for row in &rows {
            let cells = row.cells.iter().zip(&widths).map(|(cell, width)| palette.cell(style(cell), cell, *width));
            let remark = if row.remark.is_empty() { String::new() } else { palette.paint(FAINT, &row.remark) };
            add(palette.cell(Style::new(), &name(row), first) + &String::from_iter(cells) + &remark);
        }
        conditions.iter().for_each(|(number, condition)| add(format!("  [{number}] {}", printable(condition))));
        add(String::new());
    }
    text
}

fn style(cell: &str) -> Style {
    match cell {
        "yes" | "clear" => GOOD,
        "no" | "hidden" => FAINT,
        _ => DOUBTFUL,
    }
}

pub(super) fn markdown(matrix: &Matrix) -> String {
    let mut text = String::new();
    for Table { title, rows, conditions } in tables(matrix) {
        let has_remarks = rows.iter().any(|row| !row.remark.is_empty());
        let roles = matrix.callers.iter().map(|caller| markdown::prose(&caller.to_string()));
        let head = [markdown::prose(&title)].into_iter().chain(roles).chain(has_remarks.then(String::new)).collect();
        let row = |row: &Row| {
            let name = if row.is_continued { format!("… {}", row.name) } else { code(&row.name) };
            let cells = row.cells.iter().map(|cell| cell.replace('[', "\\["));
            [name].into_iter().chain(cells).chain(has_remarks.then(|| markdown::prose(&row.remark))).collect()
        };
        text += &(markdown::table([head].into_iter().chain(rows.iter().map(row))) + "\n");
        text.extend(conditions.iter().map(|(number, condition)| format!("- \\[{number}] {}\n", code(condition))));
        text.extend((!conditions.is_empty()).then_some('\n'));
    }
    text
}

fn tables(matrix: &Matrix) -> Vec<Table<'_>> {
    let mut numbering = Numbering::default();
    let rows = matrix.operations.iter().map(|line| numbering.row(line)).collect();
    let mut tables = vec![numbering.table("Operation".into(), rows)];
    tables.extend(matrix.sections.iter().map(|section| numbering.section(section)));
    tables
}

#[derive(Default)]
struct Numbering<'m> {
    numbers: HashMap<&'m str, usize>,
    /// Those that were given since the last table.
    fresh: Vec<(usize, &'m str)>,
}

impl<'m> Numbering<'m> {
    fn table(&mut self, title: String, rows: Vec<Row<'m>>) -> Table<'m> {
        Table { title, rows, conditions: std::mem::take(&mut self.fresh) }
    }

    fn number(&mut self, condition: &'m str) -> usize {
        let next = self.numbers.len() + 1;
        *self.numbers.entry(condition).or_insert_with(|| self.fresh.push_mut((next, condition)).0)
    }

    fn cell(&mut self, cell: &'m Cell) -> Cow<'static, str> {
        match cell {
            Cell::Yes => "yes".into(),
            Cell::No => "no".into(),
            Cell::If(condition) => format!("if [{}]", self.number(condition)).into(),
        }
    }

    fn row(&mut self, line: &'m Line) -> Row<'m> {
        let cells = line.cells.iter().map(|cell| self.cell(cell)).collect();
        let remark = match line.has_subpaths && !line.name.ends_with("/**") {
            true => format!("{}, also for longer paths", line.decided_by).into(),
            false => Cow::from(&line.decided_by),
        };
        Row { name: (&*line.name).into(), is_continued: false, cells, remark }
    }

    fn sight(&mut self, FieldCell { clear, masked, .. }: &'m FieldCell) -> Cow<'static, str> {
        match (clear, masked) {
            (Cell::Yes, _) => "clear".into(),
            (Cell::No, Cell::No) => "hidden".into(),
            (Cell::No, Cell::Yes) => "masked".into(),
            (Cell::No, Cell::If(_)) => format!("masked {}", self.cell(masked)).into(),
            (Cell::If(_), Cell::No) => format!("clear {}", self.cell(clear)).into(),
            (Cell::If(_), Cell::Yes) => format!("clear {}, else masked", self.cell(clear)).into(),
            (Cell::If(_), Cell::If(_)) => format!("clear {}, masked {}", self.cell(clear), self.cell(masked)).into(),
        }
    }

    fn section(&mut self, section: &'m Section) -> Table<'m> {
        let mut rows: Vec<_> = section.lines.iter().map(|line| self.row(line)).collect();
        for field in &section.fields {
            let remark = field.nested.as_ref().map_or(Cow::from(""), |policy| format!("then by {policy}").into());
            let cells = field.cells.iter().map(|cell| self.sight(cell)).collect();
            rows.push(Row { name: (&*field.name).into(), is_continued: false, cells, remark });
            let [create, update] = [0, 1]
                .map(|action| Vec::from_iter(field.cells.iter().filter_map(|it| Some(&it.writable.as_ref()?[action]))));
            let writes = match create == update {
                true => vec![("writable", create)],
                false => vec![("writable on create", create), ("writable on update", update)],
            };
            for (name, cells) in writes.into_iter().filter(|(_, cells)| cells.iter().any(|cell| **cell != Cell::No)) {
                let cells = cells.into_iter().map(|cell| self.cell(cell)).collect();
                rows.push(Row { name: name.into(), is_continued: true, cells, remark: "".into() });
            }
        }
        self.table(section.operation.clone().unwrap_or_else(|| section.resource.to_string()), rows)
    }
}
