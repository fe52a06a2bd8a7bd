//! The centres that divide keys among lists.

use hnsw_rs::prelude::{DistL2, Hnsw};

use super::list::{List, Nearest, in_pairs};

/// Rounds of k-means. More barely improve the recall.
const ROUNDS: usize = 8;

pub(super) struct Centroids {
    /// The id of each is the number of its list.
    flat: List,
    /// Never changed once built: hnsw_rs cannot delete, nor insert beside a search.
    graph: Option<Hnsw<'static, f32, DistL2>>,
}

impl Centroids {
    /// One list for everything, which makes a search exact.
    pub(super) fn single(dim: usize) -> Self {
        Self::new(&[vec![0.0; dim]], false)
    }

    /// k-means, from evenly spaced members of `sample`.
    pub(super) fn train(sample: &[Vec<f32>], count: usize, graph: bool) -> Self {
        let mut centres: Vec<_> = (0..count).map(|i| sample[i * sample.len() / count].clone()).collect();
        for _ in 0..ROUNDS {
            let current = Self::new(&centres, false);
            let mut sums = vec![(vec![0.0; sample[0].len()], 0.0); count];
            for key in sample {
                let (sum, members) = &mut sums[current.home(key)];
                sum.iter_mut().zip(key).for_each(|(sum, &number)| *sum += f64::from(number));
                *members += 1.0;
            }
            for (centre, (sum, members)) in
                centres.iter_mut().zip(sums).filter(|(_, (_, members))| *members > 0.0)
            {
                *centre = sum.iter().map(|sum| (sum / members) as f32).collect();
            }
        }
        Self::new(&centres, graph)
    }

    fn new(centres: &[Vec<f32>], graph: bool) -> Self {
        let mut flat = List::new(centres[0].len());
        let graph = graph.then(|| Hnsw::new(24, centres.len(), 16, 100, DistL2));
        for (number, centre) in centres.iter().enumerate() {
            flat.push(number as u64, centre);
            if let Some(graph) = &graph {
                graph.insert((centre, number));
            }
        }
        Self { flat, graph }
    }

    pub(super) fn len(&self) -> usize {
        self.flat.ids.len()
    }

    pub(super) fn has_graph(&self) -> bool {
        self.graph.is_some()
    }

    /// The list that a key belongs in.
    pub(super) fn home(&self, key: &[f32]) -> usize {
        self.nearest(key, 1).first().copied().unwrap_or(0)
    }

    /// The lists to scan, nearest first.
    pub(super) fn nearest(&self, key: &[f32], count: usize) -> Vec<usize> {
        match &self.graph {
            _ if count >= self.len() => (0..self.len()).collect(),
            Some(graph) => {
                graph.search(key, count, (2 * count).max(48)).iter().map(|found| found.d_id).collect()
            }
            None => {
                let mut nearest = Nearest::new(count);
                self.flat.scan(&in_pairs(key), &mut nearest);
                nearest.found.iter().map(|&(_, number)| number as usize).collect()
            }
        }
    }
}
