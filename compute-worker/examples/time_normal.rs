//! Times `L*L` on a cube for bench/: `time_normal SIZE ISA PIPELINE REPEATS [VOLUME.f32 PRODUCT.f32]`.
//!
//! Prints the seconds of each application. With the two raw files, indexed (y, z, x), it reads the
//! volume and writes the product, so that a peer can be shown to do the same job.

use std::error::Error;
use std::time::Instant;

use lamino_compute_worker::{Block, Cpu, Normal, Pipeline, Worker};
use lamino_fourier::{Geometry, Shape};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [size, isa, pipeline, repeats, files @ ..] = &arguments[..] else {
        return Err("usage: time_normal SIZE ISA PIPELINE REPEATS [VOLUME.f32 PRODUCT.f32]".into());
    };
    let size: usize = size.parse()?;
    let pipeline = match pipeline.as_str() {
        "plain" => Pipeline::Plain,
        "cancelled" => Pipeline::Cancelled,
        "convolution" => Pipeline::Convolution,
        other => return Err(format!("unknown pipeline {other}").into()),
    };
    let angles: Vec<_> = (0..size).map(|view| 360.0 * view as f64 / size as f64).collect();
    let geometry = Geometry::new(Shape::new(size, size, size), size, size, &angles, 20.0, (size / 2) as f64)?;
    let worker = Worker::new(Cpu::new(isa.parse()?));
    let mut volume = Block::zeros("volume", [size; 3])?;
    match files.first() {
        Some(path) => bytemuck::cast_slice_mut(volume.values_mut()).copy_from_slice(&std::fs::read(path)?),
        None => volume.values_mut().iter_mut().enumerate().for_each(|(i, value)| *value = (i % 251) as f32),
    }

    let started = Instant::now();
    let mut normal = Normal::new(&worker, &geometry, pipeline, &mut volume.view())?;
    eprintln!("set-up: {:.3} s", started.elapsed().as_secs_f64());
    let input = worker.variable("volume", [size; 3])?;
    let product = worker.variable("product", [size; 3])?;
    input.assign(volume.view())?;
    for _ in 0..repeats.parse()? {
        let started = Instant::now();
        normal.apply(&input, &product)?;
        println!("{}", started.elapsed().as_secs_f64());
    }
    if let Some(path) = files.get(1) {
        std::fs::write(path, bytemuck::cast_slice(product.to_block()?.values()))?;
    }
    Ok(())
}
