//! Keeps the program small, on disk and in memory.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const PROFILES: &str = "config/profiles";
const BEST_COMPRESSION: u8 = 10;

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed={PROFILES}");
    if can_pack_relocations() {
        // They take 240 kB otherwise, all of which is read at each start.
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
    let output = env::var_os("OUT_DIR").map(PathBuf::from).ok_or_else(|| io::Error::other("run this through cargo"))?;
    compress_folder(Path::new(PROFILES), &output)
}

/// The C library must know them, which can be told only when building for this machine. Older linkers have them for
/// x86-64 alone.
fn can_pack_relocations() -> bool {
    let is_native =
        ["HOST", "TARGET"].iter().all(|name| env::var(name).is_ok_and(|it| it == "x86_64-unknown-linux-gnu"));
    is_native && glibc_version().is_some_and(|version| version >= (2, 36))
}

fn glibc_version() -> Option<(u32, u32)> {
    let answer = String::from_utf8(Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?.stdout).ok()?;
    let mut numbers = answer.trim().strip_prefix("glibc ")?.split('.').map(|number| number.parse().ok());
    Some((numbers.next()??, numbers.next()??))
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
