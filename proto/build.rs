//! Generates the gRPC code without protoc.

use std::error::Error;
use std::path::PathBuf;

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(std::env::var("OUT_DIR")?);
    for name in ["coordinator", "memo"] {
        println!("cargo::rerun-if-changed={name}.proto");
        let descriptors = protox::compile([format!("{name}.proto")], ["."])?;
        std::fs::write(out.join(format!("{name}.bin")), descriptors.encode_to_vec())?;
        tonic_prost_build::configure().bytes(".").compile_fds(descriptors)?;
    }
    Ok(())
}
