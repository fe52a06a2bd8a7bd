//! Starting from the state of a similar scan, and leaving this one's for the next.
//!
//! The field becomes `∇u + λ/ρ`, with the stored `u` and the stored multipliers. All that involves the data is this
//! scan's own, so the iterations lead to this scan's solution.
//!
//! Only the local model has a start. The exact one would keep what the other sample had in the cone that no view measures.

use lamino_compute_worker::passes::Update;
use lamino_compute_worker::{Normal, Result, Worker};
use lamino_fourier::Geometry;

use super::state::{State, clear, volumes};
use crate::progress::History;
use crate::recipe::Step;
use crate::reuse::Reuse;

/// After a start, the local model's error is mostly noise, which its usual relaxation makes swing.
const LOCAL_RELAXATION: f32 = 1.5;

impl State<'_> {
    /// Gives the state of [`Self::at_fit`] the field of the nearest stored one, if any is near.
    /// Its `u` stays, since the local model's step ends at the same place from any.
    pub(super) fn start_local(&mut self, worker: &Worker, reuse: &mut Reuse) -> Result<()> {
        let candidates = reuse.candidates(&self.u)?;
        if candidates.is_empty() {
            return Ok(());
        }
        let stored_volume = worker.variable("u", self.u.dim())?;
        for name in candidates {
            let has_started = reuse.start_from(name, |stored| {
                stored.read_multipliers(&self.field, self.shrinkage().threshold)?;
                stored.read_volume(&stored_volume)
            })?;
            if has_started {
                self.passes.shrink(
                    self.plain_update(),
                    false,
                    volumes(&stored_volume, &self.gradient, &self.field),
                )?;
                self.relaxation = LOCAL_RELAXATION;
                clear(&self.gradient)?;
                return self.add_penalty();
            }
            self.field.iter().try_for_each(clear)?;
        }
        clear(&self.gradient)?;
        self.add_penalty_at_start()
    }

    /// Takes the gradient anew, for a state that was saved under the other kind of linear step, or with other corrections.
    pub(super) fn renew_gradient(
        &mut self,
        worker: &Worker,
        geometry: &Geometry,
        normal: &mut Normal,
        step: Step,
    ) -> Result<()> {
        self.scalars.gradient_stays_at_zero = step == Step::Fixed;
        if step != Step::Fixed {
            self.scalars.misfit = normal.gradient(&self.u, &self.gradient)?;
            return self.add_penalty();
        }
        let zeros = worker.variable("u", geometry.volume_dim())?;
        normal.gradient_at_zero(&zeros, &self.gradient)?;
        self.passes.penalise(self.shrinkage(), volumes(&zeros, &self.gradient, &self.field)).map(drop)
    }

    /// Offers it to later runs, if it has converged.
    pub(super) fn store(&self, reuse: Reuse, history: &History) -> Result<()> {
        reuse.finish(&self.u, &self.field, self.shrinkage().threshold, history)
    }

    /// The update that keeps `λ/ρ`, and puts `∇u` in the place of ψ.
    pub(super) fn plain_update(&self) -> Update {
        let shrinkage = self.shrinkage();
        Update { shrinkage, relaxation: 1.0, next_rho: shrinkage.rho, slope_weight: 0.0 }
    }
}
