//! Eight-bit weights: their file, and inference with them.

use std::sync::Arc;

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};
use lamino_fourier::{Isa, dispatch};
use lamino_proto::Error;
use ndarray::Array2;
use xxhash_rust::xxh3::xxh3_64;

use super::layers::{LAYERS, LEAK, Layer};

const MAGIC: &[u8] = b"LAMINOCNN";
const FORMAT_VERSION: u8 = 1;

/// Filters that are summed together, and positions that share each load of their weights.
const LANES: usize = 32;
const TOGETHER: usize = 4;

#[derive(Clone)]
pub struct CnnWeights {
    layers: Arc<[QuantisedLayer]>,
    pub(crate) fingerprint: u64,
}

struct QuantisedLayer {
    layer: Layer,
    /// One for each filter.
    scales: Vec<f32>,
    /// For each group of filters, for each tap.
    weights: Vec<[i8; LANES]>,
    origins: Vec<usize>,
    offsets: Vec<usize>,
}

impl CnnWeights {
    /// The weights that `lamino train-encoder` makes with its defaults.
    pub fn shipped() -> Self {
        Self::from_bytes(include_bytes!("../../encoder.bin")).expect("the shipped weights are tested")
    }

    /// Reads a weights file. docs/memoization.md gives its layout.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let refuse =
            |problem: &str| Err(Error(format!("{problem}; lamino train-encoder makes a weights file")));
        let mut rest = match bytes.strip_prefix(MAGIC) {
            Some([FORMAT_VERSION, rest @ ..]) => rest,
            Some([version, ..]) => {
                return refuse(&format!(
                    "these weights have format {version}, and this release reads {FORMAT_VERSION}"
                ));
            }
            _ => return refuse("this is not a file of encoder weights"),
        };
        let weights_bytes: usize = LAYERS.iter().map(|layer| layer.filters * (4 + layer.taps())).sum();
        let Some((_, checksum)) = bytes.split_last_chunk().filter(|(body, sum)| {
            rest.len() == weights_bytes + sum.len() && xxh3_64(body).to_le_bytes() == **sum
        }) else {
            return refuse("these weights are truncated or damaged");
        };
        let read = |layer: Layer| {
            let mut scales = Vec::new();
            let mut weights = vec![[0; LANES]; layer.filters.div_ceil(LANES) * layer.taps()];
            for filter in 0..layer.filters {
                let (scale, taps) = rest
                    .split_off(..4 + layer.taps())
                    .and_then(<[u8]>::split_first_chunk)
                    .expect("the size was checked");
                scales.push(f32::from_le_bytes(*scale));
                let group = &mut weights[filter / LANES * layer.taps()..];
                group.iter_mut().zip(taps).for_each(|(tap, &byte)| tap[filter % LANES] = byte as i8);
            }
            QuantisedLayer {
                layer,
                scales,
                weights,
                origins: layer.origins().collect(),
                offsets: layer.offsets().collect(),
            }
        };
        Ok(Self { layers: LAYERS.map(read).into(), fingerprint: u64::from_le_bytes(*checksum) })
    }

    /// The file for matrices indexed (tap, filter), with one scale for each filter.
    pub(super) fn quantise(matrices: &[Array2<f32>]) -> Vec<u8> {
        let mut bytes = [MAGIC, &[FORMAT_VERSION]].concat();
        for filter in matrices.iter().flat_map(|matrix| matrix.columns()) {
            let scale = filter.fold(f32::MIN_POSITIVE, |most, weight| most.max(weight.abs() / 127.0));
            bytes.extend(scale.to_le_bytes());
            bytes.extend(filter.iter().map(|weight| (weight / scale).round() as i8 as u8));
        }
        bytes.extend(xxh3_64(&bytes).to_le_bytes());
        bytes
    }

    pub(crate) fn encode(&self, pooled: &[f32], isa: Isa) -> Vec<f32> {
        let (last, hidden) = self.layers.split_last().expect("there are three layers");
        let activate = |sums: Vec<f32>| sums.into_iter().map(|sum| sum.max(LEAK * sum)).collect::<Vec<_>>();
        let mut values = pooled.to_vec();
        for layer in hidden {
            values = activate(layer.apply::<TOGETHER>(&values, isa));
        }
        last.apply::<1>(&values, isa)
    }
}

impl QuantisedLayer {
    fn apply<const N: usize>(&self, input: &[f32], isa: Isa) -> Vec<f32> {
        let filters = self.layer.filters;
        let mut output = vec![0.0; self.origins.len() * filters];
        for (origins, output) in self.origins.chunks(N).zip(output.chunks_mut(N * filters)) {
            let patches: [_; N] = std::array::from_fn(|i| &input[origins[i.min(origins.len() - 1)]..]);
            for (weights, first) in self.weights.chunks(self.offsets.len()).zip((0..).step_by(LANES)) {
                let sums = dispatch!(isa, simd => self.sums(simd, weights, patches));
                for (output, sums) in output.chunks_mut(filters).zip(sums) {
                    output[first..]
                        .iter_mut()
                        .zip(sums)
                        .zip(&self.scales[first..])
                        .for_each(|((out, sum), scale)| *out = sum * scale);
                }
            }
        }
        output
    }

    /// One group of filters on `N` patches.
    #[inline(always)]
    fn sums<S: Simd, const N: usize>(
        &self,
        simd: S,
        weights: &[[i8; LANES]],
        patches: [&[f32]; N],
    ) -> [[f32; LANES]; N] {
        let mut sums = [[f32x16::splat(simd, 0.0); 2]; N];
        for (weights, &offset) in weights.iter().zip(&self.offsets) {
            for (half, weights) in weights.as_chunks::<16>().0.iter().enumerate() {
                let weights: f32x16<S> = i32x16::load_array(simd, weights.map(i32::from)).to_float();
                for position in 0..N {
                    sums[position][half] = weights.mul_add(patches[position][offset], sums[position][half]);
                }
            }
        }
        let mut out = [[0.0; LANES]; N];
        for (out, [low, high]) in out.iter_mut().zip(sums) {
            low.store_slice(&mut out[..16]);
            high.store_slice(&mut out[16..]);
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shipped_file_opens_and_a_changed_one_does_not() {
        let whole = include_bytes!("../../encoder.bin");
        assert!(CnnWeights::from_bytes(whole).is_ok());
        let problem = |bytes: &[u8]| CnnWeights::from_bytes(bytes).err().unwrap().to_string();
        let changed = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
        assert!(problem(&whole[..500]).contains("truncated") && problem(&changed(500)).contains("damaged"));
        assert!(problem(&changed(MAGIC.len())).contains("format 3") && problem(b"").contains("not a file"));
    }
}
