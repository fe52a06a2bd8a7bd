//! Trains the network on the paper's loss, `| |key(a) - key(b)| - |a - b| |`, by Adam.

use lamino_fourier::Isa;
use lamino_proto::Error;
use ndarray::{Array2, Axis, Zip};
use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::layers::{LAYERS, LEAK, Layer, POOLED};
use super::record::{Pair, Recorder};
use super::weights::CnnWeights;
use crate::vectors::squared_distance;

/// Pairs per step, in parts that are worked on in parallel.
const PARTS: usize = 4;
const PART: usize = 16;

const RATE: f32 = 2e-3;

/// One pair in this many is kept out of training, to measure it.
const HELD_OUT: usize = 10;

pub struct Training {
    pub file: Vec<u8>,
    pub pairs: usize,
    /// The mean loss of the eight-bit weights on held-out pairs, before and after, in lengths of a chunk.
    pub loss: [f32; 2],
}

impl Training {
    pub fn run(recorder: &Recorder, steps: usize, seed: u64) -> Result<Self, Error> {
        let mut pairs = recorder.take();
        let mut rng = SmallRng::seed_from_u64(seed);
        if pairs.len() < 10 * HELD_OUT {
            return Err(Error(format!(
                "the runs gave only {} pairs of chunks; give a scan with something in it",
                pairs.len()
            )));
        }
        pairs.shuffle(&mut rng);
        let (held_out, training) = pairs.split_at(pairs.len() / HELD_OUT);
        let mut network = Network::random(&mut rng);
        let before = loss(&CnnWeights::quantise(&network.0), held_out)?;
        let zeros = || network.0.iter().map(|matrix| Array2::<f32>::zeros(matrix.dim())).collect::<Vec<_>>();
        let mut means = zeros();
        let mut squares = zeros();
        for step in 1..=steps {
            let batch: Vec<_> = training.choose_multiple(&mut rng, PARTS * PART).collect();
            let parts: Vec<_> = batch.par_chunks(PART).map(|part| network.gradient(part).1).collect();
            let unbiased = (1.0 - 0.999_f32.powi(step as i32)).sqrt() / (1.0 - 0.9_f32.powi(step as i32));
            let rate = RATE * unbiased * (1.0 - (step - 1) as f32 / steps as f32);
            for (layer, matrix) in network.0.iter_mut().enumerate() {
                let gradient = parts.iter().fold(Array2::zeros(matrix.dim()), |sum, part| sum + &part[layer]);
                Zip::from(matrix).and(&mut means[layer]).and(&mut squares[layer]).and(&gradient).for_each(
                    |weight, mean, square, slope: &f32| {
                        *mean = 0.9 * *mean + 0.1 * slope;
                        *square = 0.999 * *square + 0.001 * slope * slope;
                        *weight -= rate * *mean / (square.sqrt() + 1e-8);
                    },
                );
            }
        }
        let file = CnnWeights::quantise(&network.0);
        Ok(Self { loss: [before, loss(&file, held_out)?], pairs: pairs.len(), file })
    }
}

fn loss(file: &[u8], pairs: &[Pair]) -> Result<f32, Error> {
    let weights = CnnWeights::from_bytes(file)?;
    let isa = Isa::best();
    let one = |pair: &Pair| {
        let [a, b] = pair.pooled.each_ref().map(|pooled| weights.encode(pooled, isa));
        (squared_distance(&a, &b).sqrt() - pair.distance).abs()
    };
    Ok(pairs.iter().map(one).sum::<f32>() / pairs.len() as f32)
}

/// Each layer's weights, indexed (tap, filter).
struct Network(Vec<Array2<f32>>);

impl Layer {
    /// For a batch of inputs, the index in the flat batch of each tap of each patch.
    fn patches(self, batch: usize) -> Array2<usize> {
        let origins: Vec<_> = self.origins().collect();
        let offsets: Vec<_> = self.offsets().collect();
        let size = self.side * self.side * self.channels;
        let index = |(patch, tap): (usize, usize)| {
            patch / origins.len() * size + origins[patch % origins.len()] + offsets[tap]
        };
        Array2::from_shape_fn((batch * origins.len(), offsets.len()), index)
    }
}

impl Network {
    /// Each layer starts by keeping the size of its input.
    fn random(rng: &mut SmallRng) -> Self {
        let matrix = |layer: &Layer| {
            let limit = (6.0 / layer.taps() as f32).sqrt();
            Array2::from_shape_simple_fn((layer.taps(), layer.filters), || rng.random_range(-limit..limit))
        };
        Self(LAYERS.iter().map(matrix).collect())
    }

    /// Each layer's input, as a matrix of patches, and the keys.
    fn forward(&self, mut values: Vec<f32>) -> (Vec<Array2<f32>>, Array2<f32>) {
        let batch = values.len() / POOLED;
        let mut inputs = Vec::new();
        let mut sums = Array2::zeros((0, 0));
        for (layer, matrix) in LAYERS.iter().zip(&self.0) {
            let patches = layer.patches(batch).mapv(|index| values[index]);
            sums = patches.dot(matrix);
            values = sums.iter().map(|&sum: &f32| sum.max(LEAK * sum)).collect();
            inputs.push(patches);
        }
        (inputs, sums)
    }

    /// The summed loss of some pairs, and its gradient.
    fn gradient(&self, pairs: &[&Pair]) -> (f32, Vec<Array2<f32>>) {
        let (inputs, mut slopes) = self.forward(pairs.iter().flat_map(|pair| pair.pooled.concat()).collect());
        let mut loss = 0.0;
        for (mut keys, pair) in slopes.axis_chunks_iter_mut(Axis(0), 2).zip(pairs) {
            let gap = &keys.row(0) - &keys.row(1);
            let distance = gap.dot(&gap).sqrt().max(1e-12);
            loss += (distance - pair.distance).abs();
            let slope = gap * ((distance - pair.distance).signum() / distance);
            keys.row_mut(1).assign(&-&slope);
            keys.row_mut(0).assign(&slope);
        }
        let mut gradients = Vec::new();
        for (index, (layer, input)) in LAYERS.iter().zip(inputs).enumerate().rev() {
            gradients.insert(0, input.t().dot(&slopes));
            if index > 0 {
                let mut back = vec![0.0; 2 * pairs.len() * layer.side * layer.side * layer.channels];
                Zip::from(&layer.patches(2 * pairs.len()))
                    .and(&slopes.dot(&self.0[index].t()))
                    .and(&input)
                    .for_each(|&at, slope, &value| {
                        back[at] += if value > 0.0 { *slope } else { LEAK * slope };
                    });
                slopes = Array2::from_shape_vec((back.len() / layer.channels, layer.channels), back)
                    .expect("whole rows of channels");
            }
        }
        (loss, gradients)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> (Network, Pair) {
        let mut rng = SmallRng::seed_from_u64(1);
        let pooled = [(); 2].map(|()| (0..POOLED).map(|_| rng.random_range(-0.1..0.1)).collect());
        (Network::random(&mut rng), Pair { pooled, distance: 0.01 })
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let (mut network, pair) = example();
        for (layer, gradient) in network.gradient(&[&pair]).1.iter().enumerate() {
            let mut moved = |by: f32| {
                network.0[layer].scaled_add(by, gradient);
                let loss = network.gradient(&[&pair]).0;
                network.0[layer].scaled_add(-by, gradient);
                loss
            };
            let slope = (moved(1e-3) - moved(-1e-3)) / 2e-3;
            // Single precision and the kinks of the activation limit the difference to about 1 %.
            assert!((slope / gradient.pow2().sum() - 1.0).abs() < 0.02, "layer {layer}");
        }
    }

    #[test]
    fn eight_bit_inference_follows_the_trained_network_on_every_instruction_set() {
        let (network, Pair { pooled: [pooled, _], .. }) = example();
        let wanted = network.forward(pooled.clone()).1;
        for isa in Isa::available() {
            let found =
                CnnWeights::from_bytes(&CnnWeights::quantise(&network.0)).unwrap().encode(&pooled, isa);
            let error =
                (ndarray::aview1(&found).to_owned() - wanted.row(0)).pow2().sum() / wanted.pow2().sum();
            // Rounding to eight bits errs by 0.4 % in each of three layers.
            assert!(found.len() == 60 && error.sqrt() < 0.015, "{isa}: {}", error.sqrt());
        }
    }
}
