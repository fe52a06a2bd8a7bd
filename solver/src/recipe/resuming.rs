//! Going on with the recipe of a checkpoint. What the options leave open is read from it.

use lamino_fourier::Geometry;

use super::parts::Recipe;
use super::scheme::{Preconditioner, Scheme};
use crate::options::{ModelChoice, Options};

impl Recipe {
    /// Says in what a run that is `asked` for this volume could not go on with it.
    pub fn differences(&self, asked: &Geometry, options: &Options) -> Vec<String> {
        let model = self.model.choice();
        if ![ModelChoice::Auto, model].contains(&options.model) {
            return vec![format!("it is of --model {model}, and this run of --model {}", options.model)];
        }
        let mut differences = Vec::new();
        let numbers = [
            ("α (--alpha)", self.regularisation.alpha, options.alpha),
            ("the z weight (--z-weight)", self.regularisation.z_weight, options.z_weight),
            (
                "the count of CG steps (--inner)",
                self.scheme.inner() as f64,
                options.inner.map(|count| count as f64),
            ),
        ];
        for (name, then, now) in numbers {
            differences.extend(now.and_then(|now| lamino_findings::difference(name, then, now)));
        }
        if self.is_preconditioned() != options.preconditioner {
            let [then, now] = if options.preconditioner { ["off", "on"] } else { ["on", "off"] };
            differences.push(format!("--preconditioner was {then} and is {now}"));
        }
        let sides = [asked.shape().y, asked.shape().x];
        let is_held = match model {
            ModelChoice::Local => sides == self.grid.sides || options.cutout.is_some(),
            _ => sides[0] <= self.grid.sides[0] && sides[1] <= self.grid.sides[1],
        };
        if !is_held {
            differences.push(format!(
                "the volume (--shape) was {} and is {}",
                self.grid.shape(),
                asked.shape()
            ));
        }
        differences
    }

    /// With the count of iterations that is asked for now, and with CG steps if a memo or `--inner` calls for them.
    pub(crate) fn continued(mut self, options: &Options) -> Self {
        if self.model.choice() == ModelChoice::Exact && (options.memoized || options.inner.is_some()) {
            self.scheme = Scheme::conjugate(self.is_preconditioned(), Some(self.scheme.inner()));
        }
        self.scheme = self.scheme.with_count(options.iterations);
        self
    }

    fn is_preconditioned(&self) -> bool {
        self.scheme.preconditioner != Preconditioner::None
    }
}
