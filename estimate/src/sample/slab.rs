//! Finding the slab in an overview.

use std::ops::Range;

use lamino_compute_worker::archive::Kind;
use lamino_compute_worker::{Result, Worker};
use lamino_findings::{Noise, Shadow, Slab};
use lamino_fourier::Geometry;
use lamino_solver::Coarse;

use super::bending::Bending;
use super::detail::Detail;
use super::faces::Profile;
use super::specks::{reach_of_specks, reach_of_tails};
use crate::statistics::{place_of_largest, quantile};

/// An overview with fewer voxels across is not binned again.
const HALVED_FROM: usize = 48;

/// What a search for the slab goes by.
pub(super) struct Search<'a> {
    pub(super) worker: &'a Worker,
    pub(super) geometry: &'a Geometry,
    pub(super) noise: &'a Noise,
    pub(super) shadow: &'a Shadow,
    pub(super) bounds: Option<Range<isize>>,
}

impl Search<'_> {
    /// `None` if no slices stand out from the rest, as when the sample fills the height. All ranks take part.
    pub(super) fn in_overview(&self, overview: &Coarse) -> Result<Option<Slab>> {
        let found = self.at_its_scale(overview)?;
        // Broad detail stands out of more noise, and of the streaks of fewer views.
        if found.is_none() && overview.values.shape().iter().all(|&side| side >= HALVED_FROM) {
            return self.at_its_scale(&overview.halved());
        }
        Ok(found)
    }

    fn at_its_scale(&self, overview: &Coarse) -> Result<Option<Slab>> {
        let Self { worker, geometry, noise, .. } = *self;
        let inputs = (geometry, noise, overview.bin, self.shadow.overhangs(geometry));
        let measure = || Detail::measure(worker, overview, geometry, noise);
        let measures = worker.archive().array(Kind::Overview, &inputs, worker.communicator(), measure)?;
        let mut detail = Detail::new(&measures, overview, geometry);
        self.clear_beyond_bounds(overview, &mut detail);
        let side = overview.values.dim().0;
        Ok(self.bending(&detail, side).and_then(|bending| self.read_off(overview, &detail, &bending)))
    }

    fn bending(&self, detail: &Detail, side: usize) -> Option<Bending> {
        let faces = |bending: &Bending| straight_profile(detail, bending, side).faces(self.geometry, side);
        let following_faces = |mut bending: Bending| {
            bending.follow_faces(&detail.energies, faces(&bending)?);
            Some(bending)
        };
        // The bulk may draw a part of a layered plate to the wrong layer, so the plane is followed up as well.
        let plane = Bending::plane(&detail.energies, side);
        let bent = plane.clone().following_bulk(&detail.energies);
        // Grains can always be lined up a little better by chance, but only the true surface sharpens the faces.
        let level = Some(Bending::level(side)).filter(|level| faces(level).is_some());
        let steepness = |bending: &Bending| straight_profile(detail, bending, side).steepness();
        let tried = [following_faces(bent), following_faces(plane), level];
        let mut bending = tried.into_iter().flatten().max_by(|a, b| steepness(a).total_cmp(&steepness(b)))?;
        // The thickness matters only to the level, which a sample that stays in view has from the views alone.
        if self.shadow.overhangs(self.geometry) {
            let mut uneven = bending.clone();
            uneven.free_faces(&detail.energies, faces(&bending)?);
            // A sparse face is drawn to the next layer wherever it is bare, which smears all layers between.
            let tried = [uneven.along_face(0), uneven.along_face(1), uneven, bending];
            bending = tried.into_iter().max_by(|a, b| steepness(a).total_cmp(&steepness(b)))?;
        }
        Some(bending)
    }

    fn read_off(&self, overview: &Coarse, detail: &Detail, bending: &Bending) -> Option<Slab> {
        let (side, slices, _) = overview.values.dim();
        let profile = straight_profile(detail, bending, side);
        let faces = profile.faces(self.geometry, side)?;
        let specks = reach_of_specks(&profile, &bending.straighten(&(&detail.peaks * &detail.trust)), faces);
        // The side walls of a sample that stays in view leak far, and its shadow shows its smooth parts anyway.
        let tails =
            if self.shadow.stays_in_view(self.geometry) { [0.0; 2] } else { reach_of_tails(&profile, faces) };
        let strengths: Vec<_> = profile.strengths.iter().map(|&strength| strength.into()).collect();
        let richest = bending.surface(place_of_largest(&strengths) as f64, overview);
        let seen = Slab::slices_between([overview.height(-0.5), overview.height(slices as f64 - 0.5)]);
        let bounds = self.bounds.clone().unwrap_or(seen.clone());
        let [lower, upper] = faces.map(|face| bending.surface(face, overview));
        let mut slab = Slab {
            slices: seen.start.max(bounds.start)..seen.end.min(bounds.end),
            richest: richest.at([0.0; 2]).round() as isize,
            lower,
            upper,
            beyond: [0, 1]
                .map(|side| (1e3 * specks[side].max(tails[side])).round() / 1e3 * overview.bin as f64),
            bounds: self.bounds.clone(),
        };
        if slab.slices.is_empty() || slab.thickness() <= 0.0 {
            return None;
        }
        let reach = self.lateral_reach();
        slab.slices = slab.slices_over([[-reach, reach]; 2]);
        Some(slab)
    }

    /// Leaves no more detail there than the air has, so that nothing there is taken for the sample.
    fn clear_beyond_bounds(&self, overview: &Coarse, detail: &mut Detail) {
        let Some(bounds) = &self.bounds else { return };
        for measures in [&mut detail.energies, &mut detail.peaks] {
            for mut of_cell in measures.outer_iter_mut() {
                let air = quantile(of_cell.iter().copied(), 0.25);
                for (slice, measure) in of_cell.iter_mut().enumerate() {
                    if !bounds.contains(&(overview.height(slice as f64).round() as isize)) {
                        *measure = measure.min(air);
                    }
                }
            }
        }
    }

    /// How far the sample reaches from the axis, within the volume.
    fn lateral_reach(&self) -> f64 {
        let axis = self.geometry.axis();
        match self.shadow.overhangs(self.geometry) {
            true => self.geometry.columns() as f64 / 2.0,
            false => (axis - self.shadow.columns.start as f64).max(self.shadow.columns.end as f64 - axis),
        }
    }
}

fn straight_profile(detail: &Detail, bending: &Bending, side: usize) -> Profile {
    Profile::new(&bending.straighten(&detail.energies), &bending.straighten(&detail.trust), side)
}
