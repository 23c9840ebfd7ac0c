//! The floor for the benchmark: serde_json checks each line of the files and keeps nothing.

use std::fs::File;
use std::io::{BufRead, BufReader};

use serde::de::IgnoredAny;

fn main() -> anyhow::Result<()> {
    let (mut line, mut count) = (Vec::new(), 0_u64);
    for path in std::env::args_os().skip(1) {
        let mut reader = BufReader::with_capacity(1 << 17, File::open(path)?);
        while reader.read_until(b'\n', &mut line)? > 0 {
            serde_json::from_slice::<IgnoredAny>(&line)?;
            line.clear();
            count += 1;
        }
    }
    println!("{count}");
    Ok(())
}
