//! Compresses the built-in profiles, which as plain text would be a twentieth of the program.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

const PROFILES: &str = "config/profiles";
const BEST_COMPRESSION: u8 = 10;

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={PROFILES}");
    let output = env::var_os("OUT_DIR").map(PathBuf::from).ok_or_else(|| io::Error::other("run this through cargo"))?;
    compress_folder(Path::new(PROFILES), &output)
}

/// Writes `NAME.deflate` into `output` for each `NAME.toml` in or below `folder`.
fn compress_folder(folder: &Path, output: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let path = entry.path();
        if path.is_dir() {
            compress_folder(&path, output)?;
        } else if path.extension().is_some_and(|extension| extension == "toml") {
            let compressed = miniz_oxide::deflate::compress_to_vec(&fs::read(&path)?, BEST_COMPRESSION);
            fs::write(output.join(entry.file_name()).with_extension("deflate"), compressed)?;
        }
    }
    Ok(())
}
