//! The rules of reuse: which stored values stand in for a chunk, and in what shares.

use crate::encoder::Keys;
use crate::settings::{Encoder, Reuse, Settings};
use crate::vectors::{cosine, dot, squared_distance};

/// The most values that are combined.
pub(crate) const NEIGHBOURS: usize = 4;

/// A key whose new part is below this share of its length would only amplify the sketch's error.
const INDEPENDENT: f32 = 0.03;

/// Each value costs a pass over memory, so it must remove this share of the squared miss.
const WORTHWHILE: f32 = 0.1;

/// A fit that misses by less than this share gains nothing from another value.
const EXACT: f32 = 1e-3;

fn subtract(from: &mut [f32], share: f32, of: &[f32]) {
    from.iter_mut().zip(of).for_each(|(from, of)| *from -= share * of);
}

/// The stand-in for `wanted`, as (index in `stored`, share), if its cosine exceeds `tau`.
pub(crate) fn choose(
    settings: &Settings,
    tau: f32,
    wanted: &Keys,
    stored: &[&Keys],
) -> Option<Vec<(usize, f32)>> {
    let mut order: Vec<_> = (0..stored.len()).collect();
    let (similarity, terms) = match settings.reuse {
        Reuse::Nearest => {
            let distance = |&i: &usize| squared_distance(&wanted.search, &stored[i].search);
            let nearest = order.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
            (cosine(&wanted.search, &stored[nearest].search), vec![(nearest, 1.0)])
        }
        Reuse::Combine => {
            // The network is not linear, so all that it can do is pick the neighbours.
            if let Encoder::Cnn(_) = settings.encoder {
                let nearness = |&i: &usize| dot(&wanted.search, &stored[i].search).abs();
                order.sort_by(|a, b| nearness(b).total_cmp(&nearness(a)));
                order.truncate(NEIGHBOURS);
            }
            least_squares(&wanted.linear, order.into_iter().map(|i| (i, &stored[i].linear[..])))
        }
    };
    (similarity > tau).then_some(terms)
}

/// Adds, one at a time, the key that improves the fit most. Returns the fit's cosine and its terms.
fn least_squares<'a>(
    wanted: &[f32],
    keys: impl Iterator<Item = (usize, &'a [f32])>,
) -> (f32, Vec<(usize, f32)>) {
    /// A key less its parts along those chosen, and the shares of them that were taken off.
    struct Candidate {
        index: usize,
        rest: Vec<f32>,
        least: f32,
        taken: Vec<f32>,
    }
    let candidate = |(index, key): (usize, &[f32])| Candidate {
        index,
        rest: key.into(),
        least: INDEPENDENT.powi(2) * dot(key, key),
        taken: Vec::new(),
    };
    let mut candidates: Vec<_> = keys.map(candidate).collect();
    let mut chosen: Vec<(Candidate, f32)> = Vec::new();
    let mut miss = wanted.to_vec();
    let whole = dot(wanted, wanted);
    while chosen.len() < NEIGHBOURS && dot(&miss, &miss) > EXACT.powi(2) * whole {
        let gain = |(at, candidate): (usize, &Candidate)| {
            let size = dot(&candidate.rest, &candidate.rest);
            let share = dot(&candidate.rest, &miss) / size;
            (size > candidate.least && share.is_finite()).then_some((share * share * size, at, share, size))
        };
        let Some((_, at, share, size)) =
            candidates.iter().enumerate().filter_map(gain).max_by(|a, b| a.0.total_cmp(&b.0))
        else {
            break;
        };
        if share * share * size < WORTHWHILE * dot(&miss, &miss) && !chosen.is_empty() {
            break;
        }
        let best = candidates.swap_remove(at);
        subtract(&mut miss, share, &best.rest);
        for other in &mut candidates {
            let along = dot(&other.rest, &best.rest) / size;
            subtract(&mut other.rest, along, &best.rest);
            other.taken.push(along);
        }
        chosen.push((best, share));
    }
    // Back from the orthogonal parts to the keys themselves.
    let mut terms = Vec::new();
    while let Some((last, share)) = chosen.pop() {
        chosen.iter_mut().zip(&last.taken).for_each(|((_, earlier), taken)| *earlier -= share * taken);
        terms.push((last.index, share));
    }
    ((1.0 - dot(&miss, &miss) / whole).max(0.0).sqrt(), terms)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn keys(numbers: &[f32]) -> Keys {
        Keys { search: numbers.into(), linear: numbers.into() }
    }

    #[test]
    fn combine_fits_and_nearest_copies() {
        let stored = [keys(&[2.0, 0.0, 0.0]), keys(&[1.0, 1.0, 0.0]), keys(&[4.0, 0.0, 0.0])];
        let choose = |reuse, tau, wanted: &[f32]| {
            let terms =
                choose(&Settings { reuse, ..Settings::default() }, tau, &keys(wanted), &stored.each_ref());
            terms.map(|terms| {
                terms.iter().fold([0.0; 2], |sum, &(i, share)| {
                    [0, 1].map(|at| sum[at] + share * stored[i].linear[at])
                })
            })
        };
        // (0, -4, 3) is at a cosine of 0.8 to the stored plane.
        assert_eq!(choose(Reuse::Combine, 0.79, &[0.0, -4.0, 3.0]), Some([0.0, -4.0]));
        assert_eq!(choose(Reuse::Combine, 0.81, &[0.0, -4.0, 3.0]), None);
        assert_eq!(choose(Reuse::Nearest, 0.9, &[3.5, 1.0, 0.0]), Some([4.0, 0.0]));
        assert_eq!(choose(Reuse::Nearest, 0.9, &[-3.5, 1.0, 0.0]), None);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        /// The normal equations: what a least-squares fit misses is orthogonal to all that it uses.
        #[test]
        fn the_fit_is_least_squares(rows in prop::collection::vec(prop::array::uniform12(-1.0..1.0_f32), 2..10)) {
            let (wanted, stored) = rows.split_first().unwrap();
            let (found, terms) = least_squares(wanted, stored.iter().map(|key| &key[..]).enumerate());
            let mut miss = *wanted;
            terms.iter().for_each(|&(i, share)| subtract(&mut miss, share, &stored[i]));
            prop_assert!((1..=NEIGHBOURS).contains(&terms.len()));
            prop_assert!(terms.iter().all(|&(i, _)| dot(&miss, &stored[i]).abs() < 1e-4));
            prop_assert!((found * found + dot(&miss, &miss) / dot(wanted, wanted) - 1.0).abs() < 1e-4);
        }
    }
}
