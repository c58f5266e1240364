//! Takes a fingerprint of the readers' source, so that the cache never serves what other readers made.

use std::path::Path;

use xxhash_rust::xxh3::Xxh3;

fn add_folder(folder: &Path, hasher: &mut Xxh3) -> std::io::Result<()> {
    let mut paths = folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        if path.is_dir() {
            add_folder(&path, hasher)?;
        } else {
            hasher.update(&std::fs::read(path)?);
        }
    }
    Ok(())
}

fn main() -> std::io::Result<()> {
    let mut hasher = Xxh3::new();
    add_folder(Path::new("src"), &mut hasher)?;
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rustc-env=READERS={:016x}", hasher.digest());
    Ok(())
}
