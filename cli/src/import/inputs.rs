//! Which files the paths of an import stand for.

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, ensure};
use sluicegate_engine::SourceError;
use sluicegate_manifest::{Diagnostic, Source, foreign::Reporter};

use super::draft::Draft;

/// Reads each file once. A folder stands for the `wanted` files directly in it. `description` names those in an error.
pub(super) fn read(
    paths: &[PathBuf],
    wanted: fn(&Path) -> bool,
    description: &str,
) -> anyhow::Result<Vec<Arc<Source>>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let listing =
            fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>());
        let mut found: Vec<PathBuf> = listing.with_context(|| format!("{}: cannot read it", path.display()))?;
        found.retain(|file| wanted(file) && !is_hidden(file) && !file.is_dir());
        ensure!(!found.is_empty(), "{}: the folder holds no {description}", path.display());
        found.sort();
        files.append(&mut found);
    }
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone())));
    files.iter().map(|file| Ok(Source::read(file)?)).collect()
}

/// An empty file may have been cut short. That is an error where its content could only have narrowed access.
pub(super) fn report_if_empty(source: &Arc<Source>, may_restrict: bool, draft: &mut Draft) {
    if source.text().trim().is_empty() {
        let report = if may_restrict { Diagnostic::error } else { Diagnostic::warning };
        draft.report(report(source.place(0..0), "the file is empty"));
    }
}

/// The extension, in lower case.
pub(super) fn extension(path: impl AsRef<Path>) -> String {
    path.as_ref().extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// An engine's complaint about the text of `file`, at its line.
pub(super) fn located(file: &Arc<Source>, error: SourceError) -> Box<Diagnostic> {
    Diagnostic::error(file.place(error.span.bytes), error.message).into()
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}
