//! The communicator seam: threads that play ranks give the one-rank volume.

mod common;

use std::sync::{Arc, Barrier, Mutex};

use common::{distance, scan_of, solve, turn, worker};
use lamino_compute_worker::{Communicator, Pipeline, Result, Toward};
use lamino_fourier::{Geometry, Shape};
use lamino_solver::{Filter, Method, Options};
use ndarray::{ArrayView3, ArrayViewMut3};

/// Each rank posts a message for every rank, and all read once all have posted.
struct Mailboxes {
    posts: Mutex<Vec<Vec<Vec<f64>>>>,
    barrier: Barrier,
}

struct Rank(usize, Arc<Mailboxes>);

impl Rank {
    fn swap(&self, message: impl Fn(usize) -> Vec<f64>) -> Vec<Vec<f64>> {
        let posts = (0..self.ranks()).map(message).collect();
        self.1.posts.lock().unwrap()[self.0] = posts;
        self.1.barrier.wait();
        let received = self.1.posts.lock().unwrap().iter().map(|posts| posts[self.0].clone()).collect();
        self.1.barrier.wait();
        received
    }
}

impl Communicator for Rank {
    fn rank(&self) -> usize {
        self.0
    }

    fn ranks(&self) -> usize {
        self.1.posts.lock().unwrap().len()
    }

    fn gather(&self, text: &str) -> Result<Vec<String>> {
        let all = self.swap(|_| text.bytes().map(f64::from).collect());
        Ok(all.iter().map(|bytes| bytes.iter().map(|&byte| char::from(byte as u8)).collect()).collect())
    }

    fn sum(&self, values: &mut [f64]) -> Result<()> {
        let all = self.swap(|_| values.to_vec());
        values.iter_mut().enumerate().for_each(|(i, value)| *value = all.iter().map(|part| part[i]).sum());
        Ok(())
    }

    fn shift(&self, toward: Toward, send: &[f32], receive: &mut [f32]) -> Result<()> {
        let all = self.swap(|_| send.iter().map(|&value| value.into()).collect());
        let from = if toward == Toward::Next { self.0.wrapping_sub(1) } else { self.0 + 1 };
        receive
            .iter_mut()
            .zip(all.get(from).into_iter().flatten())
            .for_each(|(to, &value)| *to = value as f32);
        Ok(())
    }

    fn all_to_all(&self, send: &[ArrayView3<f32>], receive: &mut [ArrayViewMut3<f32>]) -> Result<()> {
        for (to, from) in
            receive.iter_mut().zip(self.swap(|rank| send[rank].iter().map(|&value| value.into()).collect()))
        {
            assert_eq!(to.len(), from.len());
            to.iter_mut().zip(from).for_each(|(to, value)| *to = value as f32);
        }
        Ok(())
    }
}

#[test]
fn uneven_and_empty_shares_give_the_one_rank_volume() {
    let variants = [
        Options { method: Method::Fbp(Filter::Hann), ..Options::default() },
        Options { iterations: Some(4), ..Options::default() },
        Options { iterations: Some(4), pad: false, ..Options::default() },
        Options { iterations: Some(4), pipeline: Pipeline::Cancelled, ..Options::default() },
        Options {
            iterations: Some(4),
            pipeline: Pipeline::Plain,
            preconditioner: false,
            ..Options::default()
        },
    ];
    for (shape, rows, ranks) in [(Shape::new(5, 23, 19), 16, 3), (Shape::new(3, 4, 3), 3, 5)] {
        let geometry =
            Geometry::new(shape, rows, shape.x, &turn(4 * shape.x / 3, 360.0), 20.0, (shape.x / 2) as f64)
                .unwrap();
        let scan = scan_of(&[([0.0, 1.0, -1.0], 1.5, 1.0)], &geometry);
        for options in &variants {
            let mailboxes = Arc::new(Mailboxes {
                posts: Mutex::new(vec![Vec::new(); ranks]),
                barrier: Barrier::new(ranks),
            });
            let play = |rank| {
                solve(
                    &worker()
                        .with_communicator(Arc::new(Rank(rank, mailboxes.clone())))
                        .with_weights((1..=ranks as u32).collect()),
                    &geometry,
                    options,
                    &scan,
                )
                .0
            };
            let parts = std::thread::scope(|scope| {
                let threads: Vec<_> = (0..ranks).map(|rank| scope.spawn(move || play(rank))).collect();
                threads.into_iter().map(|thread| thread.join().unwrap()).reduce(|a, b| a + b)
            });
            let error = distance(&parts.unwrap(), &solve(&worker(), &geometry, options, &scan).0);
            // Only the order of the sums differs.
            assert!(error < 1e-5, "{ranks} ranks with {options:?}: {error}");
        }
    }
}
