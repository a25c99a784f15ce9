//! The matrix for programs. It may have a million cells, so no tree is built for it.

use serde::{Serialize, Serializer};
use sluicegate_engine::review::{Cell, FieldCell, FieldLine, Matrix, Section};

pub(super) fn report(policy: &str, matrix: &Matrix) -> String {
    let roles: Vec<_> = matrix.callers.iter().map(ToString::to_string).collect();
    let operations = matrix.operations.iter().map(|line| Operation {
        operation: &line.name,
        decided_by: &line.decided_by,
        subpaths: line.has_subpaths,
        cells: ByRole(&roles, &line.cells),
    });
    let operations = operations.collect();
    let data = matrix.sections.iter().map(|section| Data::of(section, &roles)).collect();
    serde_json::to_string_pretty(&Report { policy, roles: &roles, operations, data }).expect("its keys are all strings")
}

#[derive(Serialize)]
struct Report<'m> {
    policy: &'m str,
    roles: &'m [String],
    operations: Vec<Operation<'m>>,
    data: Vec<Data<'m>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Operation<'m> {
    operation: &'m str,
    decided_by: &'m str,
    subpaths: bool,
    cells: ByRole<'m, Cell>,
}

#[derive(Serialize)]
struct Data<'m> {
    kind: String,
    name: &'m str,
    operation: Option<&'m str>,
    response: Option<ByRole<'m, Cell>>,
    rows: Option<ByRole<'m, Cell>>,
    fields: Vec<Field<'m>>,
}

#[derive(Serialize)]
struct Field<'m> {
    field: &'m str,
    nested: Option<&'m str>,
    cells: ByRole<'m, FieldCell>,
}

impl<'m> Data<'m> {
    fn of(section: &'m Section, roles: &'m [String]) -> Self {
        let line = |name: &str| section.lines.iter().find(|line| line.name == name).map(|it| ByRole(roles, &it.cells));
        let field = |it: &'m FieldLine| Field {
            field: &it.name,
            nested: it.nested.as_deref(),
            cells: ByRole(roles, &it.cells),
        };
        Self {
            kind: section.resource.kind.to_string(),
            name: &section.resource.name,
            operation: section.operation.as_deref(),
            response: line("response"),
            rows: line("rows"),
            fields: section.fields.iter().map(field).collect(),
        }
    }
}

/// A map from each role to its cell.
struct ByRole<'m, T>(&'m [String], &'m [T]);

impl Serialize for ByRole<'_, Cell> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().zip(self.1.iter().map(Text)))
    }
}

impl Serialize for ByRole<'_, FieldCell> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Rights<'m> {
            clear: Text<'m>,
            masked: Text<'m>,
            #[serde(skip_serializing_if = "Option::is_none")]
            create: Option<Text<'m>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            update: Option<Text<'m>>,
        }

        let rights = self.1.iter().map(|cell| {
            let (create, update) = cell.writable.as_ref().map(|[create, update]| (Text(create), Text(update))).unzip();
            Rights { clear: Text(&cell.clear), masked: Text(&cell.masked), create, update }
        });
        serializer.collect_map(self.0.iter().zip(rights))
    }
}

/// `yes`, `no`, or `if` and the condition.
struct Text<'m>(&'m Cell);

impl Serialize for Text<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Cell::Yes => serializer.serialize_str("yes"),
            Cell::No => serializer.serialize_str("no"),
            Cell::If(condition) => serializer.collect_str(&format_args!("if {condition}")),
        }
    }
}
