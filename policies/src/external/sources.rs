//! The files that a user's program consists of. A change to one makes a different experiment.

use std::path::{Path, PathBuf};

/// The dotted names that a line of Python may import. A name that is no module finds no file.
fn imported_by(line: &str) -> Vec<String> {
    let line = line.split('#').next().unwrap_or_default();
    let words: Vec<&str> = line.split([' ', '\t', ',', '(', ')', ';']).filter(|word| !word.is_empty()).collect();
    match words[..] {
        ["import", ref modules @ ..] => modules.iter().map(|module| (*module).to_owned()).collect(),
        ["from", package, "import", ref names @ ..] => {
            names.iter().map(|name| format!("{}.{name}", package.trim_start_matches('.'))).collect()
        }
        _ => Vec::new(),
    }
}

/// The files in `folder` that importing a dotted name reads.
fn files_of_module(folder: &Path, dotted: &str) -> Vec<PathBuf> {
    let (mut path, mut files) = (folder.to_owned(), Vec::new());
    let is_name = |part: &&str| part.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    for part in dotted.split('.').filter(|part| !part.is_empty()).take_while(is_name) {
        path.push(part);
        files.extend([path.with_extension("py"), path.join("__init__.py")].into_iter().filter(|file| file.is_file()));
    }
    files
}

/// The words of a command that are files, and the modules beside them that those in Python import.
pub(super) fn files(command: &[String], directory: &Path) -> Vec<PathBuf> {
    let mut files: Vec<PathBuf> =
        command.iter().map(|word| directory.join(word)).filter(|path| path.is_file()).collect();
    let scripts: Vec<PathBuf> = files.iter().filter_map(|file| Some(file.parent()?.to_owned())).collect();
    let mut next = 0;
    while let Some(file) = files.get(next).cloned() {
        next += 1;
        let bytes = file.extension().filter(|ending| *ending == "py").and_then(|_| std::fs::read(&file).ok());
        let modules: Vec<String> =
            String::from_utf8_lossy(&bytes.unwrap_or_default()).lines().flat_map(imported_by).collect();
        for folder in scripts.iter().map(PathBuf::as_path).chain(file.parent()) {
            for found in modules.iter().flat_map(|module| files_of_module(folder, module)) {
                if !files.contains(&found) {
                    files.push(found);
                }
            }
        }
    }
    files
}
