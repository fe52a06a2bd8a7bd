//! Hashes the sources that compute, so that no build recalls what another build stored.

use std::path::Path;
use std::{fs, io};

use xxhash_rust::xxh3::Xxh3;

const SOURCES: [&str; 8] = [
    "../Cargo.lock",
    "../compute-worker/src",
    "../estimate/src",
    "../findings/src",
    "../fourier/src",
    "../scan/src",
    "../solver/src",
    "src",
];

fn add(path: &Path, hash: &mut Xxh3) -> io::Result<()> {
    if !path.is_dir() {
        hash.update(&fs::read(path)?);
        return Ok(());
    }
    let mut inside = fs::read_dir(path)?.map(|item| Ok(item?.path())).collect::<io::Result<Vec<_>>>()?;
    inside.retain(|path| path.is_dir() || path.extension().is_some_and(|end| end == "rs" || end == "cu"));
    inside.sort();
    inside.iter().try_for_each(|path| add(path, hash))
}

fn main() -> io::Result<()> {
    let mut hash = Xxh3::new();
    // A vendored copy may lack some of them.
    for source in SOURCES.into_iter().filter(|source| Path::new(source).exists()) {
        println!("cargo::rerun-if-changed={source}");
        add(Path::new(source), &mut hash)?;
    }
    println!("cargo::rustc-env=LAMINO_SOURCE_HASH={:032x}", hash.digest128());
    Ok(())
}
