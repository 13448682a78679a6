//! Writes the fuzzers' first inputs under `fuzz/corpus`.

use std::fs;
use std::path::Path;

use paxledger_sim::fuzz::Target;
use strum::VariantArray;

fn main() -> std::io::Result<()> {
    for target in Target::VARIANTS {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/corpus").join(<&str>::from(target));
        fs::create_dir_all(&folder)?;
        for (number, sample) in target.samples().iter().enumerate() {
            fs::write(folder.join(format!("sample-{number}")), sample)?;
        }
    }
    Ok(())
}
